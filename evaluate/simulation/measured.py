"""Laying a measured capture over a simulation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import minimize_scalar

from conf.quantities import format_quantity
from evaluate.captures.capture import Capture
from evaluate.simulation.assignment import Assignment, assign, signals_of
from evaluate.simulation.loop import Trace
from plant.converter import Converter

_COARSE_SHIFTS, _COARSE_POINTS = 600, 400
MOST_COMPARED = 100_000
"""Samples of a capture that are aligned, judged and drawn."""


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


@dataclass(frozen=True)
class Fit:
    """`grade` is good, fair or poor. `error` is the worst signal's, as a share of its peak."""

    grade: str = ""
    error: float = 0.0
    finding: str = ""
    cause: str = ""
    """The likely one, unless the fit is good."""


@dataclass(frozen=True)
class FittedPart:
    """A key of `circuit`, as a capture shows it. It is uncertain by `spread` either way."""

    key: str
    unit: str
    value: float
    spread: float

    @property
    def is_found(self) -> bool:
        """Whether the capture tells it to within a quarter."""
        return self.spread < self.value / 4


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
    fit: Fit = field(default_factory=Fit)
    notes: Sequence[str] = ()
    """How the file was read."""
    assignments: Sequence[Assignment] = ()
    parts: Sequence[FittedPart] = ()
    """Those that fit best, if the fit is good with them. The `trace` keeps the spec's."""

    @property
    def overrides(self) -> dict[str, str]:
        """Of the spec, for the parts that were found."""
        return {
            f"circuit.{x.key}": format_quantity(x.value, x.unit, 3).replace(" ", "")
            for x in self.parts
            if x.is_found
        }


def assign_channels(
    capture: Capture, converter: Converter, channels: Sequence[str] | None
) -> dict[int, np.ndarray]:
    """Which state each channel shows: as `channels` lists, or else as the header's words tell.

    An entry is a state's name, `NAME/GAIN` for a sensor's output, or `-` to skip the channel.
    """
    return signals_of(assign(capture, converter, channels))


def compared_rows(capture: Capture, assignments: Sequence[Assignment]) -> np.ndarray:
    """All, or of a long capture one from each short stretch, the two ends and every peak.

    The place in each stretch is random, as an even stride could fall in step with the ripple.
    """
    count = len(capture.time)
    if count <= MOST_COMPARED:
        return np.arange(count)
    edges = np.linspace(0, count, MOST_COMPARED + 1).astype(int)
    spread = np.random.default_rng(0).integers(edges[:-1], edges[1:])
    peaks = [
        np.argmax(each.channel.values == extreme.reduce(each.channel.values))
        for each in assignments
        if each.state is not None
        for extreme in (np.fmin, np.fmax)
    ]
    return np.union1d(spread, [0, count - 1, *peaks])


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

    def misfit(shift: float, offsets: Mapping[int, float]) -> list[float]:
        gaps = (
            signals[k] - offsets[k] - np.interp(time - shift, trace.time, trace.mean[:, k])
            for k in signals
        )
        return [float(np.sqrt(np.nansum(gap**2) / max(np.isfinite(gap).sum(), 1))) for gap in gaps]

    def score(shift: float, offsets: Mapping[int, float]) -> float:
        return float(np.mean(misfit(shift, offsets) / ranges[list(signals)]))

    span = time[-1] - time[0]
    shifts = np.linspace(time[0] - min(span, trace.time[-1]) / 2, time[-1], _COARSE_SHIFTS)
    few = slice(None, None, max(len(time) // _COARSE_POINTS, 1))
    instants, scores = time[few] - shifts[:, None], np.zeros(len(shifts))
    for k, values in signals.items():
        gaps = values[few] - np.interp(instants, trace.time, trace.mean[:, k])
        known = max(np.isfinite(values[few]).sum(), 1)
        scores += np.sqrt(np.nansum(gaps**2, axis=1) / known) / ranges[k]
    shift, reach = shifts[np.argmin(scores)], 2 * (shifts[1] - shifts[0])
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
