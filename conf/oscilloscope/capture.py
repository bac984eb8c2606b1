"""Reading a waveform, as instruments and spreadsheets save it."""

import csv
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from conf.errors import InputError
from conf.text import read_text

MAX_BYTES = 200_000_000

_LEAST_ROWS = 8
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_NUMERIC = re.compile(r"[(+-]?[.,]?\d[\d.,' ]*([eE][+-]?\d+)?[)-]?( ?[munμk]?[VAs])?")
"""Looser, so that a number in an odd spelling is refused by name and never skipped as a word."""
_UNITS = {"v": "V", "volt": "V", "volts": "V", "a": "A", "amp": "A", "amps": "A", "ampere": "A"}
_UNITS |= {"amperes": "A", "s": "s", "sec": "s", "second": "s", "seconds": "s"}
_PREFIXES = {
    "": 1.0,
    "k": 1e3,
    "m": 1e-3,
    "u": 1e-6,
    "μ": 1e-6,
    "n": 1e-9,
    "milli": 1e-3,
    "micro": 1e-6,
}
"""In either case: a heading in capitals still means milli."""
_GAP = re.compile(r"|[-*?]+|nan|[+-]?inf(inity)?|n/?a|#[a-z/0]+[!?]?|null|none", re.IGNORECASE)
_OVERRANGE = 1e30
"""Instruments write 9.9e37 for a reading off the screen."""


@dataclass(frozen=True, eq=False)
class Channel:
    """`unit` is V, A, or empty if the header does not say. A missing sample is NaN."""

    label: str
    unit: str
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Capture:
    """In SI units, with time increasing."""

    time: np.ndarray
    channels: list[Channel]


def read_capture(path: Path, field: str = "measured") -> Capture:
    """The first numeric column is time, unless a header names another. The rest are channels."""
    text = unicodedata.normalize("NFKC", read_text(path, field, MAX_BYTES)).replace("−", "-")
    lines = text.split("\n")
    rows = _split(lines, _delimiter(lines))
    columns, headings, body = _layout(rows, path, field)
    table = np.array([[_number(_cell(rows[n], k), path, n) for k in columns] for n in body])
    _require_one_decimal_mark(rows, body, columns, path)

    labels = [" ".join(filter(None, (_cell(row, k) for row in headings))) for k in columns]
    clock = next((k for k, label in enumerate(labels) if _unit(label, ("s",))[0]), 0)
    time = _seconds(table[:, clock], labels[clock], headings)
    order = np.argsort(time, kind="stable")[: np.isfinite(time).sum()]
    if len(np.unique(time[order])) < max(len(order) / 2, _LEAST_ROWS):
        remedy = "Put time in the first column, and save it with more digits."
        raise InputError(field, f"the time column of {path} repeats its values", remedy)
    channels = []
    for k, label in enumerate(labels):
        unit, scale = _unit(label, ("V", "A"))
        counter = not unit and (np.diff(table[:, k]) == 1).all()
        if k != clock and not counter and np.isfinite(table[order, k]).sum() >= _LEAST_ROWS:
            name = label or f"column {columns[k] + 1}"
            channels.append(Channel(name, unit, scale * table[order, k]))
    return Capture(time[order], channels)


def _layout(
    rows: list[list[str]], path: Path, field: str
) -> tuple[list[int], list[list[str]], list[int]]:
    """The numeric columns, the one or two rows of headings, and the indices of the data rows."""
    numeric = [{k for k, cell in enumerate(row) if _NUMERIC.fullmatch(cell)} for row in rows]
    counts = np.bincount([k for found in numeric for k in found], minlength=1)
    columns = np.flatnonzero(counts >= max(counts.max() / 10, _LEAST_ROWS)).tolist()
    if len(columns) < 2:
        remedy = "Save the capture as CSV, with a column of time and one for each channel."
        raise InputError(field, f"{path} has no two columns of numbers", remedy)
    timed = [n for n, found in enumerate(numeric) if columns[0] in found]
    # A preamble's stray numbers, such as a record length, come before the last line of headings.
    preamble = min(timed[len(timed) // 2], timed[0] + 100)
    texts = [n for n in range(preamble) if _is_heading(rows[n], columns)]
    first = max(texts, default=-1) + 1
    body = [n for n in range(first, timed[-1] + 1) if numeric[n] & set(columns)]
    return columns, [rows[n] for n in texts[-2:] if n > texts[-1] - 3], body


def _delimiter(lines: Sequence[str]) -> str:
    """The separator that leaves the most rows as numbers. A comma may be a decimal mark: last."""
    sample = [line for line in lines[len(lines) // 2 :][:60] if line.strip()]

    def score(delimiter: str) -> int:
        return sum(
            sum(bool(_NUMBER.fullmatch(cell)) for cell in row) >= 2
            for row in _split(sample, delimiter)
        )

    return max(";\t| ,", key=score)


def _split(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    rows = []
    for line in lines:  # one at a time, so that a stray quote spoils no other line
        bare = line.lstrip("#%").strip(" ")
        try:
            cells = next(csv.reader([bare], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            cells = []
        rows.append([cell.strip().lstrip("'") for cell in cells])
    return rows


def _cell(row: Sequence[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _is_heading(row: Sequence[str], columns: Sequence[int]) -> bool:
    """Words over the columns. Only a channel's number, as in `x-axis,1,2`, may be a numeral."""
    cells = [_cell(row, k) for k in columns]
    words = [cell for cell in cells if not (_NUMERIC.fullmatch(cell) or _GAP.fullmatch(cell))]
    has_decimals = any(re.search(r"\d[.,]\d", cell) for cell in cells)
    spoilt_reading = len(words) == 1 and has_decimals and re.search(r"\d", cells[0])
    return bool(words) and not _NUMERIC.fullmatch(cells[0]) and not spoilt_reading


def _number(cell: str, path: Path, index: int) -> float:
    if _GAP.fullmatch(cell):
        return np.nan
    if not _NUMBER.fullmatch(cell):
        remedy = "Use plain numbers, with no thousands separators, and units only in the header."
        raise InputError(f"{path}, line {index + 1}", f"{cell[:40]!r} is not a number", remedy)
    value = float(cell.replace(",", "."))
    return value if abs(value) < _OVERRANGE else np.nan


def _require_one_decimal_mark(
    rows: Sequence[Sequence[str]], body: Sequence[int], columns: Sequence[int], path: Path
) -> None:
    point, comma = (
        next((n for n in body for k in columns if mark in _cell(rows[n], k)), None) for mark in ".,"
    )
    if point is not None and comma is not None:
        problem = "the numbers use both points and commas, so one of them may separate thousands"
        raise InputError(f"{path}, line {max(point, comma) + 1}", problem, "Use one decimal mark.")
    widths = [len(rows[n]) for n in body if rows[n][-1]]
    if point is None and comma is None and len(set(widths)) > 1 and max(widths) > 3:
        problem = "its commas seem to separate both columns and decimals"
        raise InputError(str(path), problem, f"Save {path} with semicolons or decimal points.")


def _unit(label: str, wanted: Sequence[str]) -> tuple[str, float]:
    """The last unit in a heading, as in `CH1 (mV)` or `Volt`, and its size in SI units."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?i)\bch(annel)? ?[a-d]\b", "", label).lower())
    for word in reversed(words):
        for prefix, size in _PREFIXES.items():
            if word.startswith(prefix) and (unit := _UNITS.get(word[len(prefix) :])) in wanted:
                return str(unit), size
    hints = {"V": "volt", "A": "curr", "s": "time"}
    return next((unit for unit in wanted if hints[unit] in label.lower()), ""), 1.0


def _seconds(column: np.ndarray, label: str, headings: Sequence[Sequence[str]]) -> np.ndarray:
    """Rigol numbers its samples, and gives their start and increment in the header."""
    names, values = (headings[0], headings[-1]) if headings else ((), ())
    keys = dict(zip(map(str.lower, names), values, strict=False))
    if all(_NUMBER.fullmatch(keys.get(key, "")) for key in ("start", "increment")):
        start, increment = (float(keys[key].replace(",", ".")) for key in ("start", "increment"))
        return start + increment * column
    return column * _unit(label, ("s",))[1]
