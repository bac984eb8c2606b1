"""Finding the tables of numbers in a text file."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from conf.text import read_text
from evaluate.captures import cells
from evaluate.captures.headings import find_headings
from evaluate.captures.preamble import Preamble
from evaluate.captures.source import LEAST_ROWS, Source

MAX_BYTES = 200_000_000

_SIDE_NOTES = 40
"""Rows at the top of a table that may have settings beside them."""
_MOST_TEXT = 300
"""Lines above a table that are searched for settings."""


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of numbers under one set of headings. `columns` and `lines` are places in the file."""

    labels: list[str]
    columns: list[int]
    values: np.ndarray
    lines: np.ndarray
    preamble: Preamble

    def rows(self, chosen: slice | np.ndarray) -> "Table":
        return replace(self, values=self.values[chosen], lines=self.lines[chosen])

    def title(self, k: int) -> str:
        """How a message calls a column."""
        return repr(self.labels[k]) if self.labels[k] else f"column {self.columns[k] + 1}"


def read_tables(source: Source) -> list[Table]:
    """Headings that recur continue a table. Other headings, or other settings, begin a new one."""
    text = read_text(source.path, source.option, MAX_BYTES)
    lines = unicodedata.normalize("NFKC", text).replace("−", "-").split("\n")
    delimiter = cells.find_delimiter(lines)
    rows = [cells.split(line, delimiter) for line in lines]
    shapes = [
        "w" if cells.is_comment(line) else cells.shape(row)
        for line, row in zip(lines, rows, strict=True)
    ]
    columns = _numeric_columns(shapes)
    blocks = _blocks(rows, shapes, columns) if columns else []
    if not blocks:
        remedy = "Save a waveform as CSV, with a column of time and one for each channel."
        raise source.refusal(f"{source.path} has no two columns of numbers", remedy)
    body = [n for block in blocks for n in block]
    values = np.array(
        [[cells.number(cells.cell(rows[n], k), source.path, n) for k in columns] for n in body]
    )
    cells.require_one_decimal_mark(rows, body, columns, delimiter, source.path)

    tables: list[Table] = []
    done = 0
    for block in blocks:
        above = range(max(body[done - 1] + 1 if done else 0, block[0] - _MOST_TEXT), block[0])
        numbers, done = values[done : done + len(block)], done + len(block)
        filled = np.flatnonzero(np.isfinite(numbers).any(axis=0))
        used = columns[: filled[-1] + 1] if len(filled) else columns
        labels = find_headings([lines[n] for n in above], delimiter, used, source)
        labels += [""] * (len(columns) - len(used))
        notes = [_words(lines[n], rows[n], delimiter) for n in above if any(rows[n])]
        notes += [_beside(rows[n], columns) for n in block[:_SIDE_NOTES] if "w" in shapes[n]]
        table = Table(labels, columns, numbers, np.array(block), Preamble(notes))
        if tables and _continues(tables[-1], table):
            last = tables.pop()
            lines_of_both = np.concatenate([last.lines, table.lines])
            table = replace(last, values=np.vstack([last.values, numbers]), lines=lines_of_both)
            source.note("Left aside: the text between the rows of samples.")
        elif tables and not (table.preamble.intervals() or table.preamble.units()):
            table = replace(table, preamble=Preamble([*notes, *tables[-1].preamble.rows]))
        tables.append(table)
    return tables


def _numeric_columns(shapes: Sequence[str]) -> list[int]:
    """The columns that hold samples. A setting's value has its key somewhere to the left."""
    anywhere: Counter[int] = Counter()
    unkeyed: Counter[int] = Counter()
    for shape, count in Counter(shapes).items():
        for k in (k for k, kind in enumerate(shape) if kind == "n"):
            anywhere[k] += count
            unkeyed[k] += count * ("w" not in shape[:k])
    most = max(unkeyed.values(), default=0)
    if most < LEAST_ROWS:
        most = max(anywhere.values(), default=0)
    return sorted(
        k
        for k, count in anywhere.items()
        if unkeyed[k] >= LEAST_ROWS or count >= max(0.9 * most, LEAST_ROWS)
    )


def _blocks(
    rows: Sequence[Sequence[str]], shapes: Sequence[str], columns: Sequence[int]
) -> list[list[int]]:
    """The indices of the rows of samples, in groups that text parts from each other."""
    keyed = columns[0] == 1 and sum(shape[:2] == "wn" for shape in shapes) < len(shapes) / 2

    def kind(shape: str) -> str:
        under = "".join(shape[k : k + 1] for k in columns)
        if "n" in under and "w" not in under and not (keyed and shape[0] == "w"):
            return "samples"
        return "text" if "w" in shape else "blank"

    known = {shape: kind(shape) for shape in set(shapes)}
    kinds = [known[shape] for shape in shapes]
    for n in (n for n, each in enumerate(kinds) if each == "text" and shapes[n] != "w"):
        # A spoilt reading stays among the samples, to be refused by its line.
        among = "samples" in (*kinds[max(n - 1, 0) : n], *kinds[n + 1 : n + 2])
        if among and "n" in shapes[n] and re.match(r"[+-]?\.?\d", cells.cell(rows[n], columns[0])):
            kinds[n] = "samples"
    filled = (n for n, each in enumerate(kinds) if each != "blank")
    blocks = [list(ns) for each, ns in groupby(filled, kinds.__getitem__) if each == "samples"]
    # A preamble's stray numbers, such as a record length, fill fewer columns or rows.
    while len(blocks) > 1 and len(blocks[0]) < min(len(max(blocks[1:9], key=len)), 4):
        del blocks[0]
    if blocks and len(columns) > 1 and len(shapes[blocks[-1][-1]]) == 1:
        del blocks[-1][-1]  # cut off, or a count of the rows
    return list(filter(None, blocks))


def _continues(table: Table, block: Table) -> bool:
    if any(block.labels) and block.labels != table.labels:
        return False
    old, new = table.preamble, block.preamble
    return (
        new.intervals() in (set(), old.intervals())
        and new.units() in ([], old.units())
        and new.names(1) in ([], old.names(1))
    )


def _words(line: str, row: list[str], delimiter: str) -> list[str]:
    """A line of settings as cells. Spaces part the numbers only, as a key may have some."""
    return re.split(r"\s{2,}|\t", cells.uncommented(line)) if delimiter == " " else row


def _beside(row: Sequence[str], columns: Sequence[int]) -> list[str]:
    return ["" if k in columns else text for k, text in enumerate(row)]
