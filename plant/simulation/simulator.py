"""A plant that a controller can drive, one sample period at a time."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from numba import njit

from conf.sections import Trips
from plant.board.timing import Timing
from plant.circuit.modes import Circuit
from plant.circuit.parasitics import completed
from plant.converter import Converter
from plant.models.averaging import averaged, linearise
from plant.models.linear import LinearModel
from plant.simulation import switching
from plant.simulation.compiling import kernel
from plant.simulation.nonlinear_parts import COUNTDOWN, SOURCE, NonlinearParts

GATES_OFF = -1
"""In place of the compare values: every switch is off, the complementary ones too."""

_LEAST_TICKS = 8_000

Drawn = float | np.ndarray
"""A resistance, or a `Load.row`."""

_mode_tables = lru_cache(256)(switching.mode_tables)


class Simulator(Protocol):
    signals: np.ndarray
    """What the sensors see now, at a sampling instant."""

    def run(
        self,
        before: np.ndarray,
        after: np.ndarray,
        v_in: float,
        load: Drawn,
        stopping: bool = False,
    ) -> np.ndarray:
        """One sample period, in which the PWM compare values change once the delay is over.

        If the handler is `stopping` the stage, the new ones act only until it has done so.
        Returns [switching period, mean or least or greatest, signal].
        """


def simulator(converter: Converter, start: np.ndarray, circuit: Circuit | None = None) -> Simulator:
    """The converter at the signals `start`, with the parts of `circuit` if one is given."""
    if circuit := circuit or converter.circuit:
        duties, trips = converter.dynamics.input, converter.spec.trips
        return SwitchingSimulator(
            circuit, converter.timing, start, duties, converter.reference, trips
        )
    return _LinearSimulator(converter, start)


class Clock(NamedTuple):
    """The PWM's timing in the simulator's ticks, in a form that compiled code can take."""

    ticks: int
    per_count: int
    delay: int
    centred: bool
    anchors: np.ndarray
    period: float
    has_diode: bool
    dead: int = 0
    shortest_pulse: int = 0
    shortest_gap: int = 0
    filtered: np.ndarray = np.zeros(0, np.int64)
    """The signals whose sensors have a filter. Those are the circuit's last states."""
    skews: np.ndarray = np.zeros(0, np.int64)
    """How long after the sampling instant each signal is read, in rising order."""
    stop: int = 2**62
    """When a stop that follows an early write turns the gates off."""


@njit(cache=True)
def run_sample(
    state: np.ndarray,
    signals: np.ndarray,
    tables: tuple[np.ndarray, np.ndarray, np.ndarray],
    clock: Clock,
    parts: NonlinearParts,
    before: np.ndarray,
    after: np.ndarray,
    v_in: float,
    record: np.ndarray,
    stopping: bool = False,
) -> None:
    """`Simulator.run`, which moves `state` and `signals` and fills `record`."""
    supply(state, signals, parts, v_in)
    for cycle, k in np.ndindex(len(record), len(signals)):
        record[cycle, 0, k], record[cycle, 1, k], record[cycle, 2, k] = 0.0, np.inf, -np.inf
    board = tables, clock, parts, np.empty((2, len(state))), np.empty((2, len(after)), np.int64)
    _drive(state, signals, *board, before, 0, clock.delay, record)
    end = len(record) * clock.ticks
    cut = min(clock.stop, end) if stopping else end
    _drive(state, signals, *board, after, clock.delay, cut, record)
    if cut < end:
        after = np.full_like(after, GATES_OFF)
        _drive(state, signals, *board, after, cut, end, record)
    for cycle, k in np.ndindex(len(record), len(signals)):
        record[cycle, 0, k] /= clock.period
    if len(clock.skews) and clock.skews[-1]:  # look ahead, to when each later channel is read
        ahead, read, start, countdown = state.copy(), signals.copy(), 0, parts.live[COUNTDOWN]
        unused = np.zeros((clock.skews[-1] // clock.ticks + 1, 3, len(signals)))
        for k, stop in enumerate(clock.skews):
            _drive(ahead, read, *board, after, start, stop, unused)
            signals[k], start = read[k], stop
        parts.live[COUNTDOWN] = countdown


@kernel
def supply(state: np.ndarray, signals: np.ndarray, parts: NonlinearParts, source: float) -> float:
    """Set the source's voltage. Returns the stage's input, which a blocking diode may hold up."""
    k, parts.live[SOURCE] = switching.input_index(state, signals), source
    state[k] = max(state[k], source) if len(parts.draws) else source
    return float(state[k])


@kernel
def _drive(
    state: np.ndarray,
    signals: np.ndarray,
    tables: tuple[np.ndarray, np.ndarray, np.ndarray],
    clock: Clock,
    parts: NonlinearParts,
    scratch: np.ndarray,
    edges: np.ndarray,
    compare: np.ndarray,
    start: int,
    stop: int,
    record: np.ndarray,
) -> None:
    """From one tick to another. `signals` are then what the sensors give.

    `scratch` and `edges` are room to work in.
    """
    ticks, rises, widths = clock.ticks, edges[0], edges[1]
    while start < stop:
        driven = compare[0] != GATES_OFF and parts.live[COUNTDOWN] != 0
        if not (driven or clock.has_diode):
            switching.coast(state, tables, ticks, start, stop, record, signals, parts, scratch)
            break
        for k in range(len(compare)):
            width = max(compare[k], 0) * clock.per_count
            width = ticks if ticks - width < clock.shortest_gap else width
            widths[k] = width if driven and width >= clock.shortest_pulse else 0
            rises[k] = clock.anchors[k] - widths[k] // 2 * clock.centred
        pulses, span = (clock.has_diode, ticks, rises, widths), (start, stop, record, signals)
        start = switching.advance(state, tables, *pulses, *span, clock.dead, parts, scratch)
    first = switching.input_index(state, signals) - len(clock.filtered)
    for k, signal in enumerate(clock.filtered):
        signals[signal] = state[first + k]


@kernel
def connect(state: np.ndarray, signals: np.ndarray, load: np.ndarray) -> float:
    """Put a `Load.row` on the output, but for its resistance. Returns the load's current."""
    state[-5], state[-4], state[-3] = load[1] / load[0], load[2], load[3]
    return signals[-1] / load[0] + switching.drawn(state, signals[-1])


class SwitchingSimulator:
    """Derived from the circuit's modes. The input voltage and load are held over each sample."""

    def __init__(
        self,
        circuit: Circuit,
        timing: Timing,
        start: np.ndarray,
        duties: np.ndarray,
        reference: float = 1.0,
        trips: Trips | None = None,
    ) -> None:
        """`reference` is the output that a sink or a load of constant power is made for."""
        self._circuit, self._timing = circuit, timing
        per_count, period = 2 * -(-_LEAST_TICKS // (2 * timing.counts)), timing.switching_period
        ticks = per_count * timing.counts
        shifts = np.arange(len(duties)) / len(duties) - timing.instant + timing.centred / 2
        anchors = np.rint(shifts * ticks).astype(np.int64)
        delay = round(timing.delay / period * ticks)
        times = np.maximum(timing.driver, (0, timing.dropped, 0))
        driver = (int(time / period * ticks + 1e-6) for time in times)
        self.clock = Clock(
            ticks,
            per_count,
            delay,
            timing.centred,
            anchors,
            period,
            circuit.has_diode,
            next(driver),
            next(driver),
            next(driver),
            np.flatnonzero(timing.filters),
            np.rint(np.array(timing.skews) / period * ticks).astype(np.int64),
            round(min(timing.delay + timing.judging, timing.period) / period * ticks),
        )
        self.parts = NonlinearParts.of(circuit, trips or Trips(), period / ticks)
        self._load, self._tables = circuit.load, self.tables(circuit.load)
        stored = np.linalg.solve(averaged(circuit, duties).c, start)
        whole = completed(circuit, stored, duties * stored[0].astype(bool), timing.filters)
        self.state = np.concatenate(
            [whole, [circuit.v_in, 1, 0], 0 * stored, [0, 0, 0, reference, 0]]
        )
        self.stored = self.state[: len(whole)]
        """A view of the circuit's own states."""
        self.signals = np.array(start, dtype=float)

    @property
    def tripped(self) -> bool:
        return bool(self.parts.live[COUNTDOWN] == 0)

    def settle_input(self, source: float, battery: float) -> None:
        """A battery has long since charged the input's capacitor, if a body diode lets it."""
        mode = self._circuit.mode([True] * (len(self.signals) - 1))
        feeds_back = not self._circuit.has_diode and mode.a[0, -1] != 0
        held = (battery - self._circuit.coasting_drop) * feeds_back
        self.state[switching.input_index(self.state, self.signals)] = max(source, held)

    def plug_in(self, farads: float) -> None:
        """An empty capacitor joins the output's, which shares its charge with it at once."""
        growth = 1 + farads / self._circuit.capacitance
        self._circuit = self._circuit.varied({"capacitance": growth})
        self._tables, first = self.tables(self._load), len(self.signals) - 1
        second = len(self._circuit.whole_mode([False] * first).a)
        self.stored[[first, second][: len(self._circuit.capacitors)]] /= growth

    def tables(self, load: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        ticks = self.clock.ticks
        return _mode_tables(
            self._circuit.replace(load=load), self.clock.period / ticks, ticks, self._timing.filters
        )

    def run(
        self,
        before: np.ndarray,
        after: np.ndarray,
        v_in: float,
        load: Drawn,
        stopping: bool = False,
    ) -> np.ndarray:
        row = load if isinstance(load, np.ndarray) else np.array([load, 0.0, 0, 0])
        if row[0] != self._load:
            self._load, self._tables = row[0], self.tables(row[0])
        connect(self.state, self.signals, row)
        record = np.empty((self._timing.cycles, 3, len(self.signals)))
        old, new = (np.asarray(compare, dtype=np.int64) for compare in (before, after))
        plant = self.state, self.signals, self._tables, self.clock, self.parts
        run_sample(*plant, old, new, float(v_in), record, stopping)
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

    def run(
        self,
        before: np.ndarray,
        after: np.ndarray,
        v_in: float,
        load: Drawn,
        stopping: bool = False,
    ) -> np.ndarray:
        for leg, compare in zip(self._legs, (before, after), strict=True):
            self.signals = leg.step(self.signals, self._port.physical(np.asarray(compare)))
        return np.tile(self.signals, (self._cycles, 3, 1))


def sampling_bias(converter: Converter, model: LinearModel | None = None) -> np.ndarray:
    """By how much ripple makes each sample exceed its signal's mean, in the steady state."""
    if (circuit := converter.circuit) is None or not converter.kind.modulated:
        return np.zeros(len(converter.states))
    model, circuit = model or converter.dynamics, circuit.replace(input_blocking=None)
    count, timing = len(model.state), converter.timing
    fine = replace(timing, period=timing.switching_period, cycles=1, counts=2**14, delay=0.0)
    compare = np.rint(model.input * fine.counts)

    def cycle(start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The period's mean, and by how much the sensors then read above the averaged signals."""
        plant = SwitchingSimulator(circuit, fine, start, model.input)
        if further := len(first := plant.stored.copy()) - count:  # make those states periodic
            ends = []
            for nudge in np.eye(further + 1, len(first), count) * np.abs(first).max():
                plant.stored[:] = first + nudge
                plant.run(compare, compare, circuit.v_in, circuit.load)
                ends.append((plant.stored - first - nudge)[count:] / np.abs(first).max())
            drift = np.array(ends[:-1]) - ends[-1]
            first[count:] -= np.linalg.solve(drift.T, ends[-1]) * np.abs(first).max()
            plant.stored[:] = first
        mean = plant.run(compare, compare, circuit.v_in, circuit.load)[0, 0]
        return mean, plant.signals - averaged(circuit, model.input).c @ plant.state[:count]

    # One period is affine in its start. Find the start whose period has the equilibrium as mean.
    steps = np.diag(1e-4 * converter.states.half_range)
    mean = cycle(model.state)[0]
    slopes = np.column_stack([cycle(model.state + step)[0] - mean for step in steps])
    start = model.state + steps @ np.linalg.lstsq(slopes, model.state - mean)[0]
    return start + cycle(start)[1] - model.state


def bias_slope(converter: Converter, ends: tuple[float, float] | None = None) -> float:
    """How the output's `sampling_bias` grows with the duty between two references, or 0.

    By default those are the ends of the tracked range.
    """
    if converter.circuit is None or "reference" not in converter.ranges:
        return 0.0
    low, high = (linearise(converter.circuit, end) for end in ends or converter.ranges["reference"])
    change = sampling_bias(converter, high)[-1] - sampling_bias(converter, low)[-1]
    if abs(change) <= 1e-3 * converter.output_scale:
        return 0.0
    return float(change / (high.input[0] - low.input[0]))
