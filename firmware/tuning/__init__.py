"""The step's model for small signals, and the weights and gains that are chosen on it."""
