"""What to change when a design fails: each change is tried before it is made or advised."""
