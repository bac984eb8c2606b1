"""Recasting the step for logic: shorter paths between registers, and fewer multipliers."""

from dataclasses import replace

from compress.program import CallLaw, Expression, Let, Name, Operation, Program, Sum

_MOST_SHIFTS = 3
"""A constant of up to this many signed binary digits is multiplied by adding shifts."""


def staged(step: Program) -> Program:
    """The same step, in which a rounded product is a statement before anything compares it."""
    statements: list[Let | CallLaw] = []

    def cut(x: Expression, owner: Name, *, compared: bool = False) -> Expression:
        if isinstance(x, Name):
            return x
        if isinstance(x, Sum):
            terms = tuple((w, cut(term, owner, compared=compared)) for w, term in x.terms)
            return Sum(terms, x.constant)
        inner = x.operator != "shift" or (compared and not _multiplies(x.operands[0]))
        x = Operation(x.operator, tuple(cut(y, owner, compared=inner) for y in x.operands))
        if not (compared and x.operator == "shift" and _multiplies(x.operands[0])):
            return x
        result = Name(f"{owner.name}__{len(statements)}", x.low, x.high)
        statements.append(Let(result, x))
        return result

    for statement in step.statements:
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


def _multiplies(x: Expression) -> bool:
    if isinstance(x, Sum):
        return any(abs(w).bit_count() > 1 or _multiplies(term) for w, term in x.terms)
    return isinstance(x, Operation) and x.operator == "times"
