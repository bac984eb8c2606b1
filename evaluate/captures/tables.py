"""Finding the tables of numbers in a text file."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np

from evaluate.captures import cells
from evaluate.captures.headings import find_headings
from evaluate.captures.layout import Layout, find_layout
from evaluate.captures.limits import MAX_BYTES as MAX_BYTES
from evaluate.captures.limits import MAX_TABLES
from evaluate.captures.lines import Lines
from evaluate.captures.preamble import Preamble
from evaluate.captures.samples import read_samples
from evaluate.captures.source import Source

_SIDE_NOTES = 40
"""Rows at the top of a table that may have settings beside them."""
_MOST_TEXT = 300
"""Lines above a table that are searched for settings."""
_MOST_INHERITED = 1_000
"""Rows of settings that a table takes over from those before it."""


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of numbers under one set of headings. `columns` and `lines` are places in the file."""

    labels: list[str]
    columns: list[int]
    values: np.ndarray
    lines: np.ndarray
    preamble: Preamble
    interrupted: bool = False
    """Whether text stands between its rows."""

    def rows(self, chosen: slice | np.ndarray) -> "Table":
        return replace(self, values=self.values[chosen], lines=self.lines[chosen])

    def rearranged(self, chosen: np.ndarray) -> "Table":
        """As `rows`, but within this table's own values, which are overwritten."""
        lines = self.lines[chosen]
        for column in self.values.T:
            column[: len(lines)] = column[chosen]
        return replace(self, values=self.values[: len(lines)], lines=lines)

    def title(self, k: int) -> str:
        """How a message calls a column."""
        return repr(self.labels[k]) if self.labels[k] else f"column {self.columns[k] + 1}"


def read_tables(source: Source) -> list[Table]:
    """Headings that recur continue a table. Other headings, or other settings, begin a new one."""
    lines = Lines(source)
    layout = find_layout(lines, source)
    values, columns = read_samples(lines, layout, source.path), layout.columns
    tables: list[Table] = []
    start, recurring = 0, None
    for block, above, beside in _text_of_blocks(lines, layout):
        filled = np.flatnonzero(np.isfinite(values[block]).any(axis=0))
        used = columns[: filled[-1] + 1] if len(filled) else columns
        if (above, beside, used) != recurring:
            labels = find_headings(above, layout.delimiter, used, source)
            labels += [""] * (len(columns) - len(used))
            preamble = _preamble(above, beside, layout)
            table = Table(labels, columns, values[block], layout.body[block], preamble)
            if not tables or not _continues(tables[-1], table):
                tables.append(_inheriting(table, tables[-1]) if tables else table)
                start, recurring = block.start, None
                if len(tables) > MAX_TABLES:
                    problem = f"{source.path} is over the limit of {MAX_TABLES:,} tables"
                    raise source.refusal(problem, "Save one run to a file.")
                continue
        both, recurring = slice(start, block.stop), (above, beside, used)
        tables[-1] = replace(
            tables[-1], values=values[both], lines=layout.body[both], interrupted=True
        )
        source.note("Left aside: the text between the rows of samples.")
    return tables


def _text_of_blocks(lines: Lines, layout: Layout) -> Iterator[tuple[slice, list[str], list[str]]]:
    """Each block, the lines above it, and those of its first lines that have settings beside."""

    def places(block: slice) -> tuple[range, list[int]]:
        first, body = int(layout.body[block.start]), layout.body
        free = int(body[block.start - 1]) + 1 if block.start else 0
        noted = body[block][:_SIDE_NOTES][layout.noted[block][:_SIDE_NOTES]]
        return range(max(free, first - _MOST_TEXT), first), noted.tolist()

    text = lines.pick(n for block in layout.blocks for n in chain(*places(block)))
    for block in layout.blocks:
        above, beside = (list(islice(text, len(numbers))) for numbers in places(block))
        yield block, above, beside


def _preamble(above: Sequence[str], beside: Sequence[str], layout: Layout) -> Preamble:
    delimiter = layout.delimiter
    rows = ((line, cells.split(line, delimiter)) for line in above)
    notes = [_words(line, row, delimiter) for line, row in rows if any(row)]
    return Preamble(notes + [_beside(cells.split(x, delimiter), layout.columns) for x in beside])


def _inheriting(table: Table, earlier: Table) -> Table:
    """A table that states no interval and no units keeps the earlier settings."""
    if table.preamble.intervals() or table.preamble.units():
        return table
    rows = [*table.preamble.rows, *earlier.preamble.rows[-_MOST_INHERITED:]]
    return replace(table, preamble=Preamble(rows))


def _continues(table: Table, block: Table) -> bool:
    if any(block.labels) and block.labels != table.labels:
        return False
    settings = Preamble.intervals, Preamble.units, lambda preamble: preamble.names(1)
    return all(not (new := of(block.preamble)) or new == of(table.preamble) for of in settings)


def _words(line: str, row: list[str], delimiter: str) -> list[str]:
    """A line of settings as cells. Spaces part the numbers only, as a key may have some."""
    return re.split(r"\s{2,}|\t", cells.uncommented(line)) if delimiter == " " else row


def _beside(row: Sequence[str], columns: Sequence[int]) -> list[str]:
    samples = set(columns)
    return ["" if k in samples else text for k, text in enumerate(row)]
