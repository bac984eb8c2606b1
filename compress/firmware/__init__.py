"""The interrupt body around the law, built as an integer `Program`. Start at `step.py`."""
