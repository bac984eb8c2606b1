"""Writing a step as tasks, with branches, parameters and named constants."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, count
from typing import TypeVar

from compress.integer_law import INT32_MAX, IntegerLaw
from firmware.ir.arithmetic import Fixed, Format
from firmware.ir.constants import Constant
from firmware.ir.expressions import Expression, Name, Operation, Sum, clamp, constant
from firmware.ir.linear import Linear, Operand
from firmware.ir.lowering import lowered
from firmware.ir.program import Cell, Program
from firmware.ir.statements import (
    READY,
    Block,
    Branch,
    CallLaw,
    Command,
    Enumeration,
    Let,
    Schedule,
    Statement,
    Store,
    Switch,
    Task,
)
from plant.signals import Port

COUNT = Format(1)

_Kind = TypeVar("_Kind")

_RESERVED = {"s", "w", "x", "in", "out", "state", "pwm", READY.name}


class TaskBuilder:
    """It collects `respond`, and then `update`. Whatever nothing uses is left out."""

    def __init__(self, outputs: Port) -> None:
        self._outputs, self._heading = outputs, ""
        self._blocks: list[list[Statement]] = [[]]
        self._cells: list[Cell] = []
        self._carried: dict[Name, tuple[Expression, str]] = {}
        self._enumerations: list[Enumeration] = []
        self._variables: list[Name] = []
        self._resets: list[Fixed] = []
        self._commands: list[Command] = []
        self._results: list[tuple[Name, str]] = []
        self._locals, self._fields, self._owner = set(_RESERVED), set[str](), ""
        self.pwm = [
            Fixed(Name(f"pwm[{k}]", x.min, x.max), Format.of(x))
            for k, x in enumerate(outputs.signals)
        ]
        self.ready = Fixed(READY, COUNT)

    def cell(
        self, name: str, form: Format, span: tuple[int, int], remark: str, initial: int = 0
    ) -> Fixed:
        """Memory for the integers in `span`. It starts at the one that is nearest to `initial`."""
        cell = Name(_fresh(f"s->{name}", self._fields), int(span[0]), int(span[1]))
        self._cells.append(Cell(cell, sorted((cell.low, initial, cell.high))[1], cell, remark))
        return Fixed(cell, form)

    def parameter(
        self, name: str, form: Format, span: tuple[int, int], remark: str, initial: int = 0
    ) -> Fixed:
        """A cell that the supervisor writes, and the fast path only reads."""
        cell = self.cell(name, form, span, remark, initial)
        self._cells[-1] = replace(self._cells[-1], parameter=True)
        return cell

    def counter(self, name: str, top: int, remark: str) -> Fixed:
        return self.cell(name, COUNT, (0, top), remark)

    def resets(self, *cells: Fixed) -> None:
        """Name cells for `reset`."""
        self._resets += cells

    def reset(self) -> None:
        """Give each of those cells its initial value again."""
        initial = {cell.name: cell.initial for cell in self._cells}
        for cell in self._resets:
            self.store(cell, constant(initial[_checked(cell.value, Name, "a cell is a name")]))

    def enumeration(self, purpose: str, members: Mapping[str, str]) -> dict[str, Constant]:
        """The numbers from 0 up, for names and their meanings."""
        made = {x: Constant(k, x, remark=members[x]) for k, x in enumerate(members)}
        self._enumerations.append(Enumeration(purpose, tuple(made.values())))
        return made

    def heading(self, text: str) -> None:
        """A comment over the next statement."""
        self._heading = text

    def name(self, name: str, value: Expression) -> Expression:
        """Give a value a name in this block, so that it is computed once."""
        is_settled = isinstance(value, Name) and not value.name.startswith("s->")
        if is_settled or value.low == value.high:
            return value
        result = Name(_fresh(name, self._locals), value.low, value.high)
        self._add(Let(result, _named(value, name)))
        return result

    def let(self, name: str, value: Fixed) -> Fixed:
        return replace(value, value=self.name(name, value.value))

    def variable(self, name: str, form: Format, span: tuple[int, int]) -> Fixed:
        """A value of this task that each branch stores for itself."""
        self._variables.append(Name(_fresh(name, self._locals), *span))
        return Fixed(self._variables[-1], form)

    def store(self, target: Fixed, value: Operand | Expression) -> None:
        """It is clamped to the target's range. A number is a physical value, unless it is named."""
        if isinstance(value, Constant):
            value = constant(value)
        elif isinstance(value, Fixed) and value.format == target.format:
            value = value.value
        elif isinstance(value, int | float):
            value = constant(target.format.nearest(value))
        elif isinstance(value, Fixed | Linear):
            value = Linear.of(value).into(target.format).value
        name = _checked(target.value, Name, "only a cell, a variable or an output can be stored")
        if value != name:
            self._add(Store(name, _named(clamp(value, name.low, name.high), _plain(name))))

    def carry(self, name: str, value: Fixed, remark: str) -> Fixed:
        """A value from the top level of `respond`, as `update` is to read it."""
        if value.value.low == value.value.high:
            return value
        field = Name(_fresh(f"w->{name}", self._fields), value.value.low, value.value.high)
        self._carried[field] = value.value, remark
        return Fixed(field, value.format)

    def call(self, law: IntegerLaw, arguments: Iterable[Operand]) -> list[Fixed]:
        """The law's outputs for its parameters."""
        codes = tuple(
            _named(Linear.of(x).into(Format.of(signal)).value, f"law_{signal.name}")
            for x, signal in zip(arguments, law.inputs.signals, strict=True)
        )
        outputs = [
            Fixed(Name(f"out[{k}]", signal.min, signal.max), Format.of(signal))
            for k, signal in enumerate(law.outputs.signals)
        ]
        self._add(CallLaw(tuple(x.value for x in outputs if isinstance(x.value, Name)), codes))
        return outputs

    @contextmanager
    def task(self, name: str, purpose: str, *, rare: bool = False) -> Iterator[None]:
        """Its statements see no name that was given outside it."""
        outer = self._locals, self._variables, self._owner
        self._locals, self._variables, self._owner = set(_RESERVED), [], name
        with self._block() as body:
            yield
            if name == "respond":
                self._hand_over(body)
        self._add(Task(name, purpose, tuple(body), tuple(self._variables), rare=rare))
        self._locals, self._variables, self._owner = outer

    @contextmanager
    def command(self, name: str, purpose: str, *arguments: str) -> Iterator[list[Fixed]]:
        """A task outside the step. It is given its arguments, which are plain integers."""
        names, self._results = [Name(x, -INT32_MAX - 1, INT32_MAX) for x in arguments], []
        with self._block() as made, self.task(name, purpose):
            self._locals.update(arguments)
            yield [Fixed(x, COUNT) for x in names]
        task = _checked(made[0], Task, "a command is a task")
        self._commands.append(Command(task, tuple(names), tuple(self._results)))

    def give(self, name: str, value: Expression, remark: str) -> None:
        """A field of what a command hands back."""
        self._results.append((field := Name(f"out->{name}", value.low, value.high), remark))
        self._add(Store(field, _named(value, name)))

    @contextmanager
    def when(self, condition: Expression) -> Iterator[None]:
        with self._block() as body:
            yield
        self._add(Branch(_named(condition, self._owner), tuple(body)))

    @contextmanager
    def otherwise(self) -> Iterator[None]:
        """The other way of the `when` just before."""
        branch = _checked(self._blocks[-1].pop(), Branch, "`otherwise` must follow a `when`")
        with self._block() as body:
            yield
        self._blocks[-1].append(replace(branch, otherwise=tuple(body)))

    def switch(self, subject: Fixed, cases: Sequence[tuple[int, Callable[[], object]]]) -> None:
        """Each case is a value, and a function that writes its statements."""
        made: list[tuple[int, Block]] = []
        for value, write in cases:
            with self._block() as body:
                write()
            made.append((value, tuple(body)))
        self._add(Switch(_checked(subject.value, Name, "a switch needs a name"), tuple(made)))

    def finish(
        self, law: IntegerLaw, inputs: Port, status: Expression, exposed: Iterable[Fixed] = ()
    ) -> Program:
        """`status` is read at the end of `update`. `exposed` are cells that the caller reads."""
        respond, update = (_checked(x, Task, "a statement needs a task") for x in self._blocks[0])
        carried = tuple((field, remark) for field, (_, remark) in self._carried.items())
        schedule = Schedule(
            respond, update, status, carried, tuple(self._enumerations), tuple(self._commands)
        )
        ports, read = (inputs, self._outputs), [x.value for x in exposed]
        return lowered(schedule, self._cells, law, ports, read)

    def _hand_over(self, body: list[Statement]) -> None:
        """What is known before the first switch is stored there, which frees its register."""
        split = next((k for k, x in enumerate(body) if isinstance(x, Switch)), len(body))
        settled = {x.result for x in body[:split] if isinstance(x, Let)}
        stores = [Store(field, value) for field, (value, _) in self._carried.items()]
        early, late = (
            [x for x in stores if (x.value in settled) == side] for side in (True, False)
        )
        for place, group in (len(body), late), (split, early):
            first = [replace(x, heading="Hand these to the second half.") for x in group[:1]]
            body[place:place] = first + group[1:]

    @contextmanager
    def _block(self) -> Iterator[list[Statement]]:
        heading, self._heading = self._heading, ""
        self._blocks.append([])
        yield self._blocks[-1]
        self._blocks.pop()
        self._heading = heading

    def _add(self, statement: Statement) -> None:
        self._blocks[-1].append(replace(statement, heading=self._heading))
        self._heading = ""


def _checked(value: object, kind: type[_Kind], rule: str) -> _Kind:
    if not isinstance(value, kind):
        raise TypeError(f"{rule}, but this is {value}")
    return value


def _fresh(name: str, taken: set[str]) -> str:
    """Users name their own signals, so two derived names may coincide."""
    numbered = (f"{name}_{k}" for k in count(2))
    taken.add(name := next(each for each in chain([name], numbered) if each not in taken))
    return name


def _plain(x: Expression) -> str:
    if not isinstance(x, Name):
        parts = [term for _, term in x.terms] if isinstance(x, Sum) else x.operands
        return next(filter(None, map(_plain, parts)), "")
    return x.name.rpartition("->")[2].replace("[", "").removesuffix("]")


def _named(x: Expression, owner: str, role: str = "") -> Expression:
    """With a name on each constant that has none, after what it is computed for."""
    if isinstance(x, Name):
        return x
    if isinstance(x, Sum):
        terms = tuple(
            (_called(weight, f"{owner}_per_{_plain(term)}"), _named(term, owner))
            for weight, term in x.terms
        )
        return Sum(terms, _called(x.constant, f"{owner}_{'offset' if terms else role or 'value'}"))
    if x.operator == "less":
        subject = _plain(x)
        roles = (f"{subject}_{side}".removeprefix(f"{owner}_") for side in ("above", "below"))
    else:
        roles = (({"min": "max", "max": "min"}.get(x.operator, "")) for _ in x.operands)
    pairs = zip(x.operands, roles, strict=True)
    return Operation(x.operator, tuple(_named(each, owner, role) for each, role in pairs))


def _called(number: int, name: str) -> int:
    return number.called(name) if isinstance(number, Constant) else number
