"""The switched circuit's motion, exact between switching events.

Time is counted in ticks, and every PWM edge falls on one. Each mode's transition over 2^k ticks is
tabulated, so any interval is a few matrix products. The instant at which a diode blocks or conducts
again is found by bisection, to the tick.

The state vector is [x, v_in, 1, the load's current besides its resistor's, the signals' integral],
and then the `LOAD` entries, which no transition touches. A mode is the switches' bits, or the last
one: every switch off and the diodes blocking.
"""

import numpy as np
from numba import njit
from scipy.linalg import expm

from plant.circuit.loads import POWER_OFF, POWER_ON, SINK_KNEE
from plant.circuit.modes import Circuit
from plant.circuit.parasitics import detailed_mode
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

LOAD = 5
"""[a source's current, a sink's, a power, the reference, 1 while that power is constant]. What they
draw is held from one look to the next."""

# The inner loops index whole arrays, as counting the references of a slice costs more than its use.
_kernel = njit(cache=True, error_model="numpy")
_inlined = njit(cache=True, error_model="numpy", forceinline=True)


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
        rate[:count, : count + 3] = np.hstack([mode.a, mode.b])
        rate[count + 3 :, : count + 3] = mode.c
    rates[-1, :switches] = 0
    powers = [expm(rates * tick)]
    while 2 ** len(powers) <= ticks:
        powers.append(powers[-1] @ powers[-1])
    return np.stack(powers, axis=1), rates[:, count + 3 :].copy(), rates[0, 0].copy()


@_kernel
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
) -> int:
    """Move `state` from tick `start` to `stop`, and leave the final signals in `now`.

    Switch k is on for `widths[k]` ticks from `rises[k]` in each `period`. `record[cycle]` gathers
    each signal's integral, least and greatest value. For `dead` ticks after each edge both switches
    of a bridge are off, and the current's direction decides its path.

    The result is the tick that was reached, which is earlier if a trip turns the gates off.
    """
    transitions, outputs, slope = tables
    blocked = len(transitions) - 1
    trial, before, tick = np.empty(len(slope)), np.empty(len(slope)), start
    armed, v_in = parts.live[COUNTDOWN] != 0, input_index(state, now)
    between_looks = 1 << int(np.log2(max(period // _LOOKS_PER_PERIOD, 1)))
    while tick < stop:
        mode, span = 0, min(stop - tick, period - tick % period, between_looks)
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
        _draw(outputs, mode, state, now)
        _observe(outputs, mode, state, now, record, cycle)
        for i in range(len(before) * parts.any):
            before[i] = state[i]
        for power in range(transitions.shape[1] - 1, -1, -1):
            if done + (1 << power) <= span:
                for i in range(len(trial)):
                    trial[i] = _next(transitions, mode, power, i, state)
                event = watched and (_dot(slope, trial) > 0 if mode == blocked else trial[0] < 0)
                if not event or power == 0:
                    for i in range(len(trial)):
                        state[i] = trial[i]
                    done += 1 << power
        if parts.any:
            correct(parts, before, state, mode, done, v_in)
        if watched and state[0] < 0:
            state[0] = 0.0
        _observe(outputs, mode, state, now, record, cycle)
        _gather(state, record, cycle)
        tick += done
        if parts.any and armed and has_tripped(parts, state, now, done):
            break
    return tick


@_kernel
def coast(
    state: np.ndarray,
    tables: tuple[np.ndarray, np.ndarray, np.ndarray],
    period: int,
    start: int,
    stop: int,
    record: np.ndarray,
    now: np.ndarray,
    parts: NonlinearParts,
) -> None:
    """`advance` for half bridges with both switches off, whose body diodes conduct.

    A forward current takes the off position's path, and a reverse one the on position's. Either
    stops at zero, which is looked for in short steps.
    """
    transitions, outputs, _ = tables
    phases, blocked = len(now) - 1, len(transitions) - 1
    before, tick = np.empty(len(state)), start
    while tick < stop:
        mode, forward = 0, 0
        for k in range(phases):
            still, drop = state[k] == 0, parts.coasting[k, k]
            reverses = still and _next(transitions, 1 << k, 0, k, state) < -drop
            mode |= (state[k] < 0 or reverses) << k
            forward |= (state[k] > 0 or (still and _next(transitions, 0, 0, k, state) > drop)) << k
        flowing = mode or forward
        mode = mode if flowing else blocked
        span = min(stop - tick, period - tick % period)
        power = int(np.log2(min(span, max(period // _CLOSE_LOOKS, 1)) if flowing else span))
        _draw(outputs, mode, state, now)
        for i in range(len(state)):
            before[i] = state[i]
        for i in range(len(state) - LOAD):
            state[i] = _next(transitions, mode, power, i, before)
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


@_inlined
def input_index(state: np.ndarray, signals: np.ndarray) -> int:
    """The place of `v_in` in the state."""
    return len(state) - LOAD - len(signals) - 3


@_kernel
def drawn(state: np.ndarray, v_out: float) -> float:
    """What the `LOAD` entries draw at that output."""
    source, sink, power, reference = state[-5], state[-4], state[-3], state[-2]
    share = v_out / reference
    state[-1] = share > (POWER_OFF if state[-1] else POWER_ON)
    current = sink * min(max(share / SINK_KNEE, -1), 1)
    current += power / abs(reference) * (1 / share if state[-1] else share)
    return np.sign(reference) * current - source


@_inlined
def _draw(outputs: np.ndarray, mode: int, state: np.ndarray, now: np.ndarray) -> None:
    state[-LOAD - len(now) - 1] = drawn(state, _signal(outputs, mode, len(now) - 1, state))


@_inlined
def _gather(state: np.ndarray, record: np.ndarray, cycle: int) -> None:
    first = len(state) - LOAD - record.shape[2]
    for i in range(record.shape[2]):
        record[cycle, 0, i] += state[first + i]
        state[first + i] = 0.0


@_inlined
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


@_inlined
def _signal(outputs: np.ndarray, mode: int, row: int, state: np.ndarray) -> float:
    total = 0.0
    for k in range(outputs.shape[2]):
        total += outputs[mode, row, k] * state[k]
    return total


@_inlined
def _next(transitions: np.ndarray, mode: int, power: int, row: int, state: np.ndarray) -> float:
    total = 0.0
    for k in range(transitions.shape[3]):
        total += transitions[mode, power, row, k] * state[k]
    return total


@_inlined
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total
