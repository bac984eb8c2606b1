"""Recovering evenly spaced instants from times that were printed with too few digits."""

import numpy as np

from evaluate.captures.source import LEAST_ROWS

_MOST_DIGITS = 12


def resolution(time: np.ndarray) -> float:
    """The size of the last digit of the largest value."""
    values = np.abs(time[time != 0])
    if not len(values):
        return 0.0
    decades = 10.0 ** np.floor(np.log10(values) + 1e-12)
    for digits in range(_MOST_DIGITS):
        scaled = values / decades * 10.0**digits
        if np.abs(scaled - np.round(scaled)).max() < 1e-3:
            return float(decades.max() / 10.0**digits)
    return 0.0


def evenly_spaced(time: np.ndarray, interval: float | None = None) -> np.ndarray | None:
    """The even instants that would be printed as `time`, if there are any.

    Without their `interval`, it comes from a line through the rows at which the time changes.
    """
    rows, changes = np.arange(len(time)), np.flatnonzero(np.diff(time))
    if interval is None and len(changes) < LEAST_ROWS - 1:
        return None
    middles = (time[changes] + time[changes + 1]) / 2 - time[0]
    step = interval or float(np.polyfit(changes + 0.5, middles, 1)[0])
    start = np.mean(middles - step * (changes + 0.5)) if len(changes) else -step * rows.mean()
    even = time[0] + start + step * rows
    slack = max(0.9 * resolution(time), 0.02 * abs(step))
    return even if np.abs(even - time).max() <= slack else None
