"""The switched circuit's motion, exact between switching events.

Time is counted in ticks, and every PWM edge falls on one. Each mode's transition over 2^k ticks is
tabulated, so any interval is a few matrix products. The instant at which a diode blocks or conducts
again is found by bisection, to the tick.

The state vector is [x, v_in, 1, the load's current besides its resistor's, the signals' integral],
and then the `LOAD` entries, which no transition touches. A mode is the switches' bits, or the last
one: every switch off and the diodes blocking.
"""

import numpy as np
from scipy.linalg import expm

from plant.circuit.loads import POWER_OFF, POWER_ON, SINK_KNEE
from plant.circuit.modes import Circuit
from plant.circuit.parasitics import detailed_mode
from plant.simulation.compiling import inlined, kernel
from plant.simulation.nonlinear_parts import (
    COUNTDOWN,
    NonlinearParts,
    correct,
    has_tripped,
    is_near,
)

_LOOKS_PER_PERIOD = 16
"""Extremes and diode events are looked for at every edge, and at least this often."""

_CLOSE_LOOKS = 128
"""While body diodes conduct, and near a trip or in saturation."""

_HELD = 3
"""The entries from `v_in` on that a transition reads, but does not move."""

LOAD = 5
"""[a source's current, a sink's, a power, the reference, 1 while that power is constant]. What they
draw is held from one look to the next."""


def mode_tables(
    circuit: Circuit, tick: float, ticks: int, filters: tuple[float, ...] = ()
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Transitions [mode, k], signal matrices [mode], and di/dt with the diode conducting."""
    switches = len(circuit.input_units)
    modes = [
        detailed_mode(circuit, [bool(bits >> k & 1) for k in range(switches)], filters)
        for bits in range(2**switches)
    ]
    count, size = len(modes[0].a), sum(modes[0].c.shape)
    rates = np.zeros((len(modes) + 1, size, size))
    for rate, mode in zip(rates, [*modes, modes[0]], strict=True):
        rate[:count, : count + _HELD] = np.hstack([mode.a, mode.b])
        rate[count + _HELD :, : count + _HELD] = mode.c
    rates[-1, :switches] = 0
    powers = [expm(rates * tick)]
    while 2 ** len(powers) <= ticks:
        powers.append(powers[-1] @ powers[-1])
    return (
        np.stack(powers, axis=1),
        rates[:, count + _HELD :].copy(),
        rates[0, 0, : count + _HELD].copy(),
    )


@kernel
def advance(
    state: np.ndarray,
    tables: tuple[np.ndarray, np.ndarray, np.ndarray],
    has_diode: bool,
    period: int,
    rises: np.ndarray,
    widths: np.ndarray,
    start: int,
    stop: int,
    record: np.ndarray,
    now: np.ndarray,
    dead: int,
    parts: NonlinearParts,
    scratch: np.ndarray,
) -> int:
    """Move `state` from tick `start` to `stop`, and leave the final signals in `now`.

    Switch k is on for `widths[k]` ticks from `rises[k]` in each `period`. `record[cycle]` gathers
    each signal's integral, least and greatest value. For `dead` ticks after each edge both switches
    of a bridge are off, and the current's direction decides its path.

    The result is the tick that was reached, which is earlier if a trip turns the gates off.
    `scratch` has room for two states.
    """
    transitions, outputs, slope = tables
    blocked = len(transitions) - 1
    trial, before, tick = scratch[0], scratch[1], start
    armed, v_in = parts.live[COUNTDOWN] != 0, input_index(state, now)
    loaded, last = state[-5] != 0 or state[-4] != 0 or state[-3] != 0, -1
    look = int(np.log2(max(period // _LOOKS_PER_PERIOD, 1)))
    while tick < stop:
        mode, span = 0, min(stop - tick, period - tick % period, 1 << look)
        if parts.any:
            span = min(span, max(period // _CLOSE_LOOKS, 1)) if is_near(parts, state, now) else span
            span = min(span, int(parts.live[COUNTDOWN])) if parts.live[COUNTDOWN] > 0 else span
        for k in range(len(rises)):
            since = (tick - rises[k]) % period
            on = since < widths[k]
            span = min(span, (widths[k] if on else period) - since)
            waiting = dead - (since if on else since - widths[k])
            if waiting > 0 and 0 < widths[k] < period:
                on, span = state[k] < 0, min(span, waiting)
            mode |= on << k
        watched = has_diode and mode == 0
        if watched and state[0] <= 0:
            state[0] = 0.0
            mode = 0 if _dot(slope, state) > 0 else blocked
        cycle, done = tick // period, 0
        if loaded or mode != last:
            _draw(outputs, mode, state, now)
            _observe(outputs, mode, state, now, record, cycle)
        for i in range(v_in, v_in + _HELD):
            trial[i] = state[i]
        for i in range(len(slope) * parts.any):
            before[i] = state[i]
        for power in range(look, -1, -1):
            if done + (1 << power) <= span:
                for i in range(v_in):
                    trial[i] = _next(transitions, mode, power, i, state, v_in + _HELD)
                event = watched and (_dot(slope, trial) > 0 if mode == blocked else trial[0] < 0)
                if not event or power == 0:
                    _accept(transitions, mode, power, trial, state, v_in)
                    done += 1 << power
                if done == span:
                    break
        if parts.any:
            correct(parts, before, state, mode, done, v_in)
        if watched and state[0] < 0:
            state[0] = 0.0
        _observe(outputs, mode, state, now, record, cycle)
        _gather(state, record, cycle)
        tick += done
        last = -1 if tick == (cycle + 1) * period else mode
        if parts.any and armed and has_tripped(parts, state, now, done):
            break
    return tick


@kernel
def coast(
    state: np.ndarray,
    tables: tuple[np.ndarray, np.ndarray, np.ndarray],
    period: int,
    start: int,
    stop: int,
    record: np.ndarray,
    now: np.ndarray,
    parts: NonlinearParts,
    scratch: np.ndarray,
) -> None:
    """`advance` for half bridges with both switches off, whose body diodes conduct.

    A forward current takes the off position's path, and a reverse one the on position's. Either
    stops at zero, which is looked for in short steps once it is near.
    """
    transitions, outputs, _ = tables
    phases, blocked = len(now) - 1, len(transitions) - 1
    before, tick, used = scratch[0], start, len(state) - LOAD
    while tick < stop:
        mode, forward = 0, 0
        for k in range(phases):
            still, drop = state[k] == 0, parts.coasting[k, k]
            reverses = still and _next(transitions, 1 << k, 0, k, state, used) < -drop
            mode |= (state[k] < 0 or reverses) << k
            rises = still and _next(transitions, 0, 0, k, state, used) > drop
            forward |= (state[k] > 0 or rises) << k
        flowing = mode or forward
        mode = mode if flowing else blocked
        span = min(stop - tick, period - tick % period)
        _draw(outputs, mode, state, now)
        near = parts.any
        for k in range(phases):
            move = (
                abs(_next(transitions, mode, 0, k, state, used) - state[k]) + parts.coasting[k, k]
            )
            near = near or abs(state[k]) < move * period
        looks = _CLOSE_LOOKS if near else _LOOKS_PER_PERIOD // 2
        power = int(np.log2(min(span, max(period // looks, 1)) if flowing else span))
        for i in range(len(state)):
            before[i] = state[i]
        for i in range(len(state) - LOAD):
            state[i] = _next(transitions, mode, power, i, before, used)
        for k in range(phases if flowing else 0):
            for i in range(phases):
                direction = (forward >> k & 1) - (mode >> k & 1)
                state[i] -= direction * parts.coasting[i, k] * (1 << power)
        if parts.any:
            correct(parts, before, state, mode, 1 << power, input_index(state, now))
        for k in range(phases):
            if flowing and mode >> k & 1:
                state[k] = min(state[k], 0.0)
            else:
                state[k] = max(state[k], 0.0) if forward >> k & 1 else 0.0
        _observe(outputs, mode, state, now, record, tick // period)
        _gather(state, record, tick // period)
        tick += 1 << power
        if parts.any:
            has_tripped(parts, state, now, 1 << power)


@inlined
def input_index(state: np.ndarray, signals: np.ndarray) -> int:
    """The place of `v_in` in the state."""
    return len(state) - LOAD - len(signals) - _HELD


@inlined
def drawn(state: np.ndarray, v_out: float) -> float:
    """What the `LOAD` entries draw at that output."""
    source, sink, power, reference = state[-5], state[-4], state[-3], state[-2]
    share = v_out / reference
    state[-1] = share > (POWER_OFF if state[-1] else POWER_ON)
    current = sink * min(max(share / SINK_KNEE, -1), 1)
    current += power / abs(reference) * (1 / share if state[-1] else share)
    return np.sign(reference) * current - source


@inlined
def _draw(outputs: np.ndarray, mode: int, state: np.ndarray, now: np.ndarray) -> None:
    state[-LOAD - len(now) - 1] = drawn(state, _signal(outputs, mode, len(now) - 1, state))


@inlined
def _gather(state: np.ndarray, record: np.ndarray, cycle: int) -> None:
    first = len(state) - LOAD - record.shape[2]
    for i in range(record.shape[2]):
        record[cycle, 0, i] += state[first + i]
        state[first + i] = 0.0


@inlined
def _observe(
    outputs: np.ndarray,
    mode: int,
    state: np.ndarray,
    now: np.ndarray,
    record: np.ndarray,
    cycle: int,
) -> None:
    for i in range(len(now)):
        now[i] = _signal(outputs, mode, i, state)
        record[cycle, 1, i] = min(record[cycle, 1, i], now[i])
        record[cycle, 2, i] = max(record[cycle, 2, i], now[i])


@inlined
def _signal(outputs: np.ndarray, mode: int, row: int, state: np.ndarray) -> float:
    total = 0.0
    for k in range(outputs.shape[2] - outputs.shape[1]):
        total += outputs[mode, row, k] * state[k]
    return total


@inlined
def _accept(
    transitions: np.ndarray, mode: int, power: int, moved: np.ndarray, state: np.ndarray, count: int
) -> None:
    """Take the circuit's `count` states from `moved`, and add that step to the integrals."""
    for i in range(count + _HELD, transitions.shape[2]):
        state[i] += _next(transitions, mode, power, i, state, count + _HELD)
    for i in range(count):
        state[i] = moved[i]


@inlined
def _next(
    transitions: np.ndarray, mode: int, power: int, row: int, state: np.ndarray, columns: int
) -> float:
    total = 0.0
    for k in range(columns):
        total += transitions[mode, power, row, k] * state[k]
    return total


@inlined
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total
