"""The step as a straight line, which defines it: the reference evaluator, and what proofs read.

A `Program` also keeps the `Schedule` of tasks that it was lowered from, which the C follows.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from compress.integer_law import INT32_MAX, IntegerLaw
from firmware.ir.expressions import (
    ALWAYS,
    Expression,
    Name,
    Operator,
    Sum,
    Values,
    evaluate,
    magnitude,
)
from firmware.ir.statements import CallLaw, Command, Let, Schedule, execute, operands, walk
from plant.signals import Port

TURN = "s->turn"
"""The cell that says which of the supervisor's slices runs next."""

_IN_PYTHON: Mapping[Operator, str] = {
    "times": "({} * {})",
    "shift": "({} >> {})",
    "min": "min({}, {})",
    "max": "max({}, {})",
    "less": "(1 if {} < {} else 0)",
    "choose": "({1} if {0} else {2})",
}


def _in_python(x: Expression, variables: Mapping[str, str]) -> str:
    if isinstance(x, Name):
        return variables[x.name]
    if isinstance(x, Sum):
        terms = (f"{w} * " * (w != 1) + _in_python(term, variables) for w, term in x.terms)
        return f"({' + '.join([*terms, *[str(x.constant)] * bool(x.constant or not x.terms)])})"
    return _IN_PYTHON[x.operator].format(*(_in_python(each, variables) for each in x.operands))


@dataclass(frozen=True)
class Cell:
    """A value kept from one step to the next. `update` never leaves the cell's range."""

    name: Name
    initial: int
    update: Expression
    remark: str
    parameter: bool = False
    """Whether only the supervisor writes it, for the fast path to read."""


@dataclass(frozen=True, eq=False)
class Program:
    """The integer controller: any int32 `inputs` in, PWM compare values and a status out."""

    law: IntegerLaw
    inputs: Port
    outputs: Port
    memory: tuple[Cell, ...]
    statements: tuple[Let | CallLaw, ...]
    pwm: tuple[Expression, ...]
    status: Expression
    early: tuple[Expression, ...] = ()
    """The compare values before the sensors are judged, if they can be had sooner than `pwm`.
    They differ from those only while the stage is to be off."""
    ready: Expression = ALWAYS
    """1 if the gates may follow `early` before the status is known."""
    schedule: Schedule | None = None

    @property
    def largest_sum(self) -> int:
        """No intermediate result exceeds this in magnitude, for any sequence of inputs at all."""
        closed = all(
            c.name.low <= min(c.initial, c.update.low)
            and max(c.initial, c.update.high) <= c.name.high
            for c in self.memory
        )
        return max(map(magnitude, self._expressions)) if closed else INT32_MAX + 1

    @property
    def _expressions(self) -> list[Expression]:
        expressions = [*self.pwm, *self.early, self.ready, self.status]
        expressions += [cell.update for cell in self.memory]
        tasks = [self.schedule.respond, self.schedule.update] if self.schedule else []
        tasks += [command.task for command in self.commands.values()]
        return expressions + [
            x for each in walk((*self.statements, *tasks)) for x in operands(each)
        ]

    @cached_property
    def _functions(self) -> dict[tuple[int, ...], Callable[..., list[int]]]:
        """Those made so far by `_on_ints`."""
        return {}

    def _on_ints(self, wanted: tuple[Expression, ...]) -> Callable[..., list[int]]:
        """`results` for one controller, compiled: a simulation calls it for every sample."""
        if (key := tuple(map(id, wanted))) in self._functions:
            return self._functions[key]
        variables = {f"in[{k}]": f"codes[{k}]" for k in range(len(self.inputs))}
        variables |= {cell.name.name: f"memory[{cell.name.name!r}]" for cell in self.memory}

        def listed(expressions: Iterable[Expression]) -> str:
            return f"[{', '.join(_in_python(x, variables) for x in expressions)}]"

        lines = []
        for k, statement in enumerate(self.statements):
            if isinstance(statement, Let):
                lines.append(f"v{k} = {_in_python(statement.value, variables)}")
                variables[statement.result.name] = f"v{k}"
            else:
                lines.append(f"v{k} = law(array([{listed(statement.arguments)}]))[0].tolist()")
                variables |= {x.name: f"v{k}[{j}]" for j, x in enumerate(statement.results)}
        names, updates = [c.name.name for c in self.memory], (c.update for c in self.memory)
        lines += [f"found = {listed(wanted)}", f"memory.update(zip({names}, {listed(updates)}))"]
        scope: dict[str, Any] = {"array": np.array, "wanted": wanted}  # which keeps the key's ids
        exec("\n ".join(["def step(memory, codes, law):", *lines, "return found"]), scope)
        return self._functions.setdefault(key, scope["step"])

    @property
    def turns(self) -> int:
        """The samples in a round of the slices."""
        return next((x.name.high + 1 for x in self.memory if x.name.name == TURN), 1)

    @property
    def fields(self) -> list[Cell]:
        """The memory in the order of the C's state, with the parameters last."""
        return sorted(self.memory, key=lambda cell: cell.parameter)

    @property
    def commands(self) -> dict[str, Command]:
        return {x.task.name: x for x in (self.schedule.commands if self.schedule else ())}

    def command(self, name: str, memory: Values, *arguments: int) -> dict[str, int]:
        """Call one. `memory` is updated, and its results are returned by their fields' names."""
        command = self.commands[name]
        values = memory | {x.name: y for x, y in zip(command.arguments, arguments, strict=True)}
        execute((command.task,), values)
        memory.update({name: values[name] for name in memory})
        return {x.name.removeprefix("out->"): int(values[x.name]) for x, _ in command.results}

    def starting_with(self, values: Mapping[str, int]) -> "Program":
        """The same, with other initial values of these cells."""
        cells = (replace(x, initial=values.get(x.name.name, x.initial)) for x in self.memory)
        return replace(self, memory=tuple(cells))

    def initial_memory(self) -> Values:
        return {cell.name.name: cell.initial for cell in self.memory}

    def step(
        self,
        memory: Values,
        codes: np.ndarray,
        law: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The compare values and the status for a row of codes, or for one row per controller.

        `memory` is updated. A `law` stands in for the program's own, for comparison.
        """
        results = self.results((*self.pwm, self.status), memory, codes, law)
        return results[..., :-1], results[..., -1]

    def results(
        self,
        wanted: tuple[Expression, ...],
        memory: Values,
        codes: np.ndarray,
        law: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> np.ndarray:
        """`step`, giving any of the program's results as its last axis."""
        law = law or self.law
        if codes.ndim == 1:
            return np.array(self._on_ints(wanted)(memory, codes.tolist(), law))

        def gathered(expressions: tuple[Expression, ...]) -> np.ndarray:
            found = (evaluate(expression, values) for expression in expressions)
            return np.column_stack([np.broadcast_to(column, len(codes)) for column in found])

        values = memory | {f"in[{k}]": code for k, code in enumerate(codes.T.astype(np.int64))}
        for statement in self.statements:
            if isinstance(statement, Let):
                values[statement.result.name] = evaluate(statement.value, values)
            else:
                results = law(gathered(statement.arguments)).T.astype(np.int64)
                values |= {name.name: x for name, x in zip(statement.results, results, strict=True)}
        memory |= {cell.name.name: evaluate(cell.update, values) for cell in self.memory}
        return gathered(wanted)
