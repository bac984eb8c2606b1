"""The controllers that an engineer would otherwise flash: a cascaded PI, and a type III.

These are their gains and their linear models. `integer_rival` makes firmware of them.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from plant.envelope import Envelope
from plant.models.feedback import System
from plant.models.small_signal import OperatingPoint

_TUSTIN = np.array([[4, -8, 4], [2, 0, -2], [1, 2, 1]])
"""s^2, s and 1, times (1 + 1 / z)^2, in powers of 1 / z."""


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
        felt = gains.inner[0] * duty_per_ampere(envelope) @ (_carrying(envelope) * felt - currents)
        memory.append(inner := inner + gains.inner[1] * felt)
        felt = felt + inner
    else:
        memory.append(0 * inner)
    forward, slopes = feed_forward(envelope)
    seen = point.circuit.v_in if "v_in" in converter.tracked.names else envelope.circuit.v_in
    swing = np.outer(point.duties - converter.dynamics.input, slopes[:2] @ voltages)
    duties = (felt + forward[:2] @ voltages - swing) / (slopes @ [point.reference, seen, 1])
    return System.of(np.vstack(memory), duties, converter.timing.period)


def _carrying(envelope: Envelope) -> np.ndarray:
    """A column that is 1 for each current that feeds the output."""
    return (envelope.feed > 0)[:, None] * 1.0


@lru_cache(8)
def duty_per_ampere(envelope: Envelope) -> np.ndarray:
    converter = envelope.converter
    return np.linalg.inv(converter.dynamics.b[:-1] * converter.timing.period)


@lru_cache(8)
def feed_forward(envelope: Envelope) -> tuple[np.ndarray, np.ndarray]:
    """The duty that keeps the currents still exceeds the nominal one by the ratio of these two
    functions of [v_out, v_in, 1]."""
    model, feed = envelope.converter.dynamics, envelope.feed
    drives = np.column_stack([model.a[:-1, -1], envelope.effects["v_in"][:-1]])
    forward, duty_gain = -feed @ drives / (feed @ model.b[:-1]).sum(), envelope.duty_gain[-3:-1]
    nominal = [model.state[-1], envelope.circuit.v_in]
    return np.append(forward, -forward @ nominal), np.append(duty_gain, 1 - duty_gain @ nominal)
