"""Writing a `Program` in physical units. Scales and shifts are worked out here, once."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, count

import numpy as np

from compress.integer_law import INT32_MAX, IntegerLaw
from conf.errors import SolverError
from firmware.ir.program import (
    CallLaw,
    Cell,
    Expression,
    Let,
    Name,
    Operation,
    Operator,
    Program,
    Sum,
    magnitude,
    names_in,
)
from plant.signals import Encoding, Port

_WEIGHT_LIMIT = 2**15
"""Weights fit one Thumb-2 instruction, and one hardware multiplier."""

_LARGE_WEIGHT = 16


@dataclass(frozen=True)
class Format:
    """physical value = offset + scale * integer."""

    scale: float
    offset: float = 0.0

    @classmethod
    def of(cls, encoding: Encoding) -> "Format":
        return cls(encoding.scale, encoding.offset)

    def nearest(self, physical: float) -> int:
        return round((physical - self.offset) / self.scale)


@dataclass(frozen=True)
class Fixed:
    """An integer expression with a physical meaning."""

    value: Expression
    format: Format

    @property
    def span(self) -> list[float]:
        """The least and the greatest physical value."""
        form, ends = self.format, (self.value.low, self.value.high)
        return sorted(form.offset + form.scale * end for end in ends)

    def clamped(self, low: int, high: int) -> "Fixed":
        """Kept to integers `low` to `high`."""
        return replace(self, value=clamp(self.value, low, high))

    def limited(self, first: float, second: float) -> "Fixed":
        """Kept between two physical values."""
        return self.clamped(*sorted(self.format.nearest(end) for end in (first, second)))

    def past(self, level: float, side: float) -> Expression:
        """1 if the physical value is beyond `level`: above for a positive `side`, else below."""
        pair = self.format.nearest(level), self.value
        return apply("less", *(pair if side * self.format.scale > 0 else pair[::-1]))

    def above(self, level: float) -> Expression:
        return self.past(level, 1)

    def below(self, level: float) -> Expression:
        return self.past(level, -1)

    def within(self, reach: float) -> Expression:
        """1 if the physical value is nearer to zero than `reach`."""
        return all_of(self.below(reach), self.above(-reach))

    def unless(self, condition: Expression, other: "Fixed | float") -> "Fixed":
        """This value, or where `condition` is 1 the other one."""
        if not isinstance(other, Fixed):
            other = Fixed(constant(self.format.nearest(other)), self.format)
        return replace(self, value=apply("choose", condition, self._alike(other), self.value))

    def at_most(self, other: "Fixed") -> "Fixed":
        """The smaller integer of the two, in this format."""
        return replace(self, value=apply("min", self.value, self._alike(other)))

    def at_least(self, other: "Fixed") -> "Fixed":
        return replace(self, value=apply("max", self.value, self._alike(other)))

    def _alike(self, other: "Fixed") -> Expression:
        same = other.format == self.format
        return other.value if same else affine([(1, other)], 0, self.format).value


Terms = Iterable[tuple[float, Fixed]]


def constant(value: int) -> Sum:
    return Sum((), int(value))


NEVER: Expression = constant(0)
ALWAYS: Expression = constant(1)


def known(physical: float) -> Fixed:
    """A value that is fixed when the program is made."""
    return Fixed(NEVER, Format(1, physical))


def apply(operator: Operator, *operands: Expression | int) -> Expression:
    """The operation, or one of its operands if the ranges show that it is always the result."""
    given = tuple(constant(x) if isinstance(x, int) else x for x in operands)
    if operator == "choose" and given[0].low == given[0].high:
        return given[1] if given[0].low else given[2]
    if operator == "choose" and given[1] == given[2]:
        return given[1]
    if operator in ("min", "max"):
        for smaller, larger in (given, given[::-1]):
            if smaller.high <= larger.low:
                return smaller if operator == "min" else larger
    result = Operation(operator, given)
    return constant(result.low) if result.low == result.high else result


def clamp(value: Expression, low: int, high: int) -> Expression:
    return apply("min", apply("max", value, low), high)


def any_of(conditions: Iterable[Expression]) -> Expression:
    """1 if any of the conditions, each 0 or 1, is."""
    result: Expression = constant(0)
    for condition in conditions:
        result = apply("max", result, condition)
    return result


def all_of(*conditions: Expression) -> Expression:
    result: Expression = ALWAYS
    for condition in conditions:
        result = apply("min", result, condition)
    return result


def plus(value: Expression, more: Expression | int) -> Sum:
    return Sum(((1, value),), more) if isinstance(more, int) else Sum(((1, value), (1, more)))


def not_(condition: Expression) -> Expression:
    return apply("less", condition, 1)


def flag(condition: Expression) -> Fixed:
    """A condition as a term of `affine`."""
    return Fixed(condition, Format(1))


def affine(terms: Terms, offset: float, into: Format) -> Fixed:
    """offset + the sum of gain * term, rounded to nearest, as precisely as 32 bits allow."""
    weighted, rest = [], (offset - into.offset) / into.scale
    for gain, term in terms:
        weight = float(gain) * term.format.scale / into.scale
        rest += gain * term.format.offset / into.scale
        if term.value.low == term.value.high:
            rest += weight * term.value.low
        else:
            weighted.append((weight, term.value))
    whole = [_whole_part(w) for w, _ in weighted]
    direct = tuple((n, x) for n, (_, x) in zip(whole, weighted, strict=True) if n)
    parts = [(w - n, x) for n, (w, x) in zip(whole, weighted, strict=True)]
    for shift in range(30, -1, -1):
        if shift and max((abs(w) for w, _ in parts), default=0) * 2**shift >= _WEIGHT_LIMIT:
            continue
        # The constant goes inside the shift if it fits there, which saves an addition.
        for base in (0, round(rest)):
            result = _shifted_sum(direct, parts, rest - base, shift, base)
            if magnitude(result) <= INT32_MAX:
                return Fixed(result, into)
    remedy = "Check the circuit's units, or lower the MPC's state weights."
    raise SolverError(f"A gain of the firmware is too large for 32 bits. {remedy}")


def _whole_part(weight: float) -> int:
    """What of a weight is applied after the shift, so that the bits are left to the other terms.

    That is all of a whole or a large one, and 1 of a term that passes almost unchanged.
    """
    if abs(weight - round(weight)) < 1e-9 or abs(weight) > _LARGE_WEIGHT:
        return round(weight)
    return int(abs(weight - 1) < 0.5)


def _shifted_sum(
    direct: tuple[tuple[int, Expression], ...],
    parts: list[tuple[float, Expression]],
    rest: float,
    shift: int,
    base: int,
) -> Expression:
    terms = [(n, x) for w, x in parts if (n := round(w * 2**shift))]
    while shift and not any(n % 2 for n, _ in terms):
        terms, shift = [(n // 2, x) for n, x in terms], shift - 1
    inner = Sum(tuple(terms), round(rest * 2**shift) + (1 << shift) // 2)
    if shift:
        total = Sum((*direct, (1, _shifted(inner, shift))), base)
    else:
        total = Sum((*direct, *terms), base + inner.constant)
    return total.terms[0][1] if [n for n, _ in total.terms] == [1] and not total.constant else total


def _shifted(total: Sum, bits: int) -> Expression:
    """What has been shifted once already is shifted just once, by both amounts."""
    if len(total.terms) == 1:
        ((weight, term),) = total.terms
        if weight == 1 and isinstance(term, Operation) and term.operator == "shift":
            inner, first = term.operands[0], term.operands[1].low
            if isinstance(inner, Sum):
                fused = Sum(inner.terms, inner.constant + (total.constant << first))
                if magnitude(fused) <= INT32_MAX and first + bits < 31:
                    return apply("shift", fused, first + bits)
    return apply("shift", total, bits)


def exceeds_zero(terms: Terms, offset: float) -> Expression:
    """1 if offset + the sum of gain * term is positive. No shift is needed to tell."""
    pairs = list(terms)
    steepest = max(abs(gain * term.format.scale) for gain, term in pairs)
    reach = abs(offset) + sum(
        abs(gain) * (abs(t.format.offset) + abs(t.format.scale) * max(-t.value.low, t.value.high))
        for gain, t in pairs
    )
    unit = max(steepest / 2**12, reach / 2**30)
    weights = tuple(
        (n, term.value) for gain, term in pairs if (n := round(gain * term.format.scale / unit))
    )
    threshold = -(offset + sum(gain * term.format.offset for gain, term in pairs)) / unit
    return apply("less", round(threshold), Sum(weights))


def product(first: Fixed, second: Fixed) -> Fixed:
    """The product of two values that have no offset."""
    assert first.format.offset == second.format.offset == 0
    value = apply("times", first.value, second.value)
    shift = max(max(-value.low, value.high).bit_length() - 16, 0)
    rounded = apply("shift", Sum(((1, value),), (1 << shift) // 2), shift) if shift else value
    return Fixed(rounded, Format(first.format.scale * second.format.scale * 2**shift))


class Builder:
    """Collects a program's statements. Those that nothing uses are left out of it."""

    def __init__(self) -> None:
        self._statements: list[Let | CallLaw] = []
        self._cells: dict[str, Cell] = {}
        self._lasting: set[str] = set()
        self._taken = {"status"}
        self._heading = ""

    def heading(self, text: str) -> None:
        """A comment over the statements that follow."""
        self._heading = text

    def name(self, name: str, value: Expression) -> Expression:
        """Give a value a name, so that it is computed once."""
        if isinstance(value, Name) or value.low == value.high:
            return value
        result = self._fresh(name, value.low, value.high)
        self._statements.append(Let(result, value, self._heading))
        return result

    def let(self, name: str, value: Fixed) -> Fixed:
        return replace(value, value=self.name(name, value.value))

    def cell(
        self,
        name: str,
        form: Format,
        low: int,
        high: int,
        initial: int,
        remark: str,
        *,
        lasting: bool = False,
    ) -> Fixed:
        """A memory cell for integers `low` to `high`, and its value from the step before.

        `restart` leaves a `lasting` one alone: it must outlive a stop, or a first step ignores it.
        """
        cell = self._fresh(f"s->{name}", low, high)
        self._lasting |= {cell.name} if lasting else set()
        self._cells[cell.name] = Cell(cell, initial, cell, remark)
        return Fixed(cell, form)

    def counter(self, name: str, top: int, remark: str, *, lasting: bool = True) -> Fixed:
        """A cell for 0 to `top` that starts at 0."""
        return self.cell(name, Format(1), 0, top, 0, remark, lasting=lasting)

    def streak(self, name: str, condition: Expression, top: int, remark: str) -> Expression:
        """For how many steps on end, up to `top`, the condition was 1 before this one."""
        cell = self.counter(name, top, remark, lasting=False)
        self.store(cell, apply("choose", condition, plus(cell.value, 1), 0))
        return cell.value

    def restart(self, condition: Expression) -> None:
        """Where `condition` is 1, the next step is like the first. Call it after every `store`."""
        for name, cell in self._cells.items():
            if name not in self._lasting:
                update = apply("choose", condition, cell.initial, cell.update)
                self._cells[name] = replace(cell, update=update)

    @cached_property
    def running(self) -> Fixed:
        """0 in the first step, and 1 from then on."""
        cell = self.cell("running", Format(1), 0, 1, 0, "0 before the first step")
        self.store(cell, constant(1))
        return cell

    def store(self, cell: Fixed, value: Expression) -> None:
        """What a cell holds in the next step, clamped to its range."""
        (name,) = (self._cells[each].name for each in names_in(cell.value))
        kept = clamp(value, name.low, name.high)
        if isinstance(kept, Name) and kept.name in self._cells:  # which C may overwrite first
            kept = Sum(((1, kept),))
        kept = self.name(f"{name.name.removeprefix('s->')}_next", kept)
        self._cells[name.name] = replace(self._cells[name.name], update=kept)

    def call(self, law: IntegerLaw, arguments: Iterable[Fixed]) -> list[Fixed]:
        """The law's outputs for its parameters, in any format."""
        codes = tuple(
            affine([(1, argument)], 0, Format.of(signal)).value
            for argument, signal in zip(arguments, law.inputs.signals, strict=True)
        )
        outputs = law.outputs.signals
        results = tuple(
            Name(f"out[{k}]", signal.min, signal.max) for k, signal in enumerate(outputs)
        )
        self._statements.append(CallLaw(results, codes, self._heading))
        return [
            Fixed(name, Format.of(signal)) for name, signal in zip(results, outputs, strict=True)
        ]

    def finish(
        self,
        law: IntegerLaw,
        inputs: Port,
        outputs: Port,
        pwm: Iterable[Expression],
        status: Expression,
        exposed: Iterable[Expression] = (),
        *,
        early: Iterable[Expression] = (),
        ready: Expression = ALWAYS,
    ) -> Program:
        """`exposed` are cells that the caller reads."""
        pwm, early = tuple(pwm), tuple(early)
        needs = {name: names_in(cell.update) for name, cell in self._cells.items()}
        needed = {name for x in (*pwm, status, *exposed, *early, ready) for name in names_in(x)}
        for statement in self._statements:
            if isinstance(statement, Let):
                needs[statement.result.name] = names_in(statement.value)
            else:
                needed.update(*map(names_in, statement.arguments))
        while more := set().union(*(needs.get(name, ()) for name in needed)) - needed:
            needed |= more
        used = [s for s in self._statements if isinstance(s, CallLaw) or s.result.name in needed]
        statements = tuple(
            replace(s, heading="") if k and s.heading == used[k - 1].heading else s
            for k, s in enumerate(used)
        )
        memory = tuple(cell for name, cell in self._cells.items() if name in needed)
        return Program(law, inputs, outputs, memory, statements, pwm, status, early, ready)

    def _fresh(self, name: str, low: int, high: int) -> Name:
        """Users name their own signals, so two derived names may coincide."""
        numbered = (f"{name}_{k}" for k in count(2))
        name = next(each for each in chain([name], numbered) if each not in self._taken)
        self._taken.add(name)
        return Name(name, int(low), int(high))


def reciprocal(builder: Builder, name: str, value: Fixed) -> Fixed:
    """1 / value for a value with no offset whose integers are positive, to 0.1 %, with no division.

    1 / x is convex, so the highest of a few tangents is a close guess from below. One Newton step,
    guess (2 - x guess), then squares the guess's relative error.
    """
    low, high = (value.format.scale * end for end in (value.value.low, value.value.high))
    tangents = int(np.ceil(np.log(high / low) / np.log(1.4)))
    form = Format(2.0 ** np.ceil(np.log2(1 / low) - 14))
    guess: Expression = constant(0)
    for k, x in enumerate(low * (high / low) ** ((np.arange(tangents) + 0.5) / tangents)):
        tangent = affine([(-1 / x**2, value)], 2 / x, form)
        guess = builder.name(f"{name}_guess{k + 1}", apply("max", guess, tangent.value))
    first = builder.let(f"{name}_guess", Fixed(guess, form).limited(0.9 / high, 1 / low))
    return _newton(builder, name, value, first, 0.1)


def tracked_reciprocal(builder: Builder, name: str, value: Fixed) -> Fixed:
    """`reciprocal` for a value that starts at 1 and moves slowly: the guess is the last result."""
    low, high = value.span
    form = Format(2.0 ** np.ceil(np.log2(1 / low) - 14))
    ends = form.nearest(0.9 / high), form.nearest(1.01 / low)
    cell = builder.cell(name, form, *ends, form.nearest(1), "its reciprocal at the last sample")
    builder.store(cell, (result := _newton(builder, name, value, cell, 0.5)).value)
    return result


def _newton(builder: Builder, name: str, value: Fixed, guess: Fixed, reach: float) -> Fixed:
    low, high = value.span
    correction = affine([(-1, product(value, guess))], 2, Format(2.0**-14))
    refined = product(
        guess, builder.let(f"{name}_newton", correction.limited(1 - reach, 1 + reach))
    )
    return builder.let(
        name, affine([(1, refined)], 0, guess.format).limited(0.9 / high, 1.01 / low)
    )
