"""Linear models derived from the switch modes, and the loops closed around them."""
