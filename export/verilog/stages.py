"""Recasting the step for logic: shorter paths between registers, and fewer multipliers."""

from dataclasses import replace

from firmware.ir.expressions import Expression, Name, Operation, Sum
from firmware.ir.program import Program
from firmware.ir.statements import CallLaw, Let, needed_for

_MOST_SHIFTS = 4
"""A constant of up to this many signed binary digits is multiplied by adding shifts."""

_MOST_CARRIES = 3


def staged(step: Program) -> Program:
    """The same step, in which nothing compares a product or a long sum within its own statement."""
    statements: list[Let | CallLaw] = []

    def cut(x: Expression, owner: Name, *, compared: bool = False) -> Expression:
        if isinstance(x, Name):
            return x
        if isinstance(x, Sum):
            terms = tuple((w, cut(term, owner, compared=compared)) for w, term in x.terms)
            return Sum(terms, x.constant)
        inner = x.operator != "shift" or (compared and not _multiplies(x.operands[0]))
        x = Operation(x.operator, tuple(cut(y, owner, compared=inner) for y in x.operands))
        rounded = x.operator == "shift" and _multiplies(x.operands[0])
        if not (compared and (rounded or _carries(x) >= _MOST_CARRIES)):
            return x
        result = Name(f"{owner.name}__{len(statements)}", x.low, x.high)
        statements.append(Let(result, x))
        return result

    results = *step.pwm, step.status, *(cell.update for cell in step.memory)
    for statement in needed_for(results, step.statements):
        first = len(statements)
        if isinstance(statement, Let):
            statements.append(Let(statement.result, cut(statement.value, statement.result)))
        else:
            statements.append(statement)
        statements[first] = replace(statements[first], heading=statement.heading)
    return replace(step, statements=tuple(statements))


def as_shifts(weight: int) -> list[int]:
    """Powers of two, with signs, that add up to a weight; or just that, if it takes too many."""
    powers, left = [], weight
    while left:
        lowest = left & -left
        powers.append(-lowest if left & 2 * lowest else lowest)
        left -= powers[-1]
    return powers[::-1] if len(powers) <= _MOST_SHIFTS else [weight]


def _carries(x: Expression) -> int:
    """The adders and comparators in a row. Logic on single bits counts as none."""
    if isinstance(x, Name):
        return 0
    if isinstance(x, Sum):
        adders = len(x.terms) + bool(x.constant) > 1
        return adders + max((_carries(term) for _, term in x.terms), default=0)
    wide = any(y.high - y.low > 1 for y in x.operands)
    return (wide and x.operator in ("min", "max", "less")) + max(map(_carries, x.operands))


def _multiplies(x: Expression) -> bool:
    if isinstance(x, Sum):
        return any(abs(w).bit_count() > 1 or _multiplies(term) for w, term in x.terms)
    return isinstance(x, Operation) and x.operator == "times"
