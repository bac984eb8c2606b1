"""A plant that a controller can drive, one sample period at a time."""

from functools import lru_cache
from typing import Protocol

import numpy as np

from plant import switching
from plant.averaging import averaged, linearise
from plant.circuit import Circuit
from plant.converter import Converter
from plant.linear import LinearModel
from plant.timing import Timing

_LEAST_TICKS = 8_000
_EMPTY_RECORD = np.array([[0], [np.inf], [-np.inf]])


class Simulator(Protocol):
    signals: np.ndarray
    """What the sensors see now, at a sampling instant."""

    def run(self, before: np.ndarray, after: np.ndarray, v_in: float, load: float) -> np.ndarray:
        """One sample period, in which the PWM compare values change once the delay is over.

        Returns [switching period, mean or least or greatest, signal].
        """


def simulator(converter: Converter, start: np.ndarray, circuit: Circuit | None = None) -> Simulator:
    """The converter at the signals `start`, with the parts of `circuit` if one is given."""
    if circuit := circuit or converter.circuit:
        return SwitchingSimulator(circuit, converter.timing, start, converter.dynamics.input)
    return _LinearSimulator(converter, start)


class SwitchingSimulator:
    """Derived from the circuit's modes. The input voltage and load are held over each sample."""

    def __init__(
        self, circuit: Circuit, timing: Timing, start: np.ndarray, duties: np.ndarray
    ) -> None:
        self._circuit, self._timing = circuit, timing
        self._per_count = 2 * -(-_LEAST_TICKS // (2 * timing.counts))
        self._ticks = self._per_count * timing.counts
        tick = timing.switching_period / self._ticks
        self._delay = round(timing.delay / tick)
        shifts = np.arange(len(duties)) / len(duties) - timing.instant + timing.centred / 2
        self._anchors = np.rint(shifts * self._ticks).astype(np.int64)
        self._tables = lru_cache(4)(
            lambda load: switching.mode_tables(circuit.replace(load=load), tick, self._ticks)
        )
        stored = np.linalg.solve(averaged(circuit, duties).c, start)
        self.state = np.concatenate([stored, [circuit.v_in, 1], 0 * stored])
        self.signals = np.array(start, dtype=float)

    def run(self, before: np.ndarray, after: np.ndarray, v_in: float, load: float) -> np.ndarray:
        timing, count = self._timing, len(self.signals)
        self.state[count] = v_in
        record = np.empty((timing.cycles, 3, count))
        record[:] = _EMPTY_RECORD
        tables, diode, ticks = self._tables(load), self._circuit.has_diode, self._ticks
        end = timing.cycles * ticks
        for compare, start, stop in (before, 0, self._delay), (after, self._delay, end):
            widths = np.asarray(compare, dtype=np.int64) * self._per_count
            rises = self._anchors - widths // 2 * timing.centred
            switching.advance(
                self.state, tables, diode, ticks, rises, widths, start, stop, record, self.signals
            )
        record[:, 0] /= timing.switching_period
        return record


class _LinearSimulator:
    """A state-space plant has no switches. Its inputs span their limits in PWM counts."""

    def __init__(self, converter: Converter, start: np.ndarray) -> None:
        timing = converter.timing
        self._port, self._cycles = converter.pwm, timing.cycles
        self._legs = [
            converter.dynamics.sampled(t) for t in (timing.delay, timing.period - timing.delay)
        ]
        self.signals = np.array(start, dtype=float)

    def run(self, before: np.ndarray, after: np.ndarray, v_in: float, load: float) -> np.ndarray:
        for leg, compare in zip(self._legs, (before, after), strict=True):
            self.signals = leg.step(self.signals, self._port.physical(np.asarray(compare)))
        return np.tile(self.signals, (self._cycles, 3, 1))


def sampling_bias(converter: Converter, model: LinearModel | None = None) -> np.ndarray:
    """By how much ripple makes each sample exceed its signal's mean, in the steady state."""
    if (circuit := converter.circuit) is None or converter.spec.direct:
        return np.zeros(len(converter.states))
    model = model or converter.dynamics
    count, timing = len(model.state), converter.timing
    fine = Timing(timing.switching_period, 1, 2**14, timing.centred, timing.instant, 0.0)
    compare = np.rint(model.input * fine.counts)

    def cycle(start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The period's mean, and by how much the sensors then read above the averaged signals."""
        plant = SwitchingSimulator(circuit, fine, start, model.input)
        mean = plant.run(compare, compare, circuit.v_in, circuit.load)[0, 0]
        return mean, plant.signals - averaged(circuit, model.input).c @ plant.state[:count]

    # One period is affine in its start. Find the start whose period has the equilibrium as mean.
    steps = np.diag(1e-4 * converter.states.half_range)
    mean = cycle(model.state)[0]
    slopes = np.column_stack([cycle(model.state + step)[0] - mean for step in steps])
    start = model.state + steps @ np.linalg.lstsq(slopes, model.state - mean)[0]
    return start + cycle(start)[1] - model.state


def bias_slope(converter: Converter) -> float:
    """How the output's `sampling_bias` grows with the duty over the tracked references, or 0."""
    if converter.circuit is None or "reference" not in converter.ranges:
        return 0.0
    low, high = (linearise(converter.circuit, end) for end in converter.ranges["reference"])
    change = sampling_bias(converter, high)[-1] - sampling_bias(converter, low)[-1]
    noticeable = abs(change) > 1e-3 * converter.output_scale
    return float(noticeable * change / (high.input[0] - low.input[0]))
