"""The loop as engineers sign it off: its margins, and how it does beside its rivals."""
