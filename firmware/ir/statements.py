"""The statements of a step, and the tasks that they make up.

A task runs from top to bottom, and a `Store` is seen by whatever follows it. Only cells, and what
the first half of the step carries over, pass from one task to another.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from firmware.ir.constants import Constant
from firmware.ir.expressions import Expression, Name, Values, evaluate, names_in, operations


@dataclass(frozen=True)
class Let:
    """`heading`, if any, is a comment that opens a group of statements."""

    result: Name
    value: Expression
    heading: str = ""


@dataclass(frozen=True)
class CallLaw:
    results: tuple[Name, ...]
    arguments: tuple[Expression, ...]
    heading: str = ""


@dataclass(frozen=True)
class Store:
    """`value` never leaves the range of `target`."""

    target: Name
    value: Expression
    heading: str = ""


@dataclass(frozen=True)
class Branch:
    condition: Expression
    then: "Block"
    otherwise: "Block" = ()
    heading: str = ""


@dataclass(frozen=True)
class Switch:
    """The cases are in rising order. The last one takes any value that the others do not."""

    subject: Name
    cases: tuple[tuple[int, "Block"], ...]
    heading: str = ""


@dataclass(frozen=True)
class Task:
    """A function of its own in C. `variables` are local to it, and are stored before any use.

    A `rare` one does not run in steady regulation.
    """

    name: str
    purpose: str
    body: "Block"
    variables: tuple[Name, ...] = ()
    heading: str = ""
    rare: bool = False


Statement = Let | CallLaw | Store | Branch | Switch | Task
Block = tuple[Statement, ...]


@dataclass(frozen=True)
class Enumeration:
    """Named values of a cell, such as the states of a machine."""

    purpose: str
    members: tuple[Constant, ...]


@dataclass(frozen=True)
class Command:
    """A task that the application calls, between two steps or in the middle of the main loop.

    Its `arguments` may be any int32. It may store the fields of `results`, each with a remark.
    """

    task: Task
    arguments: tuple[Name, ...]
    results: tuple[tuple[Name, str], ...] = ()


@dataclass(frozen=True)
class Schedule:
    """`respond` is all that precedes the compare write, and `update` follows it.

    `respond` stores no cell. It stores each `pwm[k]`, `READY`, and the `carried` values.
    """

    respond: Task
    update: Task
    status: Expression
    """What `update` returns."""
    carried: tuple[tuple[Name, str], ...] = ()
    """Each with a remark."""
    enumerations: tuple[Enumeration, ...] = ()
    commands: tuple[Command, ...] = ()


READY = Name("ready", 0, 1)
"""1 if the gates may follow the compare values before the status is known."""


def blocks_in(statement: Statement) -> tuple[Block, ...]:
    if isinstance(statement, Branch):
        return statement.then, statement.otherwise
    if isinstance(statement, Switch):
        return tuple(block for _, block in statement.cases)
    return (statement.body,) if isinstance(statement, Task) else ()


def operands(statement: Statement) -> tuple[Expression, ...]:
    """What it evaluates itself, outside its blocks."""
    if isinstance(statement, Let | Store):
        return (statement.value,)
    if isinstance(statement, Branch | Switch):
        return (statement.condition if isinstance(statement, Branch) else statement.subject,)
    return statement.arguments if isinstance(statement, CallLaw) else ()


def walk(block: Iterable[Statement]) -> Iterator[Statement]:
    """Every statement, each before those in its blocks."""
    for statement in block:
        yield statement
        for inner in blocks_in(statement):
            yield from walk(inner)


def execute(block: Block, values: Values) -> None:
    """For one controller, and statements that do not call the law."""
    for statement in block:
        given = [evaluate(x, values) for x in operands(statement)]
        if isinstance(statement, Let | Store):
            name = statement.result if isinstance(statement, Let) else statement.target
            values[name.name] = given[0]
        elif isinstance(statement, Branch):
            execute(statement.then if given[0] else statement.otherwise, values)
        elif isinstance(statement, Switch):
            execute(dict(statement.cases).get(given[0], statement.cases[-1][1]), values)
        elif isinstance(statement, Task):
            execute(statement.body, values)


def needed_for(
    results: Iterable[Expression], line: Sequence[Let | CallLaw]
) -> tuple[Let | CallLaw, ...]:
    """Those of a straight line's statements that the results depend on, and the law's call."""
    needed, kept = set[str]().union(*map(names_in, results)), list[Let | CallLaw]()
    for statement in reversed(line):
        if isinstance(statement, CallLaw) or statement.result.name in needed:
            needed.update(*map(names_in, operands(statement)))
            kept.append(statement)
    return tuple(reversed(kept))


def longest_operations(block: Iterable[Statement]) -> int:
    """On the longest way through, without the law's. A statement itself counts as one."""
    return sum(
        sum(1 + operations(x) for x in operands(statement))
        + max(map(longest_operations, blocks_in(statement)), default=0)
        for statement in block
    )


def usual_operations(block: Iterable[Statement], turn: str) -> float:
    """The same with no rare task, and as a mean over the values of the cell `turn`."""
    total = 0.0
    for statement in block:
        usual = (x for x in blocks_in(statement) if not any(map(_is_rare, x)))
        ways = [usual_operations(x, turn) for x in usual] or [0.0]
        in_turn = isinstance(statement, Switch) and statement.subject.name == turn
        total += sum(1 + operations(x) for x in operands(statement))
        total += sum(ways) / len(ways) if in_turn else max(ways)
    return total


def _is_rare(statement: Statement) -> bool:
    return isinstance(statement, Task) and statement.rare
