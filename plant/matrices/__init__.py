"""A plant that is given as matrices: what it regulates, and its constraints."""
