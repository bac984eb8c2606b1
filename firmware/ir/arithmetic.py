"""Integers with a physical meaning. Scales and shifts are worked out here, once."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from compress.integer_law import INT32_MAX
from conf.errors import SolverError
from firmware.ir.constants import Constant, Setting, ratio_unit
from firmware.ir.expressions import (
    NEVER,
    Expression,
    Operation,
    Sum,
    all_of,
    any_of,
    apply,
    clamp,
    constant,
    magnitude,
)
from plant.signals import Encoding

_WEIGHT_LIMIT = 2**15
"""Weights fit one Thumb-2 instruction, and one hardware multiplier."""

_LARGE_WEIGHT = 16

_WIDEST_BITS, _NARROW_BITS = 23, 18
"""A term of more bits than the first is cut to the second, before a small weight multiplies it."""

_ALIKE = 1e-4
_LEAN_ERROR = 0.004
"""The share by which a weight may be off, to save a multiplication."""


@dataclass(frozen=True)
class Format:
    """physical value = offset + scale * integer.

    A rounded weight is made to be exact where the value is at `rest`, or else at the offset.
    """

    scale: float
    offset: float = 0.0
    unit: str = field(default="", compare=False)
    rest: float | None = field(default=None, compare=False)

    @classmethod
    def of(cls, encoding: Encoding) -> "Format":
        return cls(encoding.scale, encoding.offset, encoding.unit)

    @property
    def change(self) -> "Format":
        """That of a difference between two such values."""
        return Format(self.scale, 0.0, self.unit)

    def nearest(self, physical: float) -> Constant:
        named = physical if isinstance(physical, Setting) else Setting(physical)
        integer = round((physical - self.offset) / self.scale)
        return Constant(integer, named.name, float(physical), self.unit, named.remark)

    def threshold(self, level: float) -> Constant:
        """`nearest`; or for a `Setting`, one of 8 significant bits, which fits an instruction."""
        exact = self.nearest(level)
        dropped = max(abs(exact).bit_length() - 8, 0)
        short = round(exact / 2**dropped) << dropped
        may_move = isinstance(level, Setting) and not level.exact
        if may_move and abs((short - exact) * self.scale) <= 0.005 * abs(level):
            return Constant(
                short, exact.name, self.offset + self.scale * short, self.unit, exact.remark
            )
        return exact

    def covering(self, first: float, second: float) -> tuple[int, int]:
        """A range that holds both, and that a processor clamps to in one instruction."""
        low, high = sorted(map(self.nearest, (first, second)))
        top = 2 ** max(high, -low - 1, 1).bit_length()
        return -top * (low < 0), top - 1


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

    def saturated(self, first: float, second: float) -> "Fixed":
        """`limited`, more loosely and more cheaply."""
        return self.clamped(*self.format.covering(first, second))

    def past(self, level: float, side: float) -> Expression:
        """1 if the physical value is beyond `level`: above for a positive `side`, else below."""
        pair = self.format.threshold(level), self.value
        return apply("less", *(pair if side * self.format.scale > 0 else pair[::-1]))

    def above(self, level: float) -> Expression:
        return self.past(level, 1)

    def below(self, level: float) -> Expression:
        return self.past(level, -1)

    def within(self, reach: float) -> Expression:
        """1 if the physical value is nearer to zero than `reach`."""
        return all_of(self.below(reach), self.above(self._opposite(reach)))

    def beyond(self, reach: float) -> Expression:
        """1 if the physical value is further from zero than `reach`."""
        return any_of([self.below(self._opposite(reach)), self.above(reach)])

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

    def _opposite(self, level: float) -> float:
        """With an offset its integer is another one, which needs a name of its own."""
        if self.format.offset and isinstance(level, Setting):
            level = Setting(level, f"{level.name}_below", level.remark, level.exact)
        return negated(level)

    def _alike(self, other: "Fixed") -> Expression:
        if isinstance(other.format.offset, Setting):
            return constant(self.format.nearest(other.format.offset))
        same = other.format == self.format
        return other.value if same else affine([(1, other)], 0, self.format).value


Terms = Iterable[tuple[float, Fixed]]

_Weighted = tuple[float, Fixed]
"""The real weight on a term's integer, and the term."""


def negated(level: float) -> float:
    if isinstance(level, Setting):
        return Setting(-level, level.name, level.remark, level.exact)
    return -level


def known(physical: float) -> Fixed:
    """A value that is fixed when the program is made."""
    return Fixed(NEVER, Format(1, physical))


def flag(condition: Expression) -> Fixed:
    """A condition as a term of `affine`."""
    return Fixed(condition, Format(1))


def affine(terms: Terms, offset: float, into: Format, *, lean: bool = False) -> Fixed:
    """offset + the sum of gain * term, rounded to nearest, as precisely as 32 bits allow.

    A `lean` one takes fewer instructions. It may round down, and its large weights are coarser.
    """
    weighted, rest = [], (offset - into.offset) / into.scale
    for gain, term in terms:
        weight = float(gain) * term.format.scale / into.scale
        rest += gain * term.format.offset / into.scale
        if term.value.low == term.value.high:
            rest += weight * term.value.low
        elif weight:
            weighted.append(_narrowed(weight, term))
    weighted = _grouped(weighted) if lean else weighted
    for largest in [1 / _LEAN_ERROR] * lean + [_LARGE_WEIGHT]:
        direct = [(_whole_part(w, largest), x) for w, x in weighted]
        parts = [(w - n, x) for (n, _), (w, x) in zip(direct, weighted, strict=True)]
        if lean:
            left = [
                (w * (abs(n) <= 1 / _LEAN_ERROR), x)
                for (w, x), (n, _) in zip(parts, direct, strict=True)
            ]
            exact = rest + sum(
                (w - kept) * _at_rest(x) for (w, x), (kept, _) in zip(parts, left, strict=True)
            )
            found = _most_precise(direct, left, exact, into, lean=True)
        else:
            found = _most_precise(direct, parts, rest, into, lean=False)
        fine = found and all(abs(w) * 2 ** found[1] > 64 for w, _ in weighted if abs(w) > 1e-3)
        if found and (fine or largest == _LARGE_WEIGHT):
            return Fixed(found[0], into)
    remedy = "Check the circuit's units, or lower the MPC's state weights."
    raise SolverError(f"A gain of the firmware is too large for 32 bits. {remedy}")


def _narrowed(weight: float, term: Fixed) -> _Weighted:
    """A term that fills its word would leave its weight no bits, so it sheds those of no effect."""
    bits, exponent = max(-term.value.low, term.value.high).bit_length(), np.log2(abs(weight))
    spare = min(bits - _NARROW_BITS, int(-exponent) - 1)
    if bits <= _WIDEST_BITS or spare <= 0 or abs(exponent - round(exponent)) < 1e-9:
        return weight, term
    coarser = replace(term.format, scale=term.format.scale * 2**spare)
    return weight * 2**spare, Fixed(apply("shift", term.value, spare), coarser)


def _grouped(weighted: list[_Weighted]) -> list[_Weighted]:
    """Terms whose weights differ by a power of two are added first, and multiplied once."""
    groups: list[_Weighted] = []
    for weight, term in sorted(weighted, key=lambda pair: abs(pair[0])):
        for k, (other, total) in enumerate(groups):
            times = int(np.sign(weight / other)) * 2 ** round(np.log2(abs(weight / other)))
            joined = Sum(((1, total.value), (times, term.value)))
            is_shift = abs(np.log2(abs(other)) - round(np.log2(abs(other)))) < 1e-9
            alike = abs(times * other / weight - 1) < _ALIKE and magnitude(joined) < 2**21
            if alike and not is_shift and total.format.unit == term.format.unit:
                rest = _at_rest(total) + times * _at_rest(term)
                form = replace(total.format.change, rest=rest * total.format.scale)
                groups[k] = other, Fixed(joined, form)
                break
        else:
            groups.append((weight, term))
    return groups


def _whole_part(weight: float, largest: float) -> int:
    """What of a weight is applied after the shift, so that the bits are left to the other terms.

    That is all of a whole or a large one, and 1 of a term that passes almost unchanged.
    """
    if abs(weight - round(weight)) < 1e-9 or abs(weight) > largest:
        return round(weight)
    return int(abs(weight - 1) < (0.5 if largest == _LARGE_WEIGHT else 0))


def _at_rest(term: Fixed) -> float:
    form = term.format
    return 0 if form.rest is None else (form.rest - form.offset) / form.scale


def _most_precise(
    direct: list[tuple[int, Fixed]],
    parts: list[_Weighted],
    rest: float,
    into: Format,
    *,
    lean: bool,
) -> tuple[Expression, int] | None:
    """The sum with the longest shift that cannot overflow, and that shift."""
    for shift in range(30, -1, -1):
        if shift and max((abs(w) for w, _ in parts), default=0) * 2**shift >= _WEIGHT_LIMIT:
            continue
        # The constant goes inside the shift if it fits there, which saves an addition.
        for base in (round(rest), 0) if lean and any(n for n, _ in direct) else (0, round(rest)):
            result = _shifted_sum(direct, parts, (rest - base, base), shift, into, lean)
            if magnitude(result) <= INT32_MAX:
                return result, shift
    return None


def _shifted_sum(
    direct: list[tuple[int, Fixed]],
    parts: list[_Weighted],
    offsets: tuple[float, int],
    shift: int,
    into: Format,
    lean: bool,
) -> Expression:
    def terms_of(pairs: list[tuple[int, Fixed]], bits: int) -> list[tuple[int, Expression]]:
        found: list[tuple[int, Expression]] = []
        for n, x in (pair for pair in pairs if pair[0]):
            gain, unit = n / 2**bits * into.scale / x.format.scale, x.format.unit
            found.append((Constant(n, "", gain, ratio_unit(into.unit, unit)), x.value))
        return found

    def offset_of(integer: int, bits: int) -> Constant:
        return Constant(integer, "", integer / 2**bits * into.scale, into.unit)

    whole, (rest, base) = [(round(w * 2**shift), x) for w, x in parts], offsets
    lost = sum(
        (w - n / 2**shift) * _at_rest(x) for (w, x), (n, _) in zip(parts, whole, strict=True)
    )
    while shift and not any(n % 2 for n, _ in whole):
        whole, shift = [(n // 2, x) for n, x in whole], shift - 1
    inner = round((rest + lost) * 2**shift) + (1 << shift) // 2
    if lean and (base or abs(rest + lost) <= 0.5):
        inner, base = 0, base + round(rest + lost)
    outer, within = terms_of(direct, 0), terms_of(whole, shift)
    if shift:
        shifted = _shifted(Sum(tuple(within), offset_of(inner, shift)), shift)
        total = Sum((*outer, (1, shifted)), offset_of(base, 0))
    elif outer or within:
        total = Sum((*outer, *within), offset_of(base + inner, 0))
    else:
        total = Sum((), into.nearest(into.offset + into.scale * (base + inner)))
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
        if weight == 1 and not total.constant:
            return apply("shift", term, bits)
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
        (Constant(n, "", gain, ratio_unit("", term.format.unit)), term.value)
        for gain, term in pairs
        if (n := round(gain * term.format.scale / unit))
    )
    threshold = -(offset + sum(gain * term.format.offset for gain, term in pairs))
    return apply("less", Format(unit).nearest(threshold), Sum(weights))


def product(first: Fixed, second: Fixed, *, lean: bool = False) -> Fixed:
    """The product of two values that have no offset, in 16 bits. A `lean` one rounds down."""
    assert first.format.offset == second.format.offset == 0
    value = apply("times", first.value, second.value)
    shift = max(max(-value.low, value.high).bit_length() - 16, 0)
    if shift:
        value = apply("shift", value if lean else Sum(((1, value),), (1 << shift) // 2), shift)
    scale = first.format.scale * second.format.scale * 2**shift
    return Fixed(value, Format(scale, 0.0, first.format.unit or second.format.unit))
