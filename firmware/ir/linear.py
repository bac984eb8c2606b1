"""Affine functions of a program's values, in physical units, before they become integers."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Union

from firmware.ir.arithmetic import Fixed, Format, affine, exceeds_zero
from firmware.ir.constants import Setting
from firmware.ir.expressions import Expression

Operand = Union["Linear", Fixed, float]

_CANCELLED = 1e-6
"""Of the larger of two gains: what is left of them, if they are meant to cancel."""


@dataclass(frozen=True, eq=False)
class Linear:
    """offset + the sum of gain * term. Terms that cancel leave no instruction behind."""

    terms: Mapping[Fixed, float]
    offset: float = 0.0

    __array_ufunc__ = None  # so that a NumPy number times one of these is one of these

    @classmethod
    def of(cls, operand: Operand) -> "Linear":
        if isinstance(operand, Linear):
            return operand
        if not isinstance(operand, Fixed):
            return cls({}, float(operand))
        if operand.value.low == operand.value.high:
            return cls({}, operand.span[0])
        return cls({operand: 1.0})

    def __add__(self, operand: Operand) -> "Linear":
        other, terms = Linear.of(operand), dict(self.terms)
        for term, gain in other.terms.items():
            terms[term] = (before := terms.get(term, 0.0)) + gain
            if abs(terms[term]) <= _CANCELLED * max(abs(before), abs(gain)):
                del terms[term]
        return Linear(terms, self.offset + other.offset)

    __radd__ = __add__

    def __sub__(self, operand: Operand) -> "Linear":
        return self + -1 * Linear.of(operand)

    def __rsub__(self, operand: Operand) -> "Linear":
        return -1 * self + operand

    def __mul__(self, factor: float) -> "Linear":
        terms = {term: float(factor * gain) for term, gain in self.terms.items() if factor}
        return Linear(terms, float(factor * self.offset))

    __rmul__ = __mul__

    def pruned(self, swings: Mapping[Fixed, float], least: float) -> "Linear":
        """Without the terms that add under `least` over their `swings`, and are 0 at rest.

        A gain that is as near to 1 becomes 1, which takes no multiplication.
        """
        terms = {}
        for term, gain in self.terms.items():
            room = least / swings[term] if term in swings else 0
            if abs(gain) > room:
                terms[term] = gain / abs(gain) if abs(abs(gain) - 1) < room else gain
        return Linear(terms, self.offset)

    def into(self, form: Format) -> Fixed:
        pairs = ((gain, term) for term, gain in self.terms.items())
        return affine(pairs, self.offset, form, lean=True)

    def shortened(self, form: Format) -> "Linear":
        """Moved by under 0.4 %, so that in this format its constant fits an instruction."""
        zero = self.offset + sum(gain * term.format.offset for term, gain in self.terms.items())
        return self + (form.change.threshold(Setting(zero)) * form.scale - zero)

    def in_steps_of(self, form: Format) -> Fixed:
        """`into` that scale, with whatever offset spares the addition of a constant."""
        zero = self.offset + sum(gain * term.format.offset for term, gain in self.terms.items())
        return self.into(replace(form, offset=zero))

    def is_positive(self) -> Expression:
        return exceeds_zero(((gain, term) for term, gain in self.terms.items()), self.offset)


def dot(gains: Iterable[float], operands: Iterable[Operand]) -> Linear:
    total = Linear({})
    for gain, operand in zip(gains, operands, strict=True):
        total += gain * Linear.of(operand)
    return total
