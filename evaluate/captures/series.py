"""Questions about a column, answered without copying it: one may take over 100 MB."""

from collections.abc import Iterator

import numpy as np

_PIECE = 500_000


def pieces(count: int) -> Iterator[slice]:
    return (slice(start, min(start + _PIECE, count)) for start in range(0, count, _PIECE))


def finite(column: np.ndarray) -> np.ndarray:
    """The column itself, if it has no gaps."""
    known = np.isfinite(column)
    return column if known.all() else column[known]


def rises(column: np.ndarray) -> np.ndarray:
    """For each step from one row to the next, whether it is upward."""
    return column[1:] > column[:-1]


def falls(column: np.ndarray) -> np.ndarray:
    return column[1:] < column[:-1]


def is_whole(column: np.ndarray) -> bool:
    """Whether every value is a whole number or a gap."""
    parts = (finite(column[piece]) for piece in pieces(len(column)))
    return all((part == np.round(part)).all() for part in parts)


def is_uneven(time: np.ndarray) -> bool:
    """Whether the steps differ by over 2 % of their mean."""
    steps = np.diff(time)
    return bool(np.ptp(steps) > 0.02 * steps.mean())
