"""ReLU networks of one layer or of several, and their fitting."""
