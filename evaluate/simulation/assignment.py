"""Which state each channel of a capture shows, and which channels are spare."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from conf.errors import InputError, suggest
from conf.schema import quantity
from evaluate.captures.capture import Capture, Channel
from evaluate.captures.channels import COUNTS
from plant.converter import Converter

_ALIASES = {
    "v_out": ("vo", "uout", "voutput", "outputvoltage"),
    "i_l": ("il1", "l1branch", "inductorcurrent", "iinductor"),
}
"""Other names for a state, without their punctuation."""
_OTHER_SIGNAL = re.compile(
    r"[vi]?(sw|gate|gs|ds|pwm|duty|trig|trigger|sync|pulse|clk|clock|enable|gpio|ref)\d?"
    r"|vin|iin|iout|ir?load|input(voltage|current)|(load|output)current"
)
_ALL_ROWS = slice(None)


@dataclass(frozen=True, eq=False)
class Assignment:
    """`channel` shows `state` times `gain`, or is left aside if `state` is None."""

    channel: Channel
    state: int | None
    reason: str
    gain: float = 1.0


def assign(
    capture: Capture, converter: Converter, channels: Sequence[str] | None
) -> list[Assignment]:
    """One for each channel: as `channels` lists, or else as the headings and the shapes tell."""
    if channels is None:
        return _recognised(capture, converter)
    names, entries, found = converter.states.names, _one_each(capture, channels), []
    for entry, channel in zip(entries, capture.channels, strict=True):
        name, _, gain = (entry or "-").partition("/")
        if name == "-":
            reason = "as channels= says" if entry else _why_spare(channel)
            found.append(Assignment(channel, None, reason))
            continue
        if name not in names:
            raise InputError("channels", f"{name!r} is no state", suggest(name, names))
        if not (divisor := quantity(gain or 1, "", "channels")):
            raise InputError("channels", f"the gain of {name} is zero", "Give the sensor's gain.")
        found.append(Assignment(channel, names.index(name), "as channels= says", divisor))
    if all(each.state is None for each in found):
        raise InputError("channels", "every channel is skipped", "Name at least one state.")
    return found


def signals_of(
    assignments: Iterable[Assignment], rows: slice | np.ndarray = _ALL_ROWS
) -> dict[int, np.ndarray]:
    return {x.state: x.channel.values[rows] / x.gain for x in assignments if x.state is not None}


def _one_each(capture: Capture, channels: Sequence[str]) -> Sequence[str | None]:
    """The list may leave out the spare channels, and may skip the columns that repeat time."""
    entries, repeats = [entry.strip() for entry in channels], capture.repeated_time
    if len(entries) == len(capture.channels):
        return entries
    if len(entries) == len(capture.channels) + len(repeats) and all(
        entries[k] == "-" for k in repeats
    ):
        return [entry for k, entry in enumerate(entries) if k not in repeats]
    spare = [bool(_why_spare(channel)) for channel in capture.channels]
    if len(entries) == spare.count(False):
        return [None if each else entries.pop(0) for each in spare]
    count, labels = len(capture.channels), _labels(capture.channels)
    problem = f"{len(entries)} given, but the capture has {count}: {labels}"
    raise InputError("channels", problem, "Give one for each, and - to skip one.")


def _recognised(capture: Capture, converter: Converter) -> list[Assignment]:
    """By a state's name in the heading, or else as the only channel in the state's unit."""
    names, units = converter.states.names, converter.states.units
    found: dict[Channel, Assignment] = {}
    for channel in capture.channels:
        if (state := _named_state(channel, names)) is not None:
            sensed = channel.unit and units[state] and channel.unit != units[state]
            if not sensed and channel.saved_in != COUNTS:
                found[channel] = Assignment(channel, state, "by its name")
            else:
                problem = f"{channel.label!r} is in {channel.saved_in}, which is a sensor's output"
                remedy = f"Name the channels in order, with its gain like {names[state]}/7.5."
                raise InputError("channels", problem, remedy)
        elif len(capture.channels) > 1 and (reason := _why_spare(channel)):
            found[channel] = Assignment(channel, None, reason)
    named = {each.state for each in found.values()} - {None}
    by_unit = {unit: k for k, unit in enumerate(units) if unit}
    rest = [channel for channel in capture.channels if channel not in found]
    for channel in rest:
        state = by_unit.get(channel.unit)
        alone = sum(other.unit == channel.unit for other in rest) == 1
        taken = any(units[k] == channel.unit for k in named if k is not None)
        if state is not None and alone and not taken:
            found[channel] = Assignment(channel, state, "by its unit")
        elif named:
            found[channel] = Assignment(channel, None, "its heading names no state")
    if {each.state for each in found.values()} >= set(range(len(names))):
        found = {x: Assignment(x, None, "every state has its channel") for x in rest} | found
    states = [each.state for each in found.values() if each.state is not None]
    if len(found) < len(capture.channels) or not states or len(set(states)) < len(states):
        example = f"channels={names[-1]},{names[0]}/7.5 for a sensor of 7.5 V/A"
        problem = f"the header does not tell which signals {_labels(capture.channels)} are"
        raise InputError("measured", problem, f"Name them in order, like {example}; - skips one.")
    return [found[channel] for channel in capture.channels]


def _named_state(channel: Channel, names: Sequence[str]) -> int | None:
    exact = [k for k, name in enumerate(names) if name in channel.label.split()]
    words = _spellings(channel.label)
    loose = [k for k, name in enumerate(names) if words & {_bare(name), *_ALIASES.get(name, ())}]
    return next(iter(exact + loose), None)


def _spellings(label: str) -> set[str]:
    """A heading and its words without punctuation or unit: `V(out)` and `Vout_mV` give `vout`."""
    name = re.sub(r"(?i)(\s*[(\[][munμk]?[VA][)\]]|(_| in | ?/ ?| )[munμk]?[VA])$", "", label)
    return {_bare(text) for text in (label, name, *name.split())}


def _bare(text: str) -> str:
    return re.sub(r"[\W_]", "", text.lower())


def _why_spare(channel: Channel) -> str:
    """Empty if the channel may be a state. A converter's states cannot jump between two levels."""
    if any(map(_OTHER_SIGNAL.fullmatch, _spellings(channel.label))):
        return "its heading names another signal"
    if not channel.unit and channel.saved_in not in ("", COUNTS):
        return f"it is in {channel.saved_in}"
    level = channel.values[np.isfinite(channel.values)]
    if not len(level) or not (swing := np.ptp(level)):
        return "it never changes"
    level -= level.min()
    level /= swing
    high, between = level > 0.5, (level > 0.25) & (level < 0.75)
    edges = np.count_nonzero(np.diff(high))
    flat = all(np.std(level, where=side & ~between) < 0.06 for side in (high, ~high))
    return "it is a pulse" if flat and between.sum() <= min(2 * edges, len(level) / 10) else ""


def _labels(channels: Iterable[Channel]) -> str:
    return ", ".join(repr(channel.label) for channel in channels)
