"""The inductance, capacitance and ESR with which a simulation fits a capture best.

A grid of inductances and capacitances gives the starts, as a ringing waveform has many local
minima. Gauss-Newton steps then move the three parts, the shift in time and each probe's offset.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from evaluate.simulation.loop import Trace
from evaluate.simulation.measured import FittedPart, align
from plant.circuit.modes import Circuit
from plant.converter import Converter

_GRID = np.log(np.geomspace(0.5, 2, 3))
_REACH = np.log(4)
"""No part is looked for further than this factor from the spec's."""

_STARTS, _POINTS = 2, 600
_STEPS, _TURNS = (0.15, 0.08, 0.02), 4
"""Of the secants, from the first to the last, and the most turns with each. A controller's rounding
and thresholds make the misfit rough, so a true derivative would say nothing of it."""

_QUIETEST = 1e-3
"""Of a signal's half range."""

_ESR = 0.2
"""The unit of the ESR's unknown, as a share of the filter's impedance."""

Simulation = Callable[[Circuit], Trace]


@dataclass(frozen=True, eq=False)
class Identified:
    """`which` of the simulations fits, and its `trace` with these `parts`."""

    parts: list[FittedPart]
    which: int
    trace: Trace


def identify(
    time: np.ndarray,
    signals: Mapping[int, np.ndarray],
    simulations: Sequence[Simulation],
    converter: Converter,
) -> Identified | None:
    """None if the capture has too few samples within a simulation."""
    time, signals = _without_ripple(time, signals, converter.timing.switching_period)
    signals = {k: values for k, values in signals.items() if np.isfinite(values).any()}
    if not signals:  # each mean had a gap in it
        return None
    fits = [_Fit(time, signals, simulation, converter) for simulation in simulations]
    starts = [(*fit.start(*x), k) for k, fit in enumerate(fits) for x in product(_GRID, _GRID)]
    starts.sort(key=lambda start: start[0])
    ends = [(fits[k].refine(x), k) for _, x, k in starts[:_STARTS]]
    if not (found := [(*end, k) for end, k in ends if end]):
        return None
    _, x, spread, k = min(found, key=lambda end: end[0])
    circuit, spread = fits[k].circuit(x), np.maximum(spread, _STEPS[-1] / 2)
    parts = [
        FittedPart("inductance", "H", circuit.inductance, circuit.inductance * spread[0]),
        FittedPart("capacitance", "F", circuit.capacitance, circuit.capacitance * spread[1]),
        FittedPart("capacitor_esr", "ohm", circuit.capacitor_esr, fits[k].ohms * spread[2]),
    ]
    return Identified(parts, k, simulations[k](circuit))


class _Fit:
    """The unknowns: the logarithms of L and C over the spec's, the ESR, the shift, the offsets."""

    def __init__(
        self,
        time: np.ndarray,
        signals: Mapping[int, np.ndarray],
        simulation: Simulation,
        converter: Converter,
    ) -> None:
        self._time, self._signals, self._converter = time, signals, converter
        self._simulation, self._traces = simulation, dict[tuple[float, ...], Trace]()
        nominal = self._nominal = converter.power_stage
        self.ohms = _ESR * np.sqrt(nominal.inductance / nominal.capacitance)
        self._seconds = np.sqrt(nominal.inductance * nominal.capacitance)
        self._sizes = converter.states.half_range

    def circuit(self, x: np.ndarray) -> Circuit:
        factors = {"inductance": float(np.exp(x[0])), "capacitance": float(np.exp(x[1]))}
        return self._nominal.varied(factors).replace(capacitor_esr=float(self.ohms * x[2]))

    def start(self, inductance: float, capacitance: float) -> tuple[float, np.ndarray]:
        """How badly those two fit, and the unknowns there."""
        x = np.array([inductance, capacitance, self._nominal.capacitor_esr / self.ohms])
        overlay = align(self._time, self._signals, self._trace(x), self._converter, from_rest=False)
        return overlay.misfit, np.array(
            [*x, overlay.shift / self._seconds, *[0] * len(self._signals)]
        )

    def refine(self, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray] | None:
        """The RMS that is left, the unknowns, and their uncertainties."""
        covered = self._time - x[3] * self._seconds <= self._trace(x).time[-1]
        known = np.concatenate([np.isfinite(y) & covered for y in self._signals.values()])
        if known.sum() < 3 * len(x):
            return None

        channels = np.arange(len(self._signals)).repeat(len(self._time))[known]
        weights = np.ones(len(channels))

        def gaps(x: np.ndarray) -> np.ndarray:
            trace, time = self._trace(x), self._time - x[3] * self._seconds
            return (
                weights
                * np.concatenate(
                    [
                        (y - np.interp(time, trace.time, trace.mean[:, k])) / self._sizes[k]
                        - offset
                        for (k, y), offset in zip(self._signals.items(), x[4:], strict=True)
                    ]
                )[known]
            )

        def slopes(x: np.ndarray, step: float) -> np.ndarray:
            sizes = np.diag([step] * 3 + [_STEPS[-1]] * (len(x) - 3))
            ends = [(_allowed(x - size), _allowed(x + size)) for size in sizes]
            return np.column_stack(
                [(gaps(b) - gaps(a)) / max((b - a).sum(), step / 2) for a, b in ends]
            )

        def misfit(x: np.ndarray) -> float:
            return float(np.sqrt(np.mean(gaps(x) ** 2)))

        for step in _STEPS:
            for _ in range(_TURNS):
                matrix = slopes(x, step)
                move = np.linalg.lstsq(matrix, -gaps(x), rcond=1e-6)[0]
                move /= max(np.abs(move[:3]).max() / (3 * step), 1)
                before, x = (
                    x,
                    min(x, *(_allowed(x + share * move) for share in (1, 0.4)), key=misfit),
                )
                if misfit(x) > 0.97 * misfit(before):
                    break
            # A channel counts by how quiet it is.
            squares = np.bincount(channels, (gaps(x) / weights) ** 2) / np.bincount(channels).clip(
                1
            )
            weights = (squares[channels] + _QUIETEST**2) ** -0.5
        return float(np.exp(-np.log(weights).mean())), x, _spread(gaps(x), slopes(x, _STEPS[0]))

    def _trace(self, x: np.ndarray) -> Trace:
        if (key := tuple(x[:3])) not in self._traces:
            self._traces[key] = self._simulation(self.circuit(x))
        return self._traces[key]


def _allowed(x: np.ndarray) -> np.ndarray:
    return np.array([*x[:2].clip(-_REACH, _REACH), max(x[2], 0), *x[3:]])


def _spread(gaps: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Two standard deviations for the noise. What is left beyond noise may be a fault of the model,
    so it counts as if all of it had pushed the unknown one way."""
    noise = np.mean(np.diff(gaps) ** 2) / 2
    beyond = max(gaps @ gaps - len(gaps) * noise, 0)
    information = slopes.T @ slopes + 1e-12 * np.eye(slopes.shape[1])
    return np.asarray(np.sqrt((4 * noise + beyond) * np.abs(np.diag(np.linalg.inv(information)))))


def _without_ripple(
    time: np.ndarray, signals: Mapping[int, np.ndarray], period: float
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """Means over whole switching periods, as the simulation's are."""
    width = period * np.ceil((time[-1] - time[0]) / period / _POINTS)
    if np.median(np.diff(time)) > width / 3:
        return time, dict(signals)
    edges = np.arange(time[0], time[-1], width)

    def integral(values: np.ndarray) -> np.ndarray:
        areas = np.diff(time) * (values[1:] + values[:-1]) / 2
        return np.diff(np.interp(edges, time, np.append(0, np.cumsum(areas))))

    means = {
        k: np.where(integral(1.0 * np.isnan(y)) > 0, np.nan, integral(np.nan_to_num(y)) / width)
        for k, y in signals.items()
    }
    return edges[:-1] + width / 2, means
