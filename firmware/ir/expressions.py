"""Integer expressions. Each knows the range of its value, by exact interval arithmetic.

That proves the absence of overflow, and sizes the wires in hardware.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

Values = dict[str, Any]
"""An int for each name, or an array of them to run many controllers at once."""


@dataclass(frozen=True)
class Name:
    """An input, a memory cell, or an earlier result."""

    name: str
    low: int
    high: int


@dataclass(frozen=True)
class Sum:
    """constant + the sum of weight * term. With no terms, a constant."""

    terms: tuple[tuple[int, "Expression"], ...]
    constant: int = 0

    @cached_property
    def low(self) -> int:
        return self.constant + sum(min(w * x.low, w * x.high) for w, x in self.terms)

    @cached_property
    def high(self) -> int:
        return self.constant + sum(max(w * x.low, w * x.high) for w, x in self.terms)


Operator = Literal["times", "shift", "min", "max", "less", "choose"]
"""`shift` is to the right and rounds down. `choose` takes a condition, then its two outcomes."""

MEANING: Mapping[Operator, Callable[..., Any]] = {
    "times": lambda a, b: a * b,
    "shift": lambda a, bits: a >> bits,
    "min": lambda a, b: a + (b - a) * (b < a),
    "max": lambda a, b: a + (b - a) * (b > a),
    "less": lambda a, b: (a < b) * 1,
    "choose": lambda condition, yes, no: no + (yes - no) * (condition != 0),
}


@dataclass(frozen=True)
class Operation:
    operator: Operator
    operands: tuple["Expression", ...]

    @cached_property
    def _extremes(self) -> list[int]:
        """Each operator is monotone in each operand, so its extremes are at their ends."""
        if self.operator == "choose":
            condition, yes, no = self.operands
            return [yes.low, yes.high, *_unless(condition, no)]
        if is_magnitude(self):
            return [0, max(-self.operands[0].low, self.operands[0].high)]
        first, second = ((x.low, x.high) for x in self.operands)
        return [MEANING[self.operator](a, b) for a in first for b in second]

    @property
    def low(self) -> int:
        return min(self._extremes)

    @property
    def high(self) -> int:
        return max(self._extremes)


Expression = Name | Sum | Operation


def _unless(condition: Expression, value: Expression) -> tuple[int, int]:
    """The range of `value` where `condition` is 0, which is narrower if that compares it."""
    low, high = value.low, value.high
    if isinstance(condition, Operation) and condition.operator == "less":
        smaller, larger = condition.operands
        if smaller == value:
            low = max(low, min(larger.low, high))
        elif larger == value:
            high = min(high, max(smaller.high, low))
    elif (
        isinstance(condition, Operation)
        and condition.operator == "max"
        and all(x.low >= 0 for x in condition.operands)
    ):
        lows, highs = zip(*(_unless(x, value) for x in condition.operands), strict=True)
        low, high = sorted((max(lows), min(highs)))  # as both operands are 0
    return low, high


def evaluate(expression: Expression, values: Values) -> Any:
    if isinstance(expression, Name):
        return values[expression.name]
    if isinstance(expression, Sum):
        return expression.constant + sum(w * evaluate(x, values) for w, x in expression.terms)
    return MEANING[expression.operator](*(evaluate(x, values) for x in expression.operands))


def magnitude(expression: Expression) -> int:
    """A bound on every intermediate result of the expression, in any order of summation."""
    if isinstance(expression, Name):
        return 0  # accounted for where it was computed
    if isinstance(expression, Sum):
        parts = [x for _, x in expression.terms]
        products = (abs(w) * max(-x.low, x.high) for w, x in expression.terms)
        own = abs(expression.constant) + sum(products)
    else:
        parts = list(expression.operands)  # of the operators, only a product can grow
        own = max(-expression.low, expression.high) * (expression.operator == "times")
    return max([own, *map(magnitude, parts)])


def names_in(expression: Expression) -> set[str]:
    if isinstance(expression, Name):
        return {expression.name}
    parts = [x for _, x in expression.terms] if isinstance(expression, Sum) else expression.operands
    return {name for part in parts for name in names_in(part)}


def constant(value: int) -> Sum:
    return Sum((), value if isinstance(value, int) else int(value))


NEVER: Expression = constant(0)
ALWAYS: Expression = constant(1)


def apply(operator: Operator, *operands: Expression | int) -> Expression:
    """The operation, or one of its operands if the ranges show that it is always the result."""
    given = tuple(x if isinstance(x, Name | Sum | Operation) else constant(x) for x in operands)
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
    if low <= value.low and value.high <= high:  # a named constant at a bound keeps its name
        return value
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


def equals(value: Expression, number: int) -> Expression:
    """Neither is less than the other."""
    if value.low == value.high:
        return constant(int(value.low == number))
    pairs = (value, constant(number)), (constant(number), value)
    return Operation("less", (Operation("max", tuple(Operation("less", x) for x in pairs)), ALWAYS))


def compared_for_equality(x: Expression) -> tuple[Expression, int] | None:
    """What `equals` was given, if it made this."""
    inner = x
    for _ in range(2):
        inner = inner.operands[0] if isinstance(inner, Operation) else NEVER
    if isinstance(inner, Operation) and isinstance(number := inner.operands[-1], Sum):
        value = inner.operands[0]
        return (value, number.constant) if x == equals(value, number.constant) else None
    return None


def size_of(value: Expression) -> Expression:
    """Its magnitude."""
    return Operation("max", (value, Sum(((-1, value),))))


def is_magnitude(x: Operation) -> bool:
    return x.operator == "max" and x.operands[1] == Sum(((-1, x.operands[0]),))


def substituted(expression: Expression, known: Mapping[str, Expression]) -> Expression:
    """With each name that is `known` replaced."""
    if isinstance(expression, Name):
        return known.get(expression.name, expression)
    if isinstance(expression, Sum):
        terms = tuple((weight, substituted(x, known)) for weight, x in expression.terms)
        return Sum(terms, expression.constant)
    return apply(expression.operator, *(substituted(x, known) for x in expression.operands))


def operations(expression: Expression) -> int:
    """Its additions, multiplications, shifts, comparisons and choices, on every branch."""
    if isinstance(expression, Name):
        return 0
    if isinstance(expression, Sum):
        own = len(expression.terms) - (not expression.constant) if expression.terms else 0
        return own + sum((abs(w) != 1) + operations(x) for w, x in expression.terms)
    return 1 + sum(map(operations, expression.operands))
