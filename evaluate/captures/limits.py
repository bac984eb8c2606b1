"""How large a capture may be, so that reading it takes under 1 GB of memory."""

MAX_BYTES = 200_000_000
MAX_VALUES = 30_000_000
"""Rows times columns. A lone column counts twice, as it is given one of time."""
MAX_COLUMNS = 10_000
MAX_LINE = 250_000
"""In characters."""
MAX_STRETCHES = 200_000
"""Of rows, between lines of text or restarts of time."""
MAX_TABLES = 1_000
"""With headings or settings of their own."""
