"""The bits of the step's status. It is 0 in steady, healthy regulation."""

from collections.abc import Mapping

from firmware.ir.constants import Constant
from firmware.ir.expressions import Expression, Sum

SATURATED, FALLBACK, OVERLOAD, OVERVOLTAGE, LOW_INPUT, SENSOR_FAULT, UNREGULATED, OFF = (
    1 << bit for bit in range(8)
)

TRIPPED = 256
"""The step never sets it. A port adds it, and `OFF`, from a hardware trip until the next start."""

BITS = {
    "SATURATED": (SATURATED, "an input is at or beyond the end of its scale"),
    "FALLBACK": (FALLBACK, "the state is outside the law's feasible set"),
    "OVERLOAD": (OVERLOAD, "the load wants more than the current limit gives"),
    "OVERVOLTAGE": (OVERVOLTAGE, "the output is far too high, and is fed nothing"),
    "LOW_INPUT": (LOW_INPUT, "the input is too low to regulate from"),
    "SENSOR_FAULT": (SENSOR_FAULT, "a sensor is railed, or contradicts the others"),
    "UNREGULATED": (UNREGULATED, "the output has been off for longer than a start-up takes"),
    "OFF": (OFF, "turn every switch off, and keep calling the step"),
}
"""Each bit's name in the generated files, its value and its meaning."""


def status_word(conditions: Mapping[int, Expression]) -> Expression:
    return Sum(tuple((named(bit), x) for bit, x in sorted(conditions.items()) if x.high))


def describe_status(status: int) -> str:
    names = [name for name, (bit, _) in BITS.items() if status & bit]
    return " | ".join(names + ["TRIPPED"] * bool(status & TRIPPED)) or "0"


def named(bits: int) -> Constant:
    """Bits that the generated C spells out."""
    return Constant(bits, describe_status(bits).replace(" ", ""))
