"""A controller and a simulated converter in a loop, joined only by ADC codes and compare values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numba import njit, typeof

from evaluate.simulation.adc import Adc, adc_for, sense
from firmware.status import OFF, TRIPPED
from plant.circuit.loads import OPEN_CIRCUIT
from plant.circuit.modes import Circuit
from plant.converter import Converter
from plant.models.averaging import linearise, unpowered_state
from plant.scenarios.schedules import Schedule
from plant.signals import Port
from plant.simulation.linear_plant import Course, LinearPlant
from plant.simulation.nonlinear_parts import COUNTDOWN, NonlinearParts
from plant.simulation.simulator import (
    GATES_OFF,
    Clock,
    SwitchingSimulator,
    connect,
    run_sample,
    sampling_bias,
    supply,
)

Step = Callable[[np.ndarray], np.ndarray]
"""From a row of input codes to the compare values; then the status, and the early compare values,
if it has them."""


@dataclass(frozen=True, eq=False)
class Controller:
    """`start` gives the step function of a freshly initialised controller with these `inputs`.

    `native` gives the same as a C function and its state, which lets the whole loop run compiled.
    A slow controller is given `patience` times the lead-in, so that it too starts settled.
    """

    inputs: Port
    start: Callable[[], Step]
    native: Callable[[], tuple[Any, np.ndarray]] | None = None
    patience: int = 1
    converter: Converter | None = None
    """The one with its own rate and delay, if those are not the design's."""
    limited: Callable[[int], "Controller"] | None = None
    """The same with its current limit set to so many milliamperes, if it can be."""


@dataclass(frozen=True, eq=False)
class Trace:
    """A row for each switching period, and a column for each state or input, in SI units.

    `mean` is the period's average. `low` and `high` are its extremes, with ripple.
    """

    time: np.ndarray
    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray
    inputs: np.ndarray
    reference: np.ndarray
    status: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    acting: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    steady: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    """For a plant of matrices, [x, u, measured disturbances]: when each input began to act, and
    where the references and those disturbances would have it rest."""

    def along(self, rows: np.ndarray, *, with_inputs: bool) -> np.ndarray:
        """Each of the rows on those. One with no inputs in it is taken at the periods' ends."""
        states = self.mean.shape[1]
        points = self.acting if with_inputs else np.hstack([self.mean, self.acting[:, states:]])
        return np.asarray(points @ rows.T)


class _Log(NamedTuple):
    """Row k + 1 of `gates` is what sample k makes the switches do, with `injected[k]` added."""

    records: np.ndarray
    gates: np.ndarray
    status: np.ndarray
    injected: np.ndarray
    writes_early: bool


class _Bench(NamedTuple):
    """`board` is the start of `run_sample`'s arguments. `off` has the status bits that stop it."""

    board: tuple[np.ndarray, np.ndarray, Any, Clock, NonlinearParts]
    adc: Adc
    v_in: np.ndarray
    load: np.ndarray
    off: int
    log: _Log


def simulate(
    converter: Converter,
    controller: Controller,
    plan: Schedule,
    *,
    parts: Circuit | None = None,
    seed: int = 0,
    heeds_off: bool = True,
    injected: np.ndarray | None = None,
    factors: Mapping[str, float] = {},
) -> Trace:
    """Run one scenario. `parts` are the circuit's real values, if they differ from the spec's.

    Unless the caller `heeds_off`, it writes the compare values whatever the status says. For each
    sample, `injected` has counts that are added to them on their way to the timer. `factors`
    has those of the sensors that are off, as `monte_carlo.tolerances` names them.
    """
    if plan.current_limit and controller.limited:
        controller = controller.limited(round(1e3 * plan.current_limit))
    plan = replace(plan, lead_in=controller.patience * plan.lead_in)
    order = np.concatenate([np.zeros(plan.lead_in, dtype=int), np.arange(len(plan.reference))])
    adc = adc_for(converter, controller.inputs, plan, order, seed, factors)
    timing, off = converter.timing, OFF * heeds_off
    records = np.empty((len(order), timing.cycles, 3, len(converter.states)))
    status, added = np.zeros((2, len(order)), np.int64)
    added[plan.lead_in :] = 0 if injected is None else injected
    gates = np.zeros((len(order) + 1, len(converter.inputs)), np.int64)
    log, further = _Log(records, gates, status, added, timing.writes_early), {}
    if circuit := parts or converter.circuit:
        _run_circuit(converter, controller, plan, circuit, order, adc, off, log)
    else:
        further = _run_matrices(converter, controller.start(), plan, order, adc, log)

    mean, least, most = records[plan.lead_in :].reshape(-1, *records.shape[2:]).transpose(1, 0, 2)
    compares = log.gates[plan.lead_in + 1 :].clip(0).repeat(timing.cycles, axis=0)
    return Trace(
        timing.switching_period * (np.arange(len(mean)) + 0.5),
        mean,
        least,
        most,
        converter.pwm.physical(compares),
        plan.reference.repeat(timing.cycles),
        log.status[plan.lead_in :].repeat(timing.cycles),
        **{key: x[plan.lead_in :].repeat(timing.cycles, axis=0) for key, x in further.items()},
    )


def _run_circuit(
    converter: Converter,
    controller: Controller,
    plan: Schedule,
    circuit: Circuit,
    order: np.ndarray,
    adc: Adc,
    off: int,
    log: _Log,
) -> None:
    nominal, timing = converter.power_stage, converter.timing
    v_in, heavier = plan.v_in[order] * circuit.v_in / nominal.v_in, nominal.load / circuit.load
    load = plan.rows[order] * [1 / heavier, 1, heavier, heavier]
    # At its own voltage a battery draws nothing.
    first_load = OPEN_CIRCUIT if plan.charge and load[0, 1] else plan.load[0] / heavier
    at_first = circuit.replace(v_in=v_in[0], load=first_load)
    start, log.gates[:] = _starting_point(converter, at_first, plan)
    duties, trips = converter.dynamics.input, converter.spec.trips
    plant = SwitchingSimulator(at_first, timing, start, duties, converter.reference, trips)
    plant.settle_input(v_in[0], plan.charge * bool(load[0, 1]))
    plugged = plan.plug_in and plan.lead_in + round(plan.plug_in.at / timing.period)
    changes = {0, *np.flatnonzero(np.diff(load[:, 0])) + 1, plugged or 0, len(order)}
    if controller.native:
        run = partial(_run_native, *controller.native())
    else:
        run = partial(_run_in_python, controller.start())
    for first, last in pairwise(sorted(changes)):
        if plan.plug_in and first == plugged:
            plant.plug_in(plan.plug_in.capacitance)
        board = plant.state, plant.signals, plant.tables(load[first, 0]), plant.clock, plant.parts
        run(_Bench(board, adc, v_in, load, off, log), first, last)


def _run_matrices(
    converter: Converter, step: Step, plan: Schedule, order: np.ndarray, adc: Adc, log: _Log
) -> dict[str, np.ndarray]:
    """Returns the further fields of its `Trace`."""
    course, count = Course.of(converter, plan), len(converter.states)
    plant, (codes, pwm) = (
        LinearPlant(converter, course.first_state(converter, plan)),
        _room(adc, log),
    )
    resting = course.steady[0, count : count + len(converter.inputs)]
    log.gates[:] = converter.pwm.codes(converter.idle_input if plan.from_rest else resting)
    for k, sample in enumerate(order):
        sense(adc, k, plant.state, 0.0, 0.0, codes)
        log.status[k] = _unpack(step(codes.astype(np.int64)), pwm)
        log.gates[k + 1] = pwm[: len(resting)] + log.injected[k]
        outside = course.tracked[sample], course.unmeasured[sample]
        log.records[k] = plant.run(log.gates[k], log.gates[k + 1], *outside)
    return {"acting": np.array(plant.acting), "steady": course.steady[order]}


def _run_in_python(step: Step, bench: _Bench, first: int, last: int) -> None:
    codes, pwm = _room(bench.adc, bench.log)
    arguments = bench, first, last, pwm, codes
    # Numba would take longer to find the arguments' types than to simulate a sample.
    advance = _advance.compile((*map(typeof, arguments), typeof(first)))
    advance(*arguments, first - 1)
    for k in range(first, last):
        bench.log.status[k] = _unpack(step(codes.astype(np.int64)), pwm)
        advance(*arguments, k)


def _unpack(results: np.ndarray, pwm: np.ndarray) -> int:
    """Fill in the compare values and the early ones from a `Step`'s results. Returns the status."""
    phases = len(pwm) // 2
    pwm[:phases] = results[:phases]
    pwm[phases:] = results[phases + 1 :] if len(results) > phases + 1 else GATES_OFF
    return int(results[phases]) if len(results) > phases else 0


@njit(cache=True)
def _room(adc: Adc, log: _Log) -> tuple[np.ndarray, np.ndarray]:
    """For a step's input codes, and for its compare values and then its early ones."""
    return np.zeros(len(adc.low), np.int32), np.full(2 * log.gates.shape[1], GATES_OFF, np.int32)


@njit(cache=True)
def _run_native(function: Any, memory: np.ndarray, bench: _Bench, first: int, last: int) -> None:
    codes, pwm = _room(bench.adc, bench.log)
    for k in range(first - 1, last):
        if k >= first:
            bench.log.status[k] = function(memory.ctypes, codes.ctypes, pwm.ctypes)
        _advance(bench, first, last, pwm, codes, k)


@njit(cache=True)
def _advance(
    bench: _Bench, first: int, last: int, pwm: np.ndarray, codes: np.ndarray, k: int
) -> None:
    """Run sample k and read the `codes` of the next, as far as those lie from `first` to `last`."""
    (state, signals, _, _, parts), log = bench.board, bench.log
    if k >= first:
        after, stopping = _gate(log, k, pwm, bench.off), bool(log.status[k] & bench.off)
        run_sample(*bench.board, log.gates[k], after, bench.v_in[k], log.records[k], stopping)
        if parts.live[COUNTDOWN] == 0:
            log.status[k] |= TRIPPED | OFF
    if k + 1 < last:
        drawn = connect(state, signals, bench.load[k + 1])
        fed = supply(state, signals, parts, bench.v_in[k + 1])
        sense(bench.adc, k + 1, signals, drawn, fed, codes)


@njit(cache=True)
def _gate(log: _Log, k: int, pwm: np.ndarray, off: int) -> np.ndarray:
    """Log what sample k makes the switches do, and return what they do until the next sample.

    A writes_early handler has written the early compare values by the time that it knows of a stop.
    """
    phases, stopping = log.gates.shape[1], log.status[k] & off
    for phase in range(phases):
        log.gates[k + 1, phase] = GATES_OFF if stopping else pwm[phase] + log.injected[k]
    return pwm[phases:].astype(np.int64) if stopping and log.writes_early else log.gates[k + 1]


def _starting_point(
    converter: Converter, circuit: Circuit, plan: Schedule
) -> tuple[np.ndarray, np.ndarray]:
    """The signals, and the compare values. The gates are off until the first new ones act."""
    idle, still = converter.pwm.codes(converter.idle_input), np.zeros(len(converter.states))
    if not plan.from_rest and not plan.charge:  # a battery is charged from its own voltage
        rest = linearise(circuit, plan.reference[0], "scenarios")
        ripple = sampling_bias(converter, rest) if converter.kind.sampled_data else 0
        return rest.state + ripple, converter.pwm.codes(rest.input)
    start = still if plan.discharged else unpowered_state(circuit)
    if abs(plan.charge) > abs(start[-1]):
        start = np.append(still[:-1], plan.charge)
    return start, np.full_like(idle, GATES_OFF)
