"""The integer program, and the arithmetic that writes one in physical units."""
