"""Collecting the statements of a straight-line `Program`."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from itertools import chain, count

from compress.integer_law import IntegerLaw
from firmware.ir.arithmetic import Fixed, Format, affine
from firmware.ir.expressions import (
    ALWAYS,
    Expression,
    Name,
    Sum,
    apply,
    clamp,
    constant,
    names_in,
    plus,
)
from firmware.ir.program import Cell, Program
from firmware.ir.statements import CallLaw, Let
from plant.signals import Port


class Builder:
    """Collects a program's statements. Those that nothing uses are left out of it.

    A cell keeps its value throughout a step. `TaskBuilder` writes steps that branch.
    """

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
