"""From lines of text to cells, and from cells to numbers."""

import csv
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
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
OVERRANGE = 1e30
"""Instruments write 9.9e37 for a reading off the screen."""
JUDGED_LINES = 60
"""The delimiter is judged by so many lines at the start of a file, and so many from its middle."""
_ONES = bytes.maketrans(b"0123456789", b"1" * 10)
_DIGIT_IN_GAP = re.compile(r"#(?:(?<=1\.#)|[a-zA-Z/]*1)")
"""As in `1.#INF` and `#DIV/0!`, where it matters which digit it is."""
_LONGEST_REMEMBERED = 40


def find_delimiter(lines: Sequence[str]) -> str:
    """The separator that leaves the most rows as numbers, and the fewest other cells."""
    filled = [line for line in lines if line.strip()]
    sample, head = filled[len(filled) // 2 :][:JUDGED_LINES], "".join(filled[:JUDGED_LINES])

    def score(delimiter: str) -> tuple[int, int, bool]:
        rows = (list(filter(None, split(line, delimiter))) for line in sample)
        counts = [(sum(bool(NUMBER.fullmatch(cell)) for cell in row), len(row)) for row in rows]
        others = sum(width - n for n, width in counts if n)
        tabular = sum(n >= 2 for n, _ in counts) * 100 + sum(n >= 1 for n, _ in counts)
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
    return "".join([_known_letter(x) if len(x) < _LONGEST_REMEMBERED else _letter(x) for x in row])


def _letter(text: str) -> str:
    return "n" if NUMERIC.fullmatch(text) else "-" if GAP.fullmatch(text) else "w"


_known_letter = lru_cache(4096)(_letter)


def line_shape(line: str, delimiter: str) -> str:
    return "w" if is_comment(line) else shape(split(line, delimiter))


def patterns(text: str) -> list[str]:
    """Each line with 1 for every digit. That keeps its shape, and leaves few lines that differ."""
    found = text.encode().translate(_ONES).decode().split("\n")
    if "#" in text and (odd := set(filter(_DIGIT_IN_GAP.search, set(found)))):
        pairs = zip(text.split("\n"), found, strict=True)
        return [line if pattern in odd else pattern for line, pattern in pairs]
    return found


def number(text: str, path: Path, index: int) -> float:
    if NUMBER.fullmatch(text):
        value = float(text.replace(",", "."))
        return value if abs(value) < OVERRANGE else np.nan
    if GAP.fullmatch(text):
        return np.nan
    remedy = "Use plain numbers, with no thousands separators, and units only in the header."
    raise InputError(f"{path}, line {index + 1}", f"{text[:40]!r} is not a number", remedy)


def require_one_decimal_mark(
    rows: Sequence[Sequence[str]] | Mapping[int, Sequence[str]],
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
        severed = any(has_bare_fraction(rows[n]) or has_long_mantissa(rows[n]) for n in body)
        if severed or (len(widths) > 1 and max(widths) > 3):
            problem = "its commas seem to separate both columns and decimals"
            raise InputError(str(path), problem, f"Save {path} with semicolons or decimal points.")


def has_bare_fraction(row: Sequence[str]) -> bool:
    """As when `1,05` or `-0,5` is taken for two cells."""
    return any(re.match(r"0\d|-0$", text) for text in row[1:])


def has_long_mantissa(row: Sequence[str]) -> bool:
    """As when `1,250e-3` is taken for two cells."""
    return any(re.fullmatch(r"\d{3,}[eE][+-]?\d+", x) for x in row if "e" in x or "E" in x)
