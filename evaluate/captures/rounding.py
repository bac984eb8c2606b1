"""Recovering evenly spaced instants from times that were printed with too few digits."""

from collections.abc import Iterator

import numpy as np

from evaluate.captures.series import pieces
from evaluate.captures.source import LEAST_ROWS

_MOST_DIGITS = 12


def resolution(time: np.ndarray) -> float:
    """The size of the last digit of the largest value."""
    digits, largest = 0, 0.0
    for piece in pieces(len(time)):
        values = np.abs(time[piece][time[piece] != 0])
        decades = 10.0 ** np.floor(np.log10(values) + 1e-12)
        largest = max(largest, float(decades.max(initial=0)))
        while digits < _MOST_DIGITS:
            scaled = values / decades * 10.0**digits
            if np.abs(scaled - np.round(scaled)).max(initial=0) < 1e-3:
                break
            digits += 1
    return largest / 10.0**digits if digits < _MOST_DIGITS else 0.0


def evenly_spaced(time: np.ndarray, interval: float | None = None) -> np.ndarray | None:
    """The even instants that would be printed as `time`, if there are any.

    Without their `interval`, it comes from a line through the rows at which the time changes.
    """
    count = np.count_nonzero(time[1:] != time[:-1])
    if interval is None and count < LEAST_ROWS - 1:
        return None
    row, instant = (len(time) - 1) / 2, 0.0
    if count:
        row, instant = np.sum([(x.sum(), y.sum()) for x, y in _changes(time)], axis=0) / count
    step = interval or _slope(time, row, instant)
    even = np.arange(len(time), dtype=float)
    even *= step
    even += time[0] + (instant - step * row)
    slack = max(0.9 * resolution(time), 0.02 * abs(step))
    fits = all(np.abs(even[piece] - time[piece]).max() <= slack for piece in pieces(len(time)))
    return even if fits else None


def _changes(time: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The row and the time since the start, half way through each change, a piece at a time."""
    for piece in pieces(len(time) - 1):
        rows = piece.start + np.flatnonzero(time[1:][piece] != time[piece])
        yield rows + 0.5, (time[rows] + time[rows + 1]) / 2 - time[0]


def _slope(time: np.ndarray, row: float, instant: float) -> float:
    """Of the least-squares line through the changes, whose means are `row` and `instant`."""
    sums = [((x - row) @ (y - instant), (x - row) @ (x - row)) for x, y in _changes(time)]
    covariance, variance = np.sum(sums, axis=0)
    return float(covariance / variance)
