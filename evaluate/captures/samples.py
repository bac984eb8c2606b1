"""The samples as numbers: in bulk by NumPy, and cell by cell where NumPy cannot read them."""

import csv
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import chain, zip_longest
from pathlib import Path

import numpy as np

from evaluate.captures import cells
from evaluate.captures.layout import Layout
from evaluate.captures.lines import Lines

BULK_VALUES = 1_000
"""Fewer in a batch are read cell by cell."""
_GAP_LINE = re.compile(rf"\n(?![+-]?\d+\.?\d)(?:{cells.GAP.pattern})(?=\n)", re.IGNORECASE)
_PERHAPS_FRACTION = re.compile(r",\W*0(?:\d|(?<=-0))")


def read_samples(lines: Lines, layout: Layout, path: Path) -> np.ndarray:
    """A row for each line of the body. A gap is NaN."""
    body, columns = layout.body, layout.columns
    values, marks = np.empty((len(body), len(columns)), order="F"), _DecimalMarks(layout)
    for numbers, text in lines.batches():
        start, stop = np.searchsorted(body, np.array([numbers.start, numbers.stop], body.dtype))
        if start == stop:
            continue
        batch, places = text.split("\n"), body[start:stop]
        if len(places) < len(batch):
            batch = [batch[n] for n in (places - numbers.start).tolist()]
            text = "\n".join(batch)
        found = _in_bulk(text, batch, layout) if len(batch) * len(columns) >= BULK_VALUES else None
        values[start:stop] = _by_cell(batch, places, layout, path) if found is None else found
        marks.add(text, batch, places)
    cells.require_one_decimal_mark(marks.rows, sorted(marks.rows), columns, layout.delimiter, path)
    return values


def _by_cell(batch: Sequence[str], places: np.ndarray, layout: Layout, path: Path) -> np.ndarray:
    rows = (cells.split(line, layout.delimiter) for line in batch)
    return np.array(
        [
            [cells.number(cells.cell(row, k), path, n) for k in layout.columns]
            for row, n in zip(rows, places.tolist(), strict=True)
        ]
    )


def _in_bulk(text: str, batch: Sequence[str], layout: Layout) -> np.ndarray | None:
    """None if some cell is neither a plain number nor a gap."""
    if layout.delimiter != "," and "," in text:
        batch = text.replace(",", ".").split("\n")
    for parse in (_with_gaps,) if '"' in text else (_complete, _with_gaps):
        with suppress(ValueError, csv.Error):
            values = parse(batch, layout).reshape(len(batch), len(layout.columns))
            return np.where(np.abs(values) < cells.OVERRANGE, values, np.nan)
    return None


def _complete(batch: Sequence[str], layout: Layout) -> np.ndarray:
    delimiter = layout.delimiter.strip(" ") or None
    return np.loadtxt(batch, delimiter=delimiter, usecols=layout.columns, comments=None)


def _with_gaps(batch: Sequence[str], layout: Layout) -> np.ndarray:
    """Quotes, short rows and words for a gap are taken out first, and each cell gets a line."""
    columns = list(zip_longest(*_rows(batch, layout.delimiter), fillvalue=""))
    chosen = (columns[k] if k < len(columns) else [""] * len(batch) for k in layout.columns)
    text = "\n".join([each.strip().strip("'") for each in chain.from_iterable(chosen)])
    text = _GAP_LINE.sub("\nnan", f"\n{text}\n").replace(",", ".")
    if " " in text:
        raise ValueError("a cell holds a space")
    values = np.loadtxt([text[1:-1].replace("\n", ",")], delimiter=",", comments=None)
    return values.reshape(len(layout.columns), len(batch)).T


def _rows(batch: Sequence[str], delimiter: str) -> Iterable[list[str]]:
    if not any('"' in line for line in batch):
        return (line.split(None if delimiter == " " else delimiter) for line in batch)
    if delimiter == " ":
        return (cells.split(line, delimiter) for line in batch)
    return csv.reader(batch, delimiter=delimiter, skipinitialspace=True)


class _DecimalMarks:
    """Keeps the first of the rows that tell the same of the decimal mark, by its line's number."""

    def __init__(self, layout: Layout) -> None:
        self.rows: dict[int, list[str]] = {}
        self._delimiter, self._columns = layout.delimiter, layout.columns
        self._marks: set[str] = set()
        self._told: set[tuple[object, ...]] = set()
        self._has_fraction = False

    def add(self, text: str, batch: Sequence[str], places: np.ndarray) -> None:
        marks = "." if self._delimiter == "," and '"' not in text else ".,"
        unmarked = self._delimiter == "," and not self._marks
        if not unmarked and not any(mark in text for mark in set(marks) - self._marks):
            return
        patterns = cells.patterns(text)
        for pattern in dict.fromkeys(patterns):
            row = cells.split(pattern, self._delimiter)
            samples = "".join(cells.cell(row, k) for k in self._columns)
            found = frozenset(mark for mark in marks if mark in samples)
            told = found, len(row), any(row[-1:]), cells.has_long_mantissa(row)
            if told not in self._told:
                self._told.add(told)
                self._marks |= found
                self.rows[int(places[patterns.index(pattern)])] = row
        if unmarked and not self._marks and not self._has_fraction:
            self._add_fraction(text, batch, places)

    def _add_fraction(self, text: str, batch: Sequence[str], places: np.ndarray) -> None:
        """A pattern does not show it, as it has lost its zeros."""
        for line, n in zip(batch, places, strict=True) if _PERHAPS_FRACTION.search(text) else ():
            if cells.has_bare_fraction(row := cells.split(line, self._delimiter)):
                self.rows[int(n)], self._has_fraction = row, True
                return
