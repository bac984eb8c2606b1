"""Laying a measured capture over a simulation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from conf.errors import InputError, suggest
from conf.oscilloscope.capture import Capture
from conf.schema import quantity
from evaluate.simulation.loop import Trace
from plant.converter import Converter

_COARSE_SHIFTS, _COARSE_POINTS = 600, 400


@dataclass(frozen=True, eq=False)
class Match:
    """One state. `measured` is at the overlay's times, with the probe's `offset` taken off."""

    state: int
    measured: np.ndarray
    offset: float
    rms: float
    measured_peak: float
    simulated_peak: float
    """With ripple, as the instrument sees it."""

    @property
    def peak_mismatch(self) -> float:
        return self.simulated_peak / self.measured_peak - 1 if self.measured_peak else np.inf


@dataclass(frozen=True, eq=False)
class Overlay:
    """The simulation's time zero is at `shift` on the capture's clock. `time` counts from there."""

    trace: Trace
    shift: float
    time: np.ndarray
    matches: list[Match]
    misfit: float
    """The mean over the states of the RMS difference, as a share of the state's range."""

    scenario: str = ""
    controller: str = ""


def assign_channels(
    capture: Capture, converter: Converter, channels: Sequence[str] | None
) -> dict[int, np.ndarray]:
    """Which state each channel shows: as `channels` lists, or else as the header's words tell.

    An entry is a state's name, `NAME/GAIN` for a sensor's output, or `-` to skip the channel.
    """
    states, found = converter.states, {}
    labels = ", ".join(repr(channel.label) for channel in capture.channels)
    if channels is None:
        channels = _guess_channels(capture, converter, labels)
    if len(channels) != len(capture.channels):
        problem = f"{len(channels)} given, but the capture has {len(capture.channels)}: {labels}"
        raise InputError("channels", problem, "Give one for each, and - to skip one.")
    for entry, channel in zip(channels, capture.channels, strict=True):
        name, _, gain = entry.strip().partition("/")
        if name != "-":
            if name not in states.names:
                raise InputError("channels", f"{name!r} is no state", suggest(name, states.names))
            if not (divisor := quantity(gain or 1, "", "channels")):
                problem = f"the gain of {name} is zero"
                raise InputError("channels", problem, "Give the sensor's gain.")
            found[states.names.index(name)] = channel.values / divisor
    if not found:
        raise InputError("channels", "every channel is skipped", "Name at least one state.")
    return found


def _guess_channels(capture: Capture, converter: Converter, labels: str) -> list[str]:
    """By a state's name in the heading, or else as the last state of the heading's unit."""
    names = converter.states.names
    by_unit = {unit: name for name, unit in zip(names, converter.states.units, strict=True) if unit}
    guesses = [
        next(
            (name for name in names if name in channel.label.split()), by_unit.get(channel.unit, "")
        )
        for channel in capture.channels
    ]
    if not guesses or not all(guesses) or len(set(guesses)) < len(guesses):
        example = f"channels={names[-1]},{names[0]}/7.5 for a sensor of 7.5 V/A"
        remedy = f"Name them in order, like {example}; - skips one."
        raise InputError("measured", f"the header does not tell which signals {labels} are", remedy)
    return guesses


def align(
    time: np.ndarray,
    signals: Mapping[int, np.ndarray],
    trace: Trace,
    converter: Converter,
    *,
    from_rest: bool,
) -> Overlay:
    """Shift the capture in time to the least squared difference. The simulation's ends extend.

    Before a start-up every signal is at rest, so what a probe shows then is its offset.
    """
    ranges = 2 * converter.states.half_range

    def misfit(
        shift: float, rows: slice = slice(None), offsets: Mapping[int, float] = {}
    ) -> list[float]:
        gaps = (
            signals[k][rows]
            - offsets.get(k, 0)
            - np.interp(time[rows] - shift, trace.time, trace.mean[:, k])
            for k in signals
        )
        return [float(np.sqrt(np.nansum(gap**2) / max(np.isfinite(gap).sum(), 1))) for gap in gaps]

    def score(shift: float, rows: slice = slice(None), offsets: Mapping[int, float] = {}) -> float:
        return float(np.mean(misfit(shift, rows, offsets) / ranges[list(signals)]))

    span = time[-1] - time[0]
    shifts = np.linspace(time[0] - min(span, trace.time[-1]) / 2, time[-1], _COARSE_SHIFTS)
    few = slice(None, None, max(len(time) // _COARSE_POINTS, 1))
    shift, reach = min(shifts, key=lambda each: score(each, few)), 2 * (shifts[1] - shifts[0])
    offsets = dict.fromkeys(signals, 0.0)
    for k, values in signals.items():
        idle = values[(time < shift - reach) & np.isfinite(values)]
        if from_rest and len(idle) >= 5:
            offsets[k] = float(idle.mean() - converter.start_up[k])
    step = minimize_scalar(
        lambda x: score(shift + x * reach, offsets=offsets), bounds=(-1, 1), method="bounded"
    ).x
    shift += float(step) * reach

    seen = (trace.time >= time[0] - shift) & (trace.time <= time[-1] - shift)
    matches = []
    for (k, values), rms in zip(signals.items(), misfit(shift, offsets=offsets), strict=True):
        extremes = np.concatenate([trace.low[seen, k], trace.high[seen, k], trace.mean[:1, k]])
        peaks = (float(x[np.nanargmax(np.abs(x))]) for x in (values - offsets[k], extremes))
        matches.append(Match(k, values - offsets[k], offsets[k], rms, *peaks))
    return Overlay(trace, float(shift), time - shift, matches, score(shift, offsets=offsets))
