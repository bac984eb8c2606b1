"""The instant of each row, in seconds."""

import re

import numpy as np

from conf.quantities import format_quantity
from evaluate.captures.axes import Axes
from evaluate.captures.rounding import evenly_spaced
from evaluate.captures.series import falls, is_uneven, rises
from evaluate.captures.source import LEAST_ROWS, Source
from evaluate.captures.tables import Table
from evaluate.captures.units import is_scaled, names_time, unit_in

_UNIT_NAMES = {1.0: "s", 1e-3: "ms", 1e-6: "us", 1e-9: "ns", 1e-12: "ps"}
_INTERVAL = "sample_interval=50us with the time between samples"
_FEWEST_ROUNDED = 50
"""A shorter table may be written by hand, and is taken at its word."""


def in_order(table: Table, axes: Axes, source: Source) -> Table:
    """The rows from the earliest to the latest. They take over the table's values."""
    first_row = source.told.first_row
    time = table.values[:, axes.clocks[0]] if axes.clocks else np.zeros(0)
    forwards, backwards = rises(time).any(), falls(time).any()
    counted = np.diff(table.values[:, axes.counters[0]]).sum() if axes.counters else 0
    if forwards and backwards:
        source.note("The rows are out of order, and were sorted by time.")
        return table.rearranged(np.argsort(time, kind="stable"))
    if backwards:
        if not first_row and not axes.counters:
            raise source.refusal(
                f"time runs backwards in {source.path}, so its sign or the rows' order is wrong",
                "Save it with time increasing.",
                "first_row=earliest or first_row=latest",
            )
        if first_row == "earliest" or (not first_row and counted > 0):
            why = "first_row says" if first_row else "the samples' numbers say"
            source.note(f"Time runs backwards. Its sign was changed: the rows are in order, {why}.")
            return _with_time_negated(table, axes)
    elif first_row != "latest" and (axes.clocks or counted >= 0):
        return table
    source.note("The rows were read from the last to the first.")
    table = table.rows(slice(None, None, -1))
    return _with_time_negated(table, axes) if forwards else table


def _with_time_negated(table: Table, axes: Axes) -> Table:
    for k in axes.clocks:
        table.values[:, k] *= -1
    return table


def seconds(table: Table, axes: Axes, source: Source) -> tuple[np.ndarray, str]:
    """The times of rows that are in order, and where they come from."""
    if not axes.clocks:
        return _counted(table, axes, source)
    k, interval = axes.clocks[0], source.told.sample_interval
    if interval:
        source.note(f"Left aside: the times in {table.title(k)}.")
        return interval * np.arange(len(table.lines)), "sample_interval"
    size, why = time_unit(table, k, source)
    time = _unrounded(table, k, size, source) * size
    return time, f"{table.title(k)}, in {_UNIT_NAMES.get(size, f'{size:g} s')}{why}"


def time_unit(table: Table, k: int, source: Source) -> tuple[float, str]:
    """The size of the unit of column `k`, and the reason unless its heading gives it."""
    if source.told.time_unit:
        return source.told.time_unit, " as time_unit says"
    if (unit := unit_in(table.labels[k])).symbol == "s":
        return unit.size, ""
    label = table.labels[k]
    if is_scaled(label) or re.search(r"[(\[](?!\w*time)[^\W\d]+[)\]]$", label.lower()):
        problem = f"the unit of {table.title(k)} in {source.path} is not understood"
        raise source.refusal(problem, "Save time in seconds.", f"time_unit= or {_INTERVAL}")
    if (unit := table.preamble.time_unit()).symbol == "s":
        return unit.size, " as the preamble says"
    column = table.values[:, k]
    step = (np.nanmax(column) - np.nanmin(column)) / max(np.isfinite(column).sum() - 1, 1)
    for size in _UNIT_NAMES:
        if any(abs(step * size / each - 1) < 0.05 for each in table.preamble.intervals()):
            return size, " to agree with the preamble's interval"
    return 1.0, " (assumed: the file gives no unit)"


def _counted(table: Table, axes: Axes, source: Source) -> tuple[np.ndarray, str]:
    """Without a column of time: the start, plus the interval times each sample's number."""
    told, preamble = source.told, table.preamble
    numbers = table.values[:, axes.counters[0]] if axes.counters else np.arange(len(table.lines))
    if told.sample_interval:
        return told.sample_interval * (numbers - numbers[0]), "sample_interval"
    if axes.counters and told.time_unit:
        return told.time_unit * numbers, f"{table.title(axes.counters[0])}, as time_unit says"
    stated = preamble.intervals()
    if len(stated) == 1:
        return preamble.start() + min(stated) * numbers, "the interval in the preamble"
    if axes.counters and (size := preamble.time_unit().size) != 1:
        k = axes.counters[0]
        if size in stated or (not stated and names_time(table.labels[k])):
            return size * numbers, f"{table.title(k)}, in the preamble's unit"
    setting = _INTERVAL
    if stated:
        intervals = " and ".join(format_quantity(each, "s") for each in sorted(stated))
        problem = f"{source.path} has no column of time, and states intervals of {intervals}"
    elif axes.counters:
        problem = f"{source.path} numbers its samples, but does not say how far apart they are"
    elif len(table.columns) == 1:
        problem = f"{source.path} has no two columns of numbers, and states no sample interval"
    else:
        problem = f"no column of {source.path} looks like time, and it states no sample interval"
        setting += " (time_unit=s if the first column is time)"
    raise source.refusal(problem, "Save it with a column headed time (s).", setting)


def _unrounded(table: Table, k: int, size: float, source: Source) -> np.ndarray:
    time = table.values[:, k]
    advances = rises(time)
    repeats = int((time[1:] == time[:-1]).sum())
    # A staircase gives each instant twice, and its values change only then.
    others = (column for c, column in enumerate(table.values.T) if c != k)
    held = not any((advances & (column[1:] != column[:-1])).any() for column in others)
    staircase = held and len(time) - repeats >= max(len(time) / 2, LEAST_ROWS)
    uneven = is_uneven(time) or repeats
    if uneven and not staircase and (len(time) >= _FEWEST_ROUNDED or repeats > len(time) / 2):
        stated = [each / size for each in sorted(table.preamble.intervals())]
        for interval in (*stated, None):
            if (even := evenly_spaced(time, interval)) is not None:
                how = "the preamble's interval" if interval else "a line fitted through them"
                source.note(f"The times are rounded, and were spaced evenly by {how}.")
                return even
    if len(time) - repeats < max(len(time) / 2, LEAST_ROWS):
        problem = f"the time column of {source.path} repeats its values"
        raise source.refusal(problem, "Save it with more digits.", _INTERVAL)
    return time
