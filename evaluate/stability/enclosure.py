"""Running the step on a whole set of states at once, in affine arithmetic.

A value is a centre plus slopes on unknowns. The first unknowns are a state in some set, and each
later one lies in [-1, 1]. Whatever is not affine gets a new unknown that covers it: a rounding, the
second-order part of a product, or a branch that the set does not decide. So nothing is assumed of
which branches the step takes. An interval beside the slopes keeps what a limit has cut off.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from math import ceil, floor, prod

import numpy as np

from compress.networks.deep_law import DeepLaw
from compress.networks.network_law import UNIT_MAX
from compress.networks.relu_law import ReluLaw
from compress.tables.table_law import Channel, MinMax, TableLaw
from firmware.ir.expressions import Expression, Name, Sum
from firmware.ir.program import Program
from firmware.ir.statements import Let

_UNKNOWNS = 512

_ALLOWANCE = 1e-6
"""For double precision, on integers under 2^31."""


class NoProofError(Exception):
    """Its text says why."""


@dataclass(frozen=True, eq=False)
class Enclosure:
    centre: float
    slopes: np.ndarray
    low: float
    high: float


class Arithmetic:
    """The state has that `dimension`, and `extent` bounds |row @ state| for any rows."""

    def __init__(self, dimension: int, extent: Callable[[np.ndarray], np.ndarray]) -> None:
        self.dimension = self.used = dimension
        self.decided: list[tuple[np.ndarray, float]] = []
        """For each decided branch, its slopes on the state and how much more room it has."""
        self._extent, self._flat = extent, np.zeros(_UNKNOWNS)
        self._known = {self._flat[:dimension].tobytes(): 0.0}

    def constant(self, value: float) -> Enclosure:
        return Enclosure(value, self._flat, value, value)

    def affine(self, centre: float, slopes: np.ndarray) -> Enclosure:
        return self._made(centre, np.pad(slopes, (0, _UNKNOWNS - len(slopes))))

    def between(self, low: float, high: float) -> Enclosure:
        """Any value in that range, whatever the others are."""
        if low == high:
            return self.constant(low)
        if self.used == _UNKNOWNS:
            raise NoProofError("the law has too many pieces near its equilibrium")
        slopes, self.used = self._flat.copy(), self.used + 1
        slopes[self.used - 1] = (high - low) / 2
        return Enclosure((low + high) / 2, slopes, low, high)

    def sum(self, terms: Iterable[tuple[float, Enclosure]], offset: float = 0.0) -> Enclosure:
        centre, slopes, low, high = offset, self._flat, offset, offset
        for weight, x in terms:
            centre += weight * x.centre
            slopes = slopes if x.slopes is self._flat else slopes + weight * x.slopes
            low += weight * (x.low if weight > 0 else x.high)
            high += weight * (x.high if weight > 0 else x.low)
        return self._made(centre, slopes, low, high)

    def times(self, a: Enclosure, b: Enclosure) -> Enclosure:
        second_order = prod(max(x.high - x.centre, x.centre - x.low) for x in (a, b))
        rest = self.between(-second_order, second_order)
        return self.sum([(b.centre, a), (a.centre, b), (1, rest)], -a.centre * b.centre)

    def compared(self, a: Enclosure, b: Enclosure) -> Enclosure:
        """a - b, whose sign is to decide a branch."""
        gap = self.sum([(1, a), (-1, b)])
        if (room := max(gap.low, -gap.high)) > 1 and gap.slopes is not self._flat:
            self.decided.append((gap.slopes[: self.dimension], room))
        return gap

    def maximum(self, a: Enclosure, b: Enclosure) -> Enclosure:
        """If either may be the larger: the chord of max(a - b, 0), less how far it may be off."""
        gap = self.compared(a, b)
        if gap.low >= 0 or gap.high <= 0:
            return a if gap.low >= 0 else b
        share = gap.high / (gap.high - gap.low)
        found = self.sum([(share, a), (1 - share, b), (1, self.between(0, -share * gap.low))])
        return self._made(found.centre, found.slopes, max(a.low, b.low), max(a.high, b.high))

    def minimum(self, a: Enclosure, b: Enclosure) -> Enclosure:
        return self._negative(self.maximum(self._negative(a), self._negative(b)))

    def either(self, a: Enclosure, b: Enclosure) -> Enclosure:
        """If one is free of the state, as a parameter is that a slice may refresh, so is this."""
        if not all(x.slopes[: self.dimension].any() for x in (a, b)):
            return self.between(min(a.low, b.low), max(a.high, b.high))
        gap = self.sum([(0.5, a), (-0.5, b)])
        reach = max(gap.high, -gap.low)
        found = self.sum([(0.5, a), (0.5, b), (1, self.between(-reach, reach))])
        return self._made(found.centre, found.slopes, min(a.low, b.low), max(a.high, b.high))

    def clamp(self, x: Enclosure, low: float, high: float) -> Enclosure:
        return self.minimum(self.maximum(x, self.constant(low)), self.constant(high))

    def rounded(self, x: Enclosure) -> Enclosure:
        """To the nearest integer."""
        return whole(self.sum([(1, x), (1, self.between(-0.5, 0.5))]))

    def shifted(self, x: Enclosure, bits: int) -> Enclosure:
        """An integer's, to the right."""
        low, high = int(x.low) >> bits, int(x.high) >> bits
        if x.low == x.high:
            return self.constant(low)
        found = self.sum([(2.0**-bits, x), (1, self.between(2.0**-bits - 1, 0))])
        return Enclosure(found.centre, found.slopes, low, high)

    def _negative(self, x: Enclosure) -> Enclosure:
        slopes = x.slopes if x.slopes is self._flat else -x.slopes
        return Enclosure(-x.centre, slopes, -x.high, -x.low)

    def _made(
        self, centre: float, slopes: np.ndarray, low: float = -np.inf, high: float = np.inf
    ) -> Enclosure:
        if slopes is self._flat:
            return self.constant(centre)
        row = slopes[: self.dimension] + 0.0
        if (key := row.tobytes()) not in self._known:
            self._known[key] = self._known[(0.0 - row).tobytes()] = float(
                self._extent(row[None])[0]
            )
        reach = self._known[key] + float(np.abs(slopes[self.dimension : self.used]).sum())
        return Enclosure(centre, slopes, max(centre - reach, low), min(centre + reach, high))


def whole(x: Enclosure) -> Enclosure:
    """A value that is known to be an integer."""
    return Enclosure(x.centre, x.slopes, ceil(x.low - _ALLOWANCE), floor(x.high + _ALLOWANCE))


@dataclass(frozen=True, eq=False)
class Stepped:
    memory: dict[str, Enclosure]
    pwm: list[Enclosure]
    status: Enclosure


def enclose_step(
    step: Program, maths: Arithmetic, memory: dict[str, Enclosure], codes: Sequence[Enclosure]
) -> Stepped:
    """`Program.step`, for every memory and all codes that the enclosures hold."""
    values = memory | {f"in[{k}]": code for k, code in enumerate(codes)}

    def value(x: Expression) -> Enclosure:
        if isinstance(x, Name):
            return values[x.name]
        if isinstance(x, Sum):
            return whole(maths.sum([(weight, value(term)) for weight, term in x.terms], x.constant))
        first = value(x.operands[0])
        if x.operator == "choose":
            if first.low == first.high or first.low > 0:
                return value(x.operands[1 if first.low else 2])
            return whole(maths.either(*map(value, x.operands[1:])))
        second = value(x.operands[1])
        if x.operator == "shift":
            return maths.shifted(first, int(second.low))
        if x.operator == "less":
            gap = whole(maths.compared(second, first))
            return maths.between(int(gap.low > 0), int(gap.high > 0))
        operations = {"times": maths.times, "min": maths.minimum, "max": maths.maximum}
        return whole(operations[x.operator](first, second))

    for statement in step.statements:
        if isinstance(statement, Let):
            values[statement.result.name] = value(statement.value)
        else:
            results = _law(step, maths, [value(x) for x in statement.arguments])
            values |= {name.name: x for name, x in zip(statement.results, results, strict=True)}
    following = {cell.name.name: value(cell.update) for cell in step.memory}
    return Stepped(following, [value(x) for x in step.pwm], value(step.status))


def _law(step: Program, maths: Arithmetic, codes: list[Enclosure]) -> list[Enclosure]:
    law = step.law
    if not isinstance(law, TableLaw | ReluLaw | DeepLaw):
        raise NoProofError("the law is a solver, and has no pieces")
    x = [
        whole(maths.clamp(c, s.min, s.max)) for c, s in zip(codes, law.inputs.signals, strict=True)
    ]
    if isinstance(law, ReluLaw):
        units = zip(law.units, law.unit_shifts, strict=True)
        operands = [*(_piece(maths, row, shift, x) for row, shift in units), *x]
        rows = zip(law.readout, law.shifts, strict=True)
        values = [_piece(maths, row, shift, operands) for row, shift in rows]
    elif isinstance(law, DeepLaw):
        for layer, shifts in zip(law.layers, law.shifts, strict=True):
            values = [_piece(maths, row, k, x) for row, k in zip(layer, shifts, strict=True)]
            x = [whole(maths.minimum(unit, maths.constant(UNIT_MAX))) for unit in values]
    else:
        values = [_channel(channel, maths, x) for channel in law.channels]
    return [
        whole(maths.minimum(value, maths.constant(signal.max)))
        for value, signal in zip(values, law.outputs.signals, strict=True)
    ]


def _row(maths: Arithmetic, weights: np.ndarray, x: list[Enclosure]) -> Enclosure:
    return whole(maths.sum(zip(weights[:-1].tolist(), x, strict=True), int(weights[-1])))


def _piece(maths: Arithmetic, weights: np.ndarray, shift: int, x: list[Enclosure]) -> Enclosure:
    positive = whole(maths.maximum(_row(maths, weights, x), maths.constant(0)))
    return maths.shifted(positive, int(shift))


def _channel(channel: Channel, maths: Arithmetic, x: list[Enclosure]) -> Enclosure:
    form = channel.form

    def piece(k: int) -> Enclosure:
        return _piece(maths, channel.pieces[k], channel.shifts[k], x)

    if isinstance(form, MinMax):
        pieces = [piece(k) for k in range(len(channel.pieces))]
        smallest = (reduce(maths.minimum, (pieces[k] for k in term)) for term in form.terms)
        return reduce(maths.maximum, smallest)
    nodes, leaves = [0], set()
    while nodes:
        if (node := nodes.pop()) >= len(form.tests):
            leaves.add(node - len(form.tests))
        else:
            test = whole(maths.compared(_row(maths, form.tests[node], x), maths.constant(0)))
            nodes += form.children[node, [test.low < 0, test.high >= 0]].tolist()
    return reduce(maths.either, map(piece, sorted(leaves)))
