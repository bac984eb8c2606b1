"""The inductance, capacitance and ESR with which a simulation fits a capture best.

A grid of inductances and capacitances gives the starts, as a ringing waveform has many local
minima. Least squares then moves the three parts, the shift in time and each probe's offset.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import least_squares

from evaluate.simulation.loop import Trace
from evaluate.simulation.measured import FittedPart, align
from plant.circuit.modes import Circuit
from plant.converter import Converter

_GRID = np.log(np.geomspace(0.45, 2.2, 5))
_REACH = np.log(4)
"""No part is looked for further than this factor from the spec's."""

_STARTS, _POINTS = 3, 600
_STEP = 0.01
"""Of the finite differences. A controller's rounding makes smaller ones meaningless."""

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
    fits = [_Fit(time, signals, simulation, converter) for simulation in simulations]
    starts = [(*fit.start(*x), k) for k, fit in enumerate(fits) for x in product(_GRID, _GRID)]
    starts.sort(key=lambda start: start[0])
    ends = [(fits[k].refine(x), k) for _, x, k in starts[:_STARTS]]
    if not (found := [(*end, k) for end, k in ends if end]):
        return None
    _, x, spread, k = min(found, key=lambda end: end[0])
    circuit = fits[k].circuit(x)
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
        """The RMS that is left, the unknowns, and the half widths of their 95 % intervals."""
        covered = self._time - x[3] * self._seconds <= self._trace(x).time[-1]
        known = np.concatenate([np.isfinite(y) & covered for y in self._signals.values()])
        if known.sum() < 3 * len(x):
            return None

        def gaps(x: np.ndarray) -> np.ndarray:
            trace, time = self._trace(x), self._time - x[3] * self._seconds
            return np.concatenate(
                [
                    (y - np.interp(time, trace.time, trace.mean[:, k])) / self._sizes[k] - offset
                    for (k, y), offset in zip(self._signals.items(), x[4:], strict=True)
                ]
            )[known]

        def slopes(x: np.ndarray) -> np.ndarray:
            return np.column_stack([gaps(x + _STEP * e) - gaps(x) for e in np.eye(len(x))]) / _STEP

        low, high = np.full((2, len(x)), np.inf) * [[-1], [1]]
        low[:3], high[:3] = (-_REACH, -_REACH, 0), (_REACH, _REACH, x[2] + 10)
        x = x.clip(low + _STEP, high - _STEP)
        best = least_squares(gaps, x, slopes, (low, high), ftol=1e-3, xtol=1e-6, max_nfev=20)
        return float(np.sqrt(np.mean(best.fun**2))), best.x, _spread(best.fun, best.jac)

    def _trace(self, x: np.ndarray) -> Trace:
        if (key := tuple(x[:3])) not in self._traces:
            self._traces[key] = self._simulation(self.circuit(x))
        return self._traces[key]


def _spread(gaps: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """What the model lacks makes neighbouring gaps alike, and they then count as fewer."""
    alike = float(np.clip(gaps[1:] @ gaps[:-1] / max(gaps @ gaps, 1e-300), 0, 0.99))
    variance = gaps @ gaps / (len(gaps) - slopes.shape[1]) * (1 + alike) / (1 - alike)
    information = slopes.T @ slopes + 1e-12 * np.eye(slopes.shape[1])
    return np.asarray(2 * np.sqrt(variance * np.abs(np.diag(np.linalg.inv(information)))))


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
