"""Reading a waveform, as instruments, simulators and spreadsheets save it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from conf.errors import InputError
from conf.quantities import format_quantity
from evaluate.captures.axes import Axes, find_axes, split_records
from evaluate.captures.channels import Channel as Channel
from evaluate.captures.channels import read_channels
from evaluate.captures.limits import MAX_STRETCHES
from evaluate.captures.series import is_uneven
from evaluate.captures.source import LEAST_ROWS, Clarifications, Source
from evaluate.captures.tables import MAX_BYTES as MAX_BYTES
from evaluate.captures.tables import Table, read_tables
from evaluate.captures.time_base import in_order, seconds

_Record = tuple[Table, Axes]


@dataclass(frozen=True, eq=False)
class Capture:
    """In SI units, with time increasing."""

    time: np.ndarray
    channels: list[Channel]
    notes: Sequence[str] = ()
    """Sentences on where the time came from, and what was corrected or left aside."""
    repeated_time: Sequence[int] = ()
    """Where further columns of time stood, counting them and the channels from 0."""


def read_capture(
    path: Path,
    field: str = "measured",
    *,
    sample_interval: float | str | None = None,
    time_unit: str | None = None,
    record: int | str | None = None,
    first_row: str | None = None,
    allow_counts: bool = False,
) -> Capture:
    """The waveform in a text file. One that could mean two things is refused, with a remedy.

    `sample_interval` and `time_unit` override the file. `record` picks one of several runs, from 1.
    `first_row` is `earliest` or `latest`. `allow_counts` says that the caller scales ADC counts.
    """
    source = Source(
        path, field, Clarifications.parse(sample_interval, time_unit, record, first_row)
    )
    records: list[_Record] = []
    for table in read_tables(source):
        axes = find_axes(table, source)
        records += [(each, axes) for each in _records(table, axes, source)]
        if len(records) > MAX_STRETCHES:
            problem = f"{path} is over the limit of {MAX_STRETCHES:,} runs"
            raise source.refusal(problem, "Save one run to a file, with time increasing.")
    first, *others = (_read(*each, source, allow_counts) for each in _chosen(records, source))
    if any(not np.array_equal(first.time, each.time) for each in others):
        raise _several(records, source)
    channels = [channel for each in (first, *others) for channel in each.channels]
    return replace(first, channels=channels, notes=(*first.notes, *source.notes))


def _records(table: Table, axes: Axes, source: Source) -> list[Table]:
    """Without time, an empty line parts two runs, unless only one part is long enough."""
    records = list(islice(split_records(table, axes), MAX_STRETCHES + 1))
    stray = len(records) > 1 and sum(len(each.lines) >= LEAST_ROWS for each in records) == 1
    if not stray or axes.clocks or axes.counters or table.interrupted or source.told.record:
        return records
    if len(table.columns) == 1:
        problem = f"line {records[0].lines[-1] + 2} of {source.path} is empty, and may be a sample"
        raise source.refusal(
            problem, "Write NaN for a missing sample, and delete other empty lines."
        )
    source.note("Left aside: the empty lines, which were not counted as samples.")
    return [table]


def _chosen(records: Sequence[_Record], source: Source) -> Sequence[_Record]:
    """The record that was asked for, or all if they are different channels of one."""
    if number := source.told.record:
        if number > len(records):
            problem = f"{source.path} holds only {len(records)}"
            raise InputError("record", problem, f"Give a number from 1 to {len(records)}.")
        if len(records) > 1:
            source.note(f"Left aside: all but record {number} of {len(records)}.")
        return [records[number - 1]]
    seen: set[tuple[str, ...]] = set()
    for signal in _signals(records) if len(records) > 1 else ():
        if signal in seen:
            raise _several(records, source)
        seen.add(signal)
    if len(records) > 1 and not seen:
        raise _several(records, source)
    return records


def _signals(records: Sequence[_Record]) -> Iterator[tuple[str, ...]]:
    """What each channel of each record is called."""
    for table, axes in records:
        for k, label in enumerate(table.labels):
            if k not in (*axes.clocks, *axes.counters) and np.isfinite(table.values[:, k]).any():
                yield label, *table.preamble.names(1)


def _several(records: Sequence[_Record], source: Source) -> InputError:
    lines = ", ".join(str(table.lines[0] + 1) for table, _ in records[:5])
    more = " and later" if len(records) > 5 else ""
    problem = f"{source.path} holds {len(records)} runs, which start at lines {lines}{more}"
    setting = f"record=1 for the first, up to record={len(records)}"
    return source.refusal(problem, "Save one run to a file.", setting)


def _read(table: Table, axes: Axes, source: Source, allow_counts: bool) -> Capture:
    if len(table.lines) < LEAST_ROWS:
        problem = f"the table at line {table.lines[0] + 1} of {source.path} is too short"
        raise source.refusal(problem, f"Save at least {LEAST_ROWS} samples.")
    table = in_order(table, axes, source)
    time, origin = seconds(table, axes, source)
    note = _time_note(time, origin)
    channels, repeated = read_channels(table, axes, source, allow_counts=allow_counts)
    if not channels:
        remedy = "Save a waveform as CSV, with a column of time and one for each channel."
        raise source.refusal(f"{source.path} has no two columns of numbers", remedy)
    return Capture(time, channels, (note,), repeated)


def _time_note(time: np.ndarray, origin: str) -> str:
    start, step = (format_quantity(x, "s") for x in (round(time[0], 15), np.diff(time).mean()))
    spacing = f"{step} apart" + " on average" * is_uneven(time)
    return f"Time is from {origin}: {len(time):,} samples, {spacing}, from {start}."
