"""Which column is time, which counts the samples, and where one record ends and the next begins."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from evaluate.captures.rounding import evenly_spaced
from evaluate.captures.source import LEAST_ROWS, Source
from evaluate.captures.tables import Table
from evaluate.captures.units import names_counter, names_signal, names_time, unit_in

_SPECTRUM = r"\b(fft|spectrum|bode|network analyzer|ac analysis|dc transfer|histogram)\b"
_HAND_WRITTEN = 50
"""A table of fewer rows may be a list of corners, at any spacing."""


@dataclass(frozen=True)
class Axes:
    """Indices into a table's columns. The first of the `clocks` is the capture's time."""

    clocks: list[int]
    counters: list[int]


def find_axes(table: Table, source: Source) -> Axes:
    columns = [column[np.isfinite(column)] for column in table.values.T]
    usable = [k for k, column in enumerate(columns) if len(column) > 1]
    counters = [k for k in usable if _counts(columns[k], table.labels[k], source)]
    if source.in_spec and len(usable) == 2 and not table.preamble.intervals():
        counters = [k for k in counters if names_counter(table.labels[k])]
    rest = [k for k in usable if k not in counters]
    clocks = [k for k in rest if names_time(table.labels[k])]
    _require_waveform(table, rest, named=bool(clocks), source=source)
    if not clocks and len(rest) > 1 and _passes_for_time(table, rest, source):
        clocks = rest[:1]
    if clocks:
        first = clocks[0]
        # A heading such as `on time` may stand over a signal.
        clocks = [k for k in clocks if k == first or _mostly_rises(columns[k])]
        clocks += [
            k
            for k in rest
            if k > first + 1
            and k not in clocks
            and not names_signal(table.labels[k])
            and _keeps_pace(columns[k], columns[first])
        ]
    return Axes(sorted(clocks), counters)


def split_records(table: Table, axes: Axes) -> list[Table]:
    """A record ends where time or the count starts over; with neither, at a break in the rows."""
    if axes.clocks or axes.counters:
        k = (axes.clocks or axes.counters)[0]
        table = table.rows(np.isfinite(table.values[:, k]))
        axis = table.values[:, k] * (-1 if _mostly_rises(-table.values[:, k]) else 1)
        starts = np.flatnonzero(np.diff(axis) < 0) + 1
        parted = (np.diff(table.lines)[starts - 1] > np.median(np.diff(table.lines))).any()
        if axes.clocks and not parted and _merely_unsorted(axis, starts):
            return [table]
    else:
        gaps = np.diff(table.lines)
        starts = np.flatnonzero(gaps > np.median(gaps)) + 1 if len(gaps) else gaps
    return [table.rows(slice(*ends)) for ends in pairwise([0, *starts, len(table.lines)])]


def _merely_unsorted(time: np.ndarray, starts: np.ndarray) -> bool:
    """Rows out of order repeat no instant, and no two long stretches cover the same time."""
    long = sorted((x[0], x[-1]) for x in np.split(time, starts) if len(x) >= LEAST_ROWS)
    overlap = any(end - start > (end - first) / 4 for (first, end), (start, _) in pairwise(long))
    return not overlap and len(np.unique(time)) == len(time)


def _counts(column: np.ndarray, label: str, source: Source) -> bool:
    """Whole numbers that go up by one are no seconds, unless a heading or the user says so."""
    if unit_in(label).stated or (column != np.round(column)).any():
        return False
    if names_counter(label):
        return _mostly_rises(column) or _mostly_rises(-column)
    if (source.told.time_unit or source.in_spec) and names_time(label):
        return False
    steps = np.diff(column)
    return not names_signal(label) and bool(max((steps == 1).mean(), (steps == -1).mean()) > 0.85)


def _require_waveform(table: Table, rest: list[int], *, named: bool, source: Source) -> None:
    symbols = [unit_in(table.labels[k]).symbol for k in rest]
    symbols += [unit_in(text).symbol for _, text in table.preamble.units()]
    against_frequency = table.preamble.time_unit().symbol == "Hz" or symbols[:1] == ["Hz"]
    in_decibels = "dB" in symbols and not {"V", "A"} & set(symbols)
    titled = not named and not table.preamble.intervals() and table.preamble.mentions(_SPECTRUM)
    if against_frequency or titled or (in_decibels and "s" not in symbols):
        problem = f"{source.path} holds a spectrum or a sweep, not a waveform against time"
        raise source.refusal(problem, "Save the channels in the time domain.")


def _passes_for_time(table: Table, rest: list[int], source: Source) -> bool:
    """Whether the first column is time, though no heading says so. A signal too may only rise."""
    label, column = table.labels[rest[0]], table.values[:, rest[0]]
    if names_signal(label):
        return False
    if source.told.time_unit or (source.in_spec and not table.preamble.intervals()):
        return True
    column = column[np.isfinite(column)]
    if any(_same(column, table.values[:, k]) for k in rest[2:]) and _mostly_rises(column):
        return True
    falling = _mostly_rises(-column)
    restarts = np.flatnonzero(np.diff(-column if falling else column) < 0)
    time = column[: restarts[0] + 1] if len(restarts) else column
    if len(time) < LEAST_ROWS or len(restarts) > len(column) / LEAST_ROWS:
        return False
    size, stated = table.preamble.time_unit().size, table.preamble.intervals()
    span = abs(time[-1] - time[0]) * size
    if evenly_spaced(time) is not None:
        step = span / (len(time) - 1)
        agrees = any(abs(np.log10(step / each) % 3 - 1.5) > 1.49 for each in stated)
        return agrees or (step < 1 and (span <= 1 or not label))
    if stated or source.told.sample_interval or falling or len(restarts):
        return False
    if len(time) < _HAND_WRITTEN:
        return len(np.unique(time)) >= len(time) / 2 and not (label and span > 1)
    # A simulator's steps vary, but never dwindle for good as those of a signal that settles.
    settles = time[-1] - time[len(time) * 3 // 4] < np.ptp(time) / 20
    return bool(span <= 1 and not settles and (np.diff(time) == 0).mean() < 0.1)


def _mostly_rises(column: np.ndarray) -> bool:
    steps = np.diff(column)
    return bool((steps > 0).sum() > 4 * (steps < 0).sum())


def _same(column: np.ndarray, other: np.ndarray) -> bool:
    return np.array_equal(column, other[np.isfinite(other)])


def _keeps_pace(column: np.ndarray, clock: np.ndarray) -> bool:
    """Whether a column is time again, perhaps skewed, shorter or at another rate."""
    count = min(len(column), len(clock))
    if np.array_equal(column[:count], clock[:count]):
        return True
    alike = 0.1 < np.ptp(column) / (np.ptp(clock) or np.inf) < 10
    overlaps = column.min() < clock.max() and clock.min() < column.max()
    return bool(alike and overlaps and evenly_spaced(column) is not None)
