"""The controller in a loop with its plant."""
