"""The power stage as it is built: its switch modes, parts, loads and limits."""
