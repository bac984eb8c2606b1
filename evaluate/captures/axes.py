"""Which column is time, which counts the samples, and where one record ends and the next begins."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np

from evaluate.captures.rounding import evenly_spaced
from evaluate.captures.series import falls, finite, is_uneven, is_whole, rises
from evaluate.captures.source import LEAST_ROWS, Source
from evaluate.captures.tables import Table
from evaluate.captures.units import names_counter, names_signal, names_time, unit_in, unit_named

_SPECTRUM = r"\b(fft|spectrum|bode|network analyzer|ac analysis|dc transfer|histogram)\b"
_HAND_WRITTEN = 50
"""A table of fewer rows may be a list of corners, at any spacing."""


@dataclass(frozen=True)
class Axes:
    """Indices into a table's columns. The first of the `clocks` is the capture's time."""

    clocks: list[int]
    counters: list[int]


def find_axes(table: Table, source: Source) -> Axes:
    columns = table.values.T
    usable = [k for k, column in enumerate(columns) if np.isfinite(column).sum() > 1]
    counters = [k for k in usable if _counts(finite(columns[k]), table.labels[k], source)]
    if source.in_spec and len(usable) == 2 and not table.preamble.intervals():
        counters = [k for k in counters if names_counter(table.labels[k])]
    rest = [k for k in usable if k not in counters]
    clocks = [k for k in rest if names_time(table.labels[k])]
    _require_waveform(table, rest, clocks, source)
    if _only_channels(table):
        return Axes([], [])
    if not clocks and len(rest) > 1 and _passes_for_time(table, rest, source):
        clocks = rest[:1]
    if clocks:
        first = clocks[0]
        # A heading such as `on time` may stand over a signal.
        clocks = [k for k in clocks if k == first or _mostly_rises(finite(columns[k]))]
        clocks += [
            k
            for k in rest
            if k > first + 1
            and k not in clocks
            and not names_signal(table.labels[k])
            and _keeps_pace(finite(columns[k]), finite(columns[first]))
        ]
    return Axes(sorted(clocks), counters)


def split_records(table: Table, axes: Axes) -> Iterator[Table]:
    """A record ends where time or the count starts over; with neither, at a break in the rows.

    The records take over the table's values.
    """
    if axes.clocks or axes.counters:
        k = (axes.clocks or axes.counters)[0]
        if not (timed := np.isfinite(table.values[:, k])).all():
            table = table.rearranged(timed)
        axis = table.values[:, k]
        sign = -1 if _mostly_falls(axis) else 1
        ends = rises(axis) if sign < 0 else falls(axis)
        parted = (ends & _breaks(table.lines)).any()
        if axes.clocks and not parted and _merely_unsorted(axis, sign, ends):
            yield table
            return
    else:
        ends = _breaks(table.lines)
    for start, stop in pairwise(chain([0], np.flatnonzero(ends) + 1, [len(table.lines)])):
        yield table.rows(slice(start, stop))


def _breaks(lines: np.ndarray) -> np.ndarray:
    """Whether more lines than usual lie between each row and the next."""
    gaps = np.diff(lines)
    return gaps > (np.median(gaps) if len(gaps) else 0)


def _merely_unsorted(time: np.ndarray, sign: int, ends: np.ndarray) -> bool:
    """Rows out of order repeat no instant, and no two long stretches cover the same time."""
    if _overlap(time, sign, ends):
        return False
    return bool(rises(np.sort(time)).all())


def _overlap(time: np.ndarray, sign: int, ends: np.ndarray) -> bool:
    bounds = np.flatnonzero(np.concatenate([[True], ends, [True]]))
    long = np.flatnonzero(np.diff(bounds) >= LEAST_ROWS)
    first, last = sign * time[bounds[long]], sign * time[bounds[long + 1] - 1]
    order = np.lexsort([last, first])
    first, last = first[order], last[order]
    return bool((last[:-1] - first[1:] > (last[:-1] - first[:-1]) / 4).any())


def _counts(column: np.ndarray, label: str, source: Source) -> bool:
    """Whole numbers that go up by one are no seconds, unless a heading or the user says so."""
    if unit_in(label).stated or not is_whole(column):
        return False
    if names_counter(label):
        return _mostly_rises(column) or _mostly_falls(column)
    if (source.told.time_unit or source.in_spec) and names_time(label):
        return False
    steps = np.diff(column)
    return not names_signal(label) and bool(max((steps == 1).mean(), (steps == -1).mean()) > 0.85)


def _only_channels(table: Table) -> bool:
    """Whether the preamble times the rows, and puts V or A over every column, whatever its name."""
    units = table.preamble.units()
    return (
        [column for column, _ in units] == table.columns
        and table.columns[0] > 0
        and all(unit_named(text).symbol in ("V", "A") for _, text in units)
        and bool(table.preamble.intervals())
    )


def _require_waveform(table: Table, rest: list[int], clocks: list[int], source: Source) -> None:
    preamble = table.preamble
    symbols = [unit_in(table.labels[k]).symbol for k in rest]
    symbols += [unit_in(text).symbol for _, text in preamble.units()]
    against_frequency = preamble.time_unit().symbol == "Hz" or (
        symbols[:1] == ["Hz"] and (not rest or _is_swept(table, rest[0], clocks, source))
    )
    in_decibels = "dB" in symbols and not {"V", "A", "s"} & set(symbols)
    if preamble.against_time():  # a heading such as `DB1` is then only a name
        bracketed = any(re.search(r"[(\[]db", label.lower()) for label in table.labels)
        in_decibels &= bracketed or "dB" in symbols[len(rest) :]
    timed = clocks or preamble.intervals() or preamble.against_time()
    if against_frequency or in_decibels or (not timed and preamble.mentions(_SPECTRUM)):
        problem = f"{source.path} holds a spectrum or a sweep, not a waveform against time"
        raise source.refusal(problem, "Save the channels in the time domain.")


def _is_swept(table: Table, k: int, clocks: list[int], source: Source) -> bool:
    """Whether a first column that is headed like a frequency is the axis, and not a channel."""
    column = finite(table.values[:, k])
    monotonic = _mostly_rises(column) or _mostly_falls(column)
    # A heading in seconds may stand over a group delay, but that is not evenly spaced.
    times = (finite(table.values[:, c]) for c in clocks[:1])
    if table.preamble.against_time() or any(evenly_spaced(x) is not None for x in times):
        return monotonic and unit_in(table.labels[k]).stated and _in_equal_steps(column)
    return monotonic or not (clocks or table.preamble.intervals() or source.told.sample_interval)


def _in_equal_steps(column: np.ndarray) -> bool:
    """On a linear or a logarithmic scale."""
    few = column[:: len(column) // 100 + 1]
    return not is_uneven(np.sort(few)) or (few.min() > 0 and not is_uneven(np.log(np.sort(few))))


def _passes_for_time(table: Table, rest: list[int], source: Source) -> bool:
    """Whether the first column is time, though no heading says so. A signal too may only rise."""
    label, column = table.labels[rest[0]], table.values[:, rest[0]]
    if names_signal(label):
        return False
    if source.told.time_unit or (source.in_spec and not table.preamble.intervals()):
        return True
    column = finite(column)
    if any(_same(column, table.values[:, k]) for k in rest[2:]) and _mostly_rises(column):
        return True
    falling = _mostly_falls(column)
    backwards = rises(column) if falling else falls(column)
    restarts = np.count_nonzero(backwards)
    time = column[: backwards.argmax() + 1] if restarts else column
    if len(time) < LEAST_ROWS or restarts > len(column) / LEAST_ROWS:
        return False
    size, stated = table.preamble.time_unit().size, table.preamble.intervals()
    span = abs(time[-1] - time[0]) * size
    if evenly_spaced(time) is not None:
        step = span / (len(time) - 1)
        agrees = any(abs(np.log10(step / each) % 3 - 1.5) > 1.49 for each in stated)
        return agrees or (step < 1 and (span <= 1 or not label))
    if stated or source.told.sample_interval or falling or restarts:
        return False
    if len(time) < _HAND_WRITTEN:
        return len(np.unique(time)) >= len(time) / 2 and not (label and span > 1)
    # A simulator's steps vary, but never dwindle for good as those of a signal that settles.
    settles = time[-1] - time[len(time) * 3 // 4] < np.ptp(time) / 20
    return bool(span <= 1 and not settles and (time[1:] == time[:-1]).mean() < 0.1)


def _mostly_rises(column: np.ndarray) -> bool:
    return bool(rises(column).sum() > 4 * falls(column).sum())


def _mostly_falls(column: np.ndarray) -> bool:
    return _mostly_rises(column[::-1])


def _same(column: np.ndarray, other: np.ndarray) -> bool:
    return np.array_equal(column, finite(other))


def _keeps_pace(column: np.ndarray, clock: np.ndarray) -> bool:
    """Whether a column is time again, perhaps skewed, shorter or at another rate."""
    count = min(len(column), len(clock))
    if np.array_equal(column[:count], clock[:count]):
        return True
    alike = 0.1 < np.ptp(column) / (np.ptp(clock) or np.inf) < 10
    overlaps = column.min() < clock.max() and clock.min() < column.max()
    return bool(alike and overlaps and evenly_spaced(column) is not None)
