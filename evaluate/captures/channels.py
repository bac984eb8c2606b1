"""The signals of a table, each with its name and in SI units."""

import re
from dataclasses import dataclass

import numpy as np

from evaluate.captures.axes import Axes
from evaluate.captures.series import falls, is_whole, pieces
from evaluate.captures.source import LEAST_ROWS, Source
from evaluate.captures.tables import Table
from evaluate.captures.time_base import time_unit
from evaluate.captures.units import Unit, names_counts, unit_in, unit_named

_PREFIXES = {1e3: "k", 1.0: "", 1e-3: "m", 1e-6: "u", 1e-9: "n", 1e-12: "p"}
COUNTS = "ADC counts"


@dataclass(frozen=True, eq=False)
class Channel:
    """`unit` is V, A, or empty if the header does not say. A missing sample is NaN."""

    label: str
    unit: str
    values: np.ndarray
    saved_in: str = ""
    """The file's own unit, such as mV."""


def read_channels(
    table: Table, axes: Axes, source: Source, *, allow_counts: bool
) -> tuple[list[Channel], list[int]]:
    """The channels, and the places among them of the columns that repeat time."""
    signals = [k for k in range(len(table.columns)) if k not in (*axes.clocks, *axes.counters)]
    filled = [k for k in signals if np.isfinite(table.values[:, k]).sum() >= LEAST_ROWS]
    for k in signals:
        if k not in filled and (table.labels[k] or np.isfinite(table.values[:, k]).any()):
            source.note(f"Left aside: {table.title(k)}, with fewer than {LEAST_ROWS} samples.")
    for k in axes.counters if axes.clocks else ():
        source.note(f"Left aside: {table.title(k)}, which numbers the samples.")
    signals = [k for k in signals if k in filled or table.labels[k]]
    names = dict(zip(signals, table.preamble.names(len(signals)), strict=False))
    labels = {k: _label(table.labels[k], names.get(k, ""), table.columns[k]) for k in signals}
    stated, channels = _stated_units(table, labels, source), []
    for k in filled:
        unit, values = unit_in(table.labels[k]), _on_first_clock(table, axes, k, source)
        counts = not unit.stated and is_whole(values) and _has_three_levels(values)
        if k in stated and _gives_way(table.labels[k]):
            unit = stated[k]
        elif table.labels[k].lower() == "f":  # against time, as likely the sixth channel
            unit = Unit()
        unscaled = not axes.clocks and unit.size == 1 and table.preamble.has_vertical_scale()
        if counts and unscaled and not allow_counts:
            raise source.refusal(
                f"{labels[k]!r} in {source.path} seems to hold the instrument's ADC counts",
                "Save it in volts.",
                "channels=v_out/25 with the counts per volt",
            )
        if counts and (unscaled or names_counts(table.labels[k])):
            channels.append(Channel(labels[k], "", values, COUNTS))
        elif unit.symbol in ("V", "A"):
            values *= unit.size
            saved_in = _PREFIXES[unit.size] + unit.symbol
            channels.append(Channel(labels[k], unit.symbol, values, saved_in))
        else:
            channels.append(Channel(labels[k], "", values, unit.symbol))
    for k in axes.clocks[1:]:
        source.note(f"Left aside: column {table.columns[k] + 1}, which is time again.")
    order = sorted([*filled, *axes.clocks[1:]])
    return channels, [place for place, k in enumerate(order) if k in axes.clocks]


def _gives_way(heading: str) -> bool:
    """Whether the preamble's unit goes before a heading's. `DB1` and `W_2` only look like units."""
    unit, bracketed = unit_in(heading), heading.endswith((")", "]"))
    if unit.stated and unit.symbol not in ("V", "A"):
        return not bracketed and not re.search(r" in |/", heading)
    # Some instruments head every channel `Volt`, and give its real unit above.
    return not unit.stated or heading.lower().endswith("(volt)")


def _has_three_levels(values: np.ndarray) -> bool:
    lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
    return bool(((lowest < values) & (values < highest)).any())


def _label(heading: str, name: str, column: int) -> str:
    return (heading if name in heading else f"{name} {heading}".strip()) or f"column {column + 1}"


def _stated_units(table: Table, labels: dict[int, str], source: Source) -> dict[int, Unit]:
    """The preamble's units: by the channels' names, in their order, or over their columns."""
    written = [(c, text) for c, text in table.preamble.units() if unit_named(text).symbol != "s"]
    units = [unit_named(text.rpartition(":")[2]) for _, text in written]
    by_name = {
        k: unit
        for (_, text), unit in zip(written, units, strict=True)
        for k, label in labels.items()
        if ":" in text and text.partition(":")[0].lower() in label.lower().split()
    }
    places = {table.columns[k]: k for k in labels}
    over = {
        places[column]: unit
        for (column, _), unit in zip(written, units, strict=True)
        if unit.symbol and column in places
    }
    if by_name:
        found = by_name
    elif len(units) == len(labels):
        found = dict(zip(labels, units, strict=True))
    elif len(set(units)) == 1:
        found = dict.fromkeys(labels, units[0])
    elif len({column for column, _ in written} & set(places)) == len(written):
        found = {places[column]: unit for (column, _), unit in zip(written, units, strict=True)}
    elif sum(bool(unit.symbol) for unit in units) == len(over) == len(labels):
        found = over  # whatever else stands in the row, such as a remark
    elif any(unit.size != 1 for unit in units):
        problem = f"the units in the preamble of {source.path} do not match its channels"
        raise source.refusal(problem, "Put each unit in its heading, like CH1 (mV).")
    else:
        found = {}
    return {k: unit for k, unit in found.items() if unit.symbol}


def _on_first_clock(table: Table, axes: Axes, k: int, source: Source) -> np.ndarray:
    """A channel follows the nearest column of time to its left, unless two lie side by side.

    The result is a copy, so that the table can be freed.
    """
    values = table.values[:, k]
    own = max((c for c in axes.clocks[1:] if c < k and c - 1 not in axes.clocks), default=None)
    if own is None:
        return values.copy()
    first, size = table.values[:, axes.clocks[0]], time_unit(table, axes.clocks[0], source)[0]
    time = table.values[:, own] * time_unit(table, own, source)[0]
    timed = np.isfinite(time)
    if (first * size == time)[timed].all():
        return values.copy()
    if not timed.all():
        time, values = time[timed], values[timed]
    if falls(time).any():
        problem = f"the times in column {table.columns[own] + 1} of {source.path} are out of order"
        raise source.refusal(problem, "Save the channels with one column of time.")
    source.note(f"{table.title(k)} has its own times, and was interpolated to the first channel's.")
    moved = np.empty(len(first))
    for piece in pieces(len(first)):
        moved[piece] = np.interp(first[piece] * size, time, values, left=np.nan, right=np.nan)
    return moved
