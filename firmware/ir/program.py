"""Straight-line integer programs: the interrupt body, in a form that every target can render.

Each expression knows the range of its value, by exact interval arithmetic. That proves the absence
of overflow, and sizes the wires in hardware. `Program.step` is the reference evaluator.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from compress.integer_law import INT32_MAX, IntegerLaw
from plant.signals import Port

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

_MEANING: Mapping[Operator, Callable[..., Any]] = {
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
            return [end for x in self.operands[1:] for end in (x.low, x.high)]
        first, second = ((x.low, x.high) for x in self.operands)
        return [_MEANING[self.operator](a, b) for a in first for b in second]

    @property
    def low(self) -> int:
        return min(self._extremes)

    @property
    def high(self) -> int:
        return max(self._extremes)


Expression = Name | Sum | Operation


_IN_PYTHON: Mapping[Operator, str] = {
    "times": "({} * {})",
    "shift": "({} >> {})",
    "min": "min({}, {})",
    "max": "max({}, {})",
    "less": "(1 if {} < {} else 0)",
    "choose": "({1} if {0} else {2})",
}


def evaluate(expression: Expression, values: Values) -> Any:
    if isinstance(expression, Name):
        return values[expression.name]
    if isinstance(expression, Sum):
        return expression.constant + sum(w * evaluate(x, values) for w, x in expression.terms)
    return _MEANING[expression.operator](*(evaluate(x, values) for x in expression.operands))


def _in_python(x: Expression, variables: Mapping[str, str]) -> str:
    if isinstance(x, Name):
        return variables[x.name]
    if isinstance(x, Sum):
        terms = (f"{w} * " * (w != 1) + _in_python(term, variables) for w, term in x.terms)
        return f"({' + '.join([*terms, *[str(x.constant)] * bool(x.constant or not x.terms)])})"
    return _IN_PYTHON[x.operator].format(*(_in_python(each, variables) for each in x.operands))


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
class Cell:
    """A value kept from one step to the next. `update` never leaves the cell's range."""

    name: Name
    initial: int
    update: Expression
    remark: str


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
    ready: Expression = Sum((), 1)
    """1 if the gates may follow `early` before the status is known."""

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
        for statement in self.statements:
            expressions += [statement.value] if isinstance(statement, Let) else statement.arguments
        return expressions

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
