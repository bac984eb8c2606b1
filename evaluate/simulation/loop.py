"""A controller and a simulated converter in a loop, joined only by ADC codes and compare values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numba import njit, typeof

from evaluate.simulation.adc import Adc, adc_for, sense
from firmware.status import OFF, TRIPPED
from plant.circuit.modes import Circuit
from plant.converter import Converter
from plant.models.averaging import linearise, unpowered_state
from plant.scenarios.schedules import Schedule
from plant.signals import Port
from plant.simulation.nonlinear_parts import COUNTDOWN, NonlinearParts
from plant.simulation.simulator import (
    GATES_OFF,
    Clock,
    Simulator,
    SwitchingSimulator,
    connect,
    run_sample,
    sampling_bias,
    simulator,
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
    timing, circuit, nominal = converter.timing, parts or converter.circuit, converter.circuit
    order = np.concatenate([np.zeros(plan.lead_in, dtype=int), np.arange(len(plan.reference))])
    v_in, load, heavier = plan.v_in[order].astype(float), plan.rows[order], 1.0
    if circuit and nominal:
        v_in, heavier = v_in * circuit.v_in / nominal.v_in, nominal.load / circuit.load
        load *= [1 / heavier, 1, heavier, heavier]
    at_first = circuit and circuit.replace(v_in=v_in[0], load=plan.load[0] / heavier)
    start, gates = _starting_point(converter, at_first, plan)
    plant, off = simulator(converter, start, at_first), OFF * heeds_off
    adc = adc_for(converter, controller.inputs, plan, order, seed, factors)
    records = np.empty((len(order), timing.cycles, 3, len(start)))
    status, added = np.zeros((2, len(order)), np.int64)
    added[plan.lead_in :] = 0 if injected is None else injected
    log = _Log(records, np.tile(gates, (len(order) + 1, 1)), status, added, timing.writes_early)

    switched = plant if isinstance(plant, SwitchingSimulator) else None
    if switched:
        switched.settle_input(v_in[0], plan.charge * bool(load[0, 1]))
    plugged = plan.plug_in and plan.lead_in + round(plan.plug_in.at / timing.period)
    changes = {0, *np.flatnonzero(np.diff(load[:, 0])) + 1, plugged or 0, len(order)}
    native = controller.native() if controller.native and switched else None
    step = None if native else controller.start()
    for first, last in pairwise(sorted(changes)):
        if switched and plan.plug_in and first == plugged:
            switched.plug_in(plan.plug_in.capacitance)
        if switched:
            tables = switched.tables(load[first, 0])
            board = switched.state, switched.signals, tables, switched.clock, switched.parts
            bench = _Bench(board, adc, v_in, load, off, log)
            if native:
                _run_native(*native, bench, first, last)
            elif step:
                _run_in_python(step, bench, first, last)
        elif step:
            _run_unswitched(step, plant, adc, off, log, range(first, last))

    mean, least, most = records[plan.lead_in :].reshape(-1, 3, len(start)).transpose(1, 0, 2)
    compares = log.gates[plan.lead_in + 1 :].clip(0).repeat(timing.cycles, axis=0)
    return Trace(
        timing.switching_period * (np.arange(len(mean)) + 0.5),
        mean,
        least,
        most,
        converter.pwm.physical(compares),
        plan.reference.repeat(timing.cycles),
        log.status[plan.lead_in :].repeat(timing.cycles),
    )


def _run_unswitched(
    step: Step, plant: Simulator, adc: Adc, off: int, log: _Log, samples: range
) -> None:
    codes, pwm = _room(adc, log)
    for k in samples:
        sense(adc, k, plant.signals, 0.0, 0.0, codes)
        log.status[k] = _unpack(step(codes.astype(np.int64)), pwm)
        log.records[k] = plant.run(log.gates[k], _gate(log, k, pwm, off), 0.0, 0.0)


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
    converter: Converter, circuit: Circuit | None, plan: Schedule
) -> tuple[np.ndarray, np.ndarray]:
    """The signals, and the compare values. The gates are off until the first new ones act."""
    idle, still = converter.pwm.codes(converter.idle_input), np.zeros(len(converter.states))
    if circuit is None:
        rest = converter.dynamics
        if plan.from_rest:
            return still if plan.discharged else converter.start_up, idle
        return rest.state, converter.pwm.codes(rest.input)
    if not plan.from_rest and not plan.charge:  # a battery is charged from its own voltage
        rest = linearise(circuit, plan.reference[0], "scenarios")
        ripple = sampling_bias(converter, rest) if converter.kind.sampled_data else 0
        return rest.state + ripple, converter.pwm.codes(rest.input)
    start = still if plan.discharged else unpowered_state(circuit)
    if abs(plan.charge) > abs(start[-1]):
        start = np.append(still[:-1], plan.charge)
    return start, np.full_like(idle, GATES_OFF)
