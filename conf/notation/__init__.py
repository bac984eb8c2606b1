"""What engineers write: values, arithmetic, ranges, tolerances and part numbers."""
