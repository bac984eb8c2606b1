"""Reading an oscilloscope's capture, as instruments and spreadsheets save it."""

import csv
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from conf.errors import InputError
from conf.quantities import parse_quantity
from conf.text import read_text

MAX_BYTES = 200_000_000

_FIELD = "measured"
_LEAST_ROWS = 8
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GAP = re.compile(r"|[-*?]+|nan|[+-]?inf|n/?a|#n/a|null|none", re.IGNORECASE)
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


def read_capture(path: Path) -> Capture:
    """The first numeric column is time, unless a header names another. The rest are channels."""
    lines = (
        unicodedata.normalize("NFKC", read_text(path, _FIELD, MAX_BYTES))
        .replace("−", "-")
        .split("\n")
    )
    rows = _split(lines, _delimiter(lines))
    numeric = [[k for k, cell in enumerate(row) if _NUMBER.fullmatch(cell)] for row in rows]
    counts = np.bincount([k for found in numeric for k in found], minlength=1)
    columns = np.flatnonzero(counts >= max(counts.max() / 10, _LEAST_ROWS)).tolist()
    if len(columns) < 2:
        remedy = "Save the capture as CSV, with a column of time and one for each channel."
        raise InputError(_FIELD, f"{path} has no two columns of numbers", remedy)
    body = [number for number, found in enumerate(numeric) if columns[0] in found]
    # A preamble's stray numbers, such as a record length, come before the last line of headings.
    texts = [
        n
        for n in range(body[len(body) // 2])
        if _is_heading(rows[n], columns) and n < body[0] + 100
    ]
    body = [number for number in body if number > max(texts, default=-1)]
    while len(body) > _LEAST_ROWS and len(set(numeric[body[0]]) & set(columns)) < 2:
        body.pop(0)
    for number in range(body[0], body[-1]):
        if len(set(numeric[number]) & set(columns)) and not _GAP.fullmatch(
            _cell(rows[number], columns[0])
        ):
            _number(_cell(rows[number], columns[0]), path, number)
    table = np.array([[_number(_cell(rows[n], k), path, n) for k in columns] for n in body])
    _require_one_decimal_mark(rows, body, columns, path)

    headings = [rows[n] for n in texts[-2:] if n > texts[-1] - 3]
    labels = [" ".join(filter(None, (_cell(row, k) for row in headings))) for k in columns]
    named = [
        k for k, label in enumerate(labels) if _unit(label, ("s",))[0] or "time" in label.lower()
    ]
    clock = named[0] if named else 0
    time = _seconds(table[:, clock], labels[clock], headings)
    order = np.argsort(time, kind="stable")[: np.isfinite(time).sum()]
    if len(np.unique(time[order])) < max(len(order) / 2, _LEAST_ROWS):
        remedy = "Put time in the first column, and save it with more digits."
        raise InputError(_FIELD, f"the time column of {path} repeats its values", remedy)
    channels = []
    for k, label in enumerate(labels):
        unit, scale = _unit(label, ("V", "A"))
        counter = not unit and (np.diff(table[:, k]) == 1).all()
        if k != clock and not counter and np.isfinite(table[order, k]).sum() >= _LEAST_ROWS:
            channels.append(
                Channel(label or f"column {columns[k] + 1}", unit, scale * table[order, k])
            )
    return Capture(time[order], channels)


def _delimiter(lines: Sequence[str]) -> str:
    """The separator that leaves the most rows as numbers.

    Of equals, one that is no decimal mark.
    """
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
        try:
            cells = next(
                csv.reader(
                    [line.lstrip("#%").strip(" ")], delimiter=delimiter, skipinitialspace=True
                ),
                [],
            )
        except csv.Error:
            cells = []
        rows.append([cell.strip().lstrip("'") for cell in cells])
    return rows


def _cell(row: Sequence[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _is_heading(row: Sequence[str], columns: Sequence[int]) -> bool:
    first = _cell(row, columns[0])
    words = [
        cell
        for k in columns
        if not _NUMBER.fullmatch(cell := _cell(row, k)) and not _GAP.fullmatch(cell)
    ]
    return bool(words) and not _NUMBER.fullmatch(first)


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
    first = [
        next((n for n in body for k in columns if mark in _cell(rows[n], k)), None) for mark in ".,"
    ]
    if first[0] is not None and first[1] is not None:
        problem = "the numbers use both points and commas, so one of them may separate thousands"
        raise InputError(
            f"{path}, line {max(first[0], first[1]) + 1}", problem, "Use one decimal mark."
        )
    widths = [len(rows[n]) for n in body if rows[n][-1]]
    if first == [None, None] and len(set(widths)) > 1 and max(widths) > 3:
        problem = "its commas seem to separate both columns and decimals"
        raise InputError(_FIELD, problem, f"Save {path} with semicolons or decimal points.")


def _unit(label: str, wanted: Sequence[str]) -> tuple[str, float]:
    """The unit that ends a heading, as in `CH1 (mV)` or `Volt`, and its size in SI units."""
    for word in re.findall(r"[^\W\d_]+", label)[::-1][:1]:
        for unit in wanted:
            with suppress(ValueError):
                scale = parse_quantity(f"1 {word}", unit)
                if scale != parse_quantity("1", unit) * _bare_prefix(word):
                    return unit, scale
    kinds = {"V": "volt", "A": "curr"}
    return next((unit for unit in wanted if kinds.get(unit, "\0") in label.lower()), ""), 1.0


def _bare_prefix(word: str) -> float:
    """The value of a word that is a prefix alone, and so no unit; else NaN."""
    try:
        return parse_quantity(f"1 {word}", "")
    except ValueError:
        return np.nan


def _seconds(column: np.ndarray, label: str, headings: Sequence[Sequence[str]]) -> np.ndarray:
    """Rigol numbers its samples, and gives their start and increment in the header."""
    keys = (
        dict(zip((cell.lower() for cell in headings[0]), headings[-1], strict=False))
        if headings
        else {}
    )
    if all(_NUMBER.fullmatch(keys.get(key, "")) for key in ("start", "increment")):
        start, increment = (float(keys[key].replace(",", ".")) for key in ("start", "increment"))
        return start + increment * column
    return column * _unit(label, ("s",))[1]
