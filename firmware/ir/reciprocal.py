"""Reciprocals with no division."""

from typing import Protocol

import numpy as np

from firmware.ir.arithmetic import Fixed, Format, affine, product
from firmware.ir.expressions import Sum, apply


class Names(Protocol):
    def let(self, name: str, value: Fixed) -> Fixed: ...


def reciprocal(builder: Names, name: str, value: Fixed) -> Fixed:
    """1 / value for a value with no offset whose integers are positive, to 0.1 %."""
    low, high = value.span
    guess = rough_reciprocal(builder, name, value, Format(2.0 ** np.ceil(np.log2(1 / low) - 14)))
    return builder.let(name, refined(builder, name, value, guess).limited(0.9 / high, 1.01 / low))


def rough_reciprocal(builder: Names, name: str, value: Fixed, form: Format) -> Fixed:
    """To 3 %. 1 / x is convex, so the highest of a few tangents is a close guess from below."""
    low, high = value.span
    count = max(int(np.ceil(np.log(high / low) / np.log(1.4))), 1)
    first, *others = (
        affine([(-1 / x**2, value)], 2 / x, form)
        for x in low * (high / low) ** ((np.arange(count) + 0.5) / count)
    )
    for tangent in others:
        first = builder.let(f"{name}_tangent", first.at_least(tangent))
    return builder.let(f"{name}_guess", first.limited(0.9 / high, 1 / low))


def refined(builder: Names, name: str, value: Fixed, guess: Fixed) -> Fixed:
    """One step of Newton's method, guess (2 - value guess), which squares the relative error."""
    error = affine([(-1, product(value, guess, lean=True))], 1, Format(2.0**-14), lean=True)
    error = builder.let(f"{name}_error", error.clamped(-(2**13), 2**13 - 1))
    change = apply("shift", apply("times", guess.value, error.value), 14)
    return Fixed(Sum(((1, guess.value), (1, change))), guess.format)
