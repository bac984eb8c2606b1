"""A step in two halves: what must precede the compare write, and what can follow it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from firmware.ir.program import CallLaw, Expression, Let, Name, Program, Sum, names_in

Statement = Let | CallLaw


@dataclass(frozen=True)
class Halves:
    """`first` gives `compares`. `carried` are the inputs and results that `second` needs of it."""

    first: tuple[Statement, ...]
    second: tuple[Statement, ...]
    compares: tuple[Expression, ...]
    carried: tuple[str, ...]


def halved(step: Program) -> Halves:
    compares = step.early or step.pwm
    needed = _names((*compares, step.ready))
    early = set()
    for k, statement in reversed(list(enumerate(step.statements))):
        if isinstance(statement, CallLaw) or needed & set(results(statement)):
            needed |= _names(operands(statement))
            early.add(k)
    first, second = (
        _headed(step, chosen) for chosen in (early, {*range(len(step.statements))} - early)
    )
    made = [f"in[{k}]" for k in range(len(step.inputs))] + [x for s in first for x in results(s)]
    late = [x for statement in second for x in operands(statement)]
    used = _names([*late, *step.pwm, step.status, *(cell.update for cell in step.memory)])
    return Halves(first, second, compares, tuple(name for name in made if name in used))


def operands(statement: Statement) -> tuple[Expression, ...]:
    return (statement.value,) if isinstance(statement, Let) else statement.arguments


def results(statement: Statement) -> list[str]:
    names = (statement.result,) if isinstance(statement, Let) else statement.results
    return [name.name for name in names]


def operations(expression: Expression) -> int:
    """Its additions, multiplications, shifts, comparisons and choices, on every branch."""
    if isinstance(expression, Name):
        return 0
    if isinstance(expression, Sum):
        own = len(expression.terms) - (not expression.constant) if expression.terms else 0
        return own + sum((abs(w) != 1) + operations(x) for w, x in expression.terms)
    return 1 + sum(map(operations, expression.operands))


def _names(expressions: Iterable[Expression]) -> set[str]:
    return set().union(*map(names_in, expressions))


def _headed(step: Program, chosen: set[int]) -> tuple[Statement, ...]:
    """The chosen statements. The first of each group has the group's heading."""
    kept, heading = [], ""
    for k, statement in enumerate(step.statements):
        heading = statement.heading or heading
        if k in chosen:
            kept.append(replace(statement, heading=heading))
            heading = ""
    return tuple(kept)
