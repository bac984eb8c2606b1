"""From lines of text to cells, and from cells to numbers."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from conf.errors import InputError

NUMBER = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?", re.ASCII)
NUMERIC = re.compile(r"[(+-]?[.,]?\d[\d.,' ]*([eE][+-]?\d+)?[)-]?( ?[pmunμk]?[VAs]?)")
"""Looser, so that a number in an odd spelling is refused by name and never skipped as a word."""
GAP = re.compile(
    r"|[-*?]+|[+-]?(nan|inf(inity)?|∞|1\.#\w+)|n/?a|#[a-z/0]+[!?]?|null|none|[+-]?(over\w*|ovld|ol)",
    re.IGNORECASE,
)
_COMMENT = re.compile(r"\s*(#(?!N/A)|%|//|!|; +(?=[^\W\d]))[#%]*")
_OVERRANGE = 1e30
"""Instruments write 9.9e37 for a reading off the screen."""


def find_delimiter(lines: Sequence[str]) -> str:
    """The separator that leaves the most rows as numbers, and the fewest other cells."""
    filled = [line for line in lines if line.strip()]
    sample, head = filled[len(filled) // 2 :][:60], "".join(filled[:60])

    def score(delimiter: str) -> tuple[int, int, bool]:
        rows = [list(filter(None, split(line, delimiter))) for line in sample]
        numbers = [sum(bool(NUMBER.fullmatch(cell)) for cell in row) for row in rows]
        others = sum(len(row) - n for row, n in zip(rows, numbers, strict=True) if n)
        tabular = sum(n >= 2 for n in numbers) * 100 + sum(n >= 1 for n in numbers)
        return tabular, -others, delimiter != " " and delimiter in head

    return max(";\t|, ", key=score)


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def uncommented(line: str) -> str:
    return (line[mark.end() :] if (mark := _COMMENT.match(line)) else line).strip(" ")


def split(line: str, delimiter: str) -> list[str]:
    """One line at a time, so that a stray quote spoils no other. A comment loses its mark."""
    bare = uncommented(line)
    if '"' not in bare:
        cells = bare.split(None if delimiter == " " else delimiter)
    else:
        try:
            cells = next(csv.reader([bare], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            cells = []
    return [cell.strip().strip("'") for cell in cells]


def cell(row: Sequence[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def shape(row: Sequence[str]) -> str:
    """A letter for each cell: `n` for a number, `w` for words, and `-` for a gap."""
    return "".join("n" if NUMERIC.fullmatch(x) else "-" if GAP.fullmatch(x) else "w" for x in row)


def number(text: str, path: Path, index: int) -> float:
    if NUMBER.fullmatch(text):
        value = float(text.replace(",", "."))
        return value if abs(value) < _OVERRANGE else np.nan
    if GAP.fullmatch(text):
        return np.nan
    remedy = "Use plain numbers, with no thousands separators, and units only in the header."
    raise InputError(f"{path}, line {index + 1}", f"{text[:40]!r} is not a number", remedy)


def require_one_decimal_mark(
    rows: Sequence[Sequence[str]],
    body: Sequence[int],
    columns: Sequence[int],
    delimiter: str,
    path: Path,
) -> None:
    point, comma = (
        next((n for n in body for k in columns if mark in cell(rows[n], k)), None) for mark in ".,"
    )
    if point is not None and comma is not None:
        problem = "the numbers use both points and commas, so one of them may separate thousands"
        raise InputError(f"{path}, line {max(point, comma) + 1}", problem, "Use one decimal mark.")
    if point is None and comma is None and delimiter == ",":
        widths = {len(rows[n]) for n in body if rows[n][-1]}
        fractions = any(re.match(r"0\d|-0$", x) for n in body for x in rows[n][1:])
        mantissas = any(re.fullmatch(r"\d{3,}[eE][+-]?\d+", x) for n in body for x in rows[n])
        if fractions or mantissas or (len(widths) > 1 and max(widths) > 3):
            problem = "its commas seem to separate both columns and decimals"
            raise InputError(str(path), problem, f"Save {path} with semicolons or decimal points.")
