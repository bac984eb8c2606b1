"""The controllers that an engineer would otherwise flash: a cascaded PI, and a type III.

Both are one routine in floating point, which runs compiled in the simulated loop. Both have a ramp,
feed-forward of whatever voltages are measured, anti-windup, and pulse skipping behind a diode. The
cascade also feeds forward the current that its ramp takes.
"""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numba import carray, cfunc, njit, types

from evaluate.simulation.loop import Controller, Step
from plant.envelope import Envelope
from plant.models.feedback import System
from plant.models.small_signal import OperatingPoint
from plant.models.tracking import is_reference
from plant.signals import Port
from plant.simulation.simulator import sampling_bias

_SKIP = 1.02
"""Behind a diode, no pulse is given while the output is this many times its reference."""

_TUSTIN = np.array([[4, -8, 4], [2, 0, -2], [1, 2, 1]])
"""s^2, s and 1, times (1 + 1 / z)^2, in powers of 1 / z."""

_PHASES = 4
_V_OUT, _V_IN, _REFERENCE = range(_PHASES, _PHASES + 3)

_MEMORY = np.dtype(
    [
        ("phases", "i8"),
        ("cascade", "i8"),
        ("diode", "i8"),
        ("tracking", "i8"),
        ("running", "i8"),
        ("channel", "i8", _PHASES + 3),
        ("scale", "f8", _PHASES + 3),
        ("offset", "f8", _PHASES + 3),
        ("sign", "f8"),
        ("slope", "f8"),
        ("ramp", "f8"),
        ("charging", "f8"),
        ("integral_gain", "f8"),
        ("integral", "f8"),
        ("numerator", "f8", 3),
        ("denominator", "f8", 3),
        ("filter", "f8", 2),
        ("demands", "f8", 2),
        ("carrying", "f8", _PHASES),
        ("inner_gain", "f8", (_PHASES, _PHASES)),
        ("inner_zero", "f8"),
        ("inner", "f8", _PHASES),
        ("forward", "f8", 3),
        ("duty_gain", "f8", 3),
        ("rest", "f8"),
        ("counts", "f8"),
        ("compares", "f8", 2),
    ]
)


@dataclass(frozen=True, eq=False)
class Gains:
    """The voltage loop is an integrator, beside a second-order filter in powers of 1 / z.

    It demands a current of an inner PI for each phase; or, with no `inner` loop, a duty. `inner`
    is the share of its error that such a PI's proportional part removes in a sample, and its zero.
    """

    integral: float
    numerator: np.ndarray
    denominator: np.ndarray
    inner: tuple[float, float] | None = None


@dataclass(frozen=True)
class Start:
    """`ramp` is the time to the nominal reference. At a limit the voltage loop's integrator stops;
    or, if `tracking`, it takes the value that puts the loop's output on that limit."""

    ramp: float
    tracking: bool


def cascade(envelope: Envelope, settings: np.ndarray) -> Gains:
    """From the rate and the zero of the voltage loop, and then of the current loop, per sample."""
    outer, outer_zero, inner, inner_zero = settings
    gain = outer * envelope.circuit.capacitance / envelope.converter.timing.period
    gain /= envelope.feed.sum()
    return Gains(gain * outer_zero, np.array([gain, 0, 0]), np.eye(3)[0], (inner, inner_zero))


def type_three(envelope: Envelope, settings: np.ndarray) -> Gains:
    """From an integrator's rate, two zeros and two poles, in radians a sample, by Tustin's rule."""
    rate, first, second, *poles = settings
    model = envelope.converter.dynamics
    rate /= abs(np.linalg.lstsq(model.a, model.b.sum(axis=1))[0][-1])
    lead, lag = (np.array([1, a + b, a * b]) / (a * b) for a, b in ((first, second), poles))
    # rate lead / (s lag) is rate / s, and the rest. Tustin's 1 / s is the running sum less a half.
    rest = rate * np.roll(lead - lag, 1)
    numerator, denominator = np.array([rest, lag]) @ _TUSTIN / (lag @ _TUSTIN[:, 0])
    return Gains(rate, numerator - rate / 2 * denominator, denominator)


def small_signal(envelope: Envelope, gains: Gains, point: OperatingPoint) -> System:
    """From the sensors to the duties."""
    converter, count = envelope.converter, len(point.duties)
    rows = np.split(np.eye(2 * count + 6), np.cumsum([1, 2, count, count, 1, 1]))
    (integral,), (first, second), inner, currents, (v_out,), (v_in,), _ = rows
    error, (b0, b1, b2), (_, a1, a2) = -envelope.sign * v_out, gains.numerator, gains.denominator
    integral, filtered = integral + gains.integral * error, b0 * error + first
    memory = [integral, b1 * error - a1 * filtered + second, b2 * error - a2 * filtered]
    voltages = np.array([v_out * bool(gains.inner), v_in * ("v_in" in converter.tracked.names)])
    felt = np.tile(integral + filtered, (count, 1))
    if gains.inner:
        felt = gains.inner[0] * _duty_per_ampere(envelope) @ (_carrying(envelope) * felt - currents)
        memory.append(inner := inner + gains.inner[1] * felt)
        felt = felt + inner
    else:
        memory.append(0 * inner)
    forward, slopes = _feed_forward(envelope)
    seen = point.circuit.v_in if "v_in" in converter.tracked.names else envelope.circuit.v_in
    swing = np.outer(point.duties - converter.dynamics.input, slopes[:2] @ voltages)
    duties = (felt + forward[:2] @ voltages - swing) / (slopes @ [point.reference, seen, 1])
    return System.of(np.vstack(memory), duties, converter.timing.period)


def controller(port: Port, initial: Callable[[], np.ndarray]) -> Controller:
    """It reads the codes of `port`, and starts from a new `initial_memory`."""

    def fresh() -> Step:
        memory = initial()
        pwm = np.zeros(memory["phases"][0], np.int32)

        def step(codes: np.ndarray) -> np.ndarray:
            _step(memory, codes.astype(np.int32), pwm)
            return pwm.copy()

        return step

    return Controller(port, fresh, lambda: (_pointer(), initial().view(np.int32)), patience=3)


def _carrying(envelope: Envelope) -> np.ndarray:
    """A column that is 1 for each current that feeds the output."""
    return (envelope.feed > 0)[:, None] * 1.0


@lru_cache(8)
def _duty_per_ampere(envelope: Envelope) -> np.ndarray:
    converter = envelope.converter
    return np.linalg.inv(converter.dynamics.b[:-1] * converter.timing.period)


@lru_cache(8)
def _feed_forward(envelope: Envelope) -> tuple[np.ndarray, np.ndarray]:
    """The duty that keeps the currents still exceeds the nominal one by the ratio of these two
    functions of [v_out, v_in, 1]."""
    model, feed = envelope.converter.dynamics, envelope.feed
    drives = np.column_stack([model.a[:-1, -1], envelope.effects["v_in"][:-1]])
    forward, duty_gain = -feed @ drives / (feed @ model.b[:-1]).sum(), envelope.duty_gain[-3:-1]
    nominal = [model.state[-1], envelope.circuit.v_in]
    return np.append(forward, -forward @ nominal), np.append(duty_gain, 1 - duty_gain @ nominal)


@lru_cache(8)
def _bias(envelope: Envelope) -> dict[str, float]:
    return envelope.converter.states.named(sampling_bias(envelope.converter))


def initial_memory(envelope: Envelope, port: Port, gains: Gains, start: Start) -> np.ndarray:
    converter, memory = envelope.converter, np.zeros(1, _MEMORY)
    s, states, count = memory[0], converter.states, len(converter.inputs)
    reference = next(filter(is_reference, port.names), "")
    bias = _bias(envelope)
    s["offset"][_V_IN:] = envelope.circuit.v_in, converter.reference
    slots = [*enumerate(states.names[:-1]), (_V_OUT, "v_out"), (_V_IN, "v_in")]
    for slot, name in (*slots, (_REFERENCE, reference)):
        if name in port.names:
            s["channel"][slot] = k = port.names.index(name)
            s["scale"][slot], s["offset"][slot] = port.scale[k], port.offset[k] - bias.get(name, 0)
    rise = abs(converter.reference - envelope.idle)
    s["slope"] = rise * converter.timing.period / start.ramp if start.ramp else np.inf
    s["tracking"] = start.tracking
    s["phases"], s["diode"], s["sign"] = count, converter.has_diode, envelope.sign
    s["integral_gain"], s["rest"] = gains.integral, converter.dynamics.input[0]
    s["numerator"], s["denominator"] = gains.numerator, gains.denominator
    s["forward"], s["duty_gain"] = _feed_forward(envelope)
    s["counts"], s["compares"] = (
        converter.timing.counts,
        (converter.pwm.min[0], converter.pwm.max[0]),
    )
    s["demands"] = -np.inf, np.inf
    if gains.inner:
        fed = int(envelope.feed.argmax())
        s["cascade"], s["inner_zero"], s["demands"] = (
            1,
            gains.inner[1],
            states.ranges()[states.names[fed]],
        )
        s["charging"] = start.ramp and envelope.circuit.capacitance * rise / start.ramp
        s["charging"] /= envelope.feed.sum()
        s["carrying"][:count] = _carrying(envelope)[:, 0]
        s["inner_gain"][:count, :count] = gains.inner[0] * _duty_per_ampere(envelope)
    return memory


@njit(cache=True)
def _step(memory: np.ndarray, codes: np.ndarray, pwm: np.ndarray) -> None:
    s = memory[0]
    v_out, v_in = _read(s, codes, _V_OUT), _read(s, codes, _V_IN)
    s.ramp = (s.ramp if s.running else s.sign * v_out) + s.slope
    wanted, s.running = s.sign * _read(s, codes, _REFERENCE), 1
    target = min(s.ramp, wanted)
    error = target - s.sign * v_out

    filtered = s.numerator[0] * error + s.filter[0]
    s.filter[0] = s.numerator[1] * error - s.denominator[1] * filtered + s.filter[1]
    s.filter[1] = s.numerator[2] * error - s.denominator[2] * filtered
    filtered += s.charging * (s.ramp < wanted)
    integral = s.integral + s.integral_gain * error
    demand = min(max(integral + filtered, s.demands[0]), s.demands[1])
    winding = (integral + filtered - demand) * error > 0

    seen = v_out if s.cascade else s.sign * target
    forward = s.forward[0] * seen + s.forward[1] * v_in + s.forward[2]
    duty_gain = max(s.duty_gain[0] * seen + s.duty_gain[1] * v_in + s.duty_gain[2], 0.2)
    for k in range(s.phases):
        felt, lacking = demand, 0.0
        if s.cascade:
            for j in range(s.phases):
                lacking += s.inner_gain[k, j] * (s.carrying[j] * demand - _read(s, codes, j))
            felt = s.inner[k] + (1 + s.inner_zero) * lacking
        asked = s.counts * (s.rest + (forward + felt) / duty_gain)
        given = min(max(asked, s.compares[0]), s.compares[1])
        if s.diode and ((s.cascade and demand <= 0) or s.sign * v_out > _SKIP * wanted):
            given = s.compares[0]
        elif (asked - given) * lacking <= 0:
            s.inner[k] += s.inner_zero * lacking
        winding |= (asked - given) * error > 0
        pwm[k] = round(given)
    if not winding:
        s.integral = integral
    elif s.tracking and error > 0:
        excess = 0.0 if s.cascade else (asked - given) * duty_gain / s.counts
        s.integral = min(demand - excess - filtered, s.integral)


@njit(cache=True)
def _read(s: Any, codes: np.ndarray, slot: int) -> float:
    return s.offset[slot] + s.scale[slot] * codes[s.channel[slot]]


def _entry(memory: Any, codes: Any, pwm: Any) -> int:
    _step(carray(memory, 1, _MEMORY), carray(codes, 32, np.int32), carray(pwm, _PHASES, np.int32))
    return 0


@cache
def _compiled() -> Any:
    return cfunc(types.intc(types.voidptr, types.voidptr, types.voidptr), cache=True)(_entry)


def _pointer() -> Any:
    """The routine with the signature of the generated step."""
    return ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 3)(_compiled().address)
