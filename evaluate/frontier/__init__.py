"""The laws that a run could have shipped, measured alike. Start at `table.py`."""
