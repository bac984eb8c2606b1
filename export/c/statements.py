"""A step's tasks as C functions."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from export.c.constants import Macro, Macros
from export.rendering import folded
from firmware.ir.constants import Constant
from firmware.ir.expressions import (
    Expression,
    Name,
    Operation,
    Sum,
    compared_for_equality,
    is_magnitude,
)
from firmware.ir.lowering import schedule_of
from firmware.ir.program import Program
from firmware.ir.statements import (
    READY,
    Block,
    Branch,
    CallLaw,
    Command,
    Let,
    Schedule,
    Statement,
    Store,
    Switch,
    Task,
    walk,
)

_KEEP_TOGETHER = "\0"
"""Stands for a space at which a line may not be broken."""

_PATTERNS = {
    "times": f"{{}}{_KEEP_TOGETHER}* {{}}",
    "shift": f"{{}}{_KEEP_TOGETHER}>> {{}}",
    "less": f"{{}}{_KEEP_TOGETHER}< {{}}",
    "choose": "{} ? {} : {}",
}

_SMALL = "on", "input"
"""The arguments that are an `int`."""

_MOST_CASES = 4
"""A compiler makes a table of more, and a jump through a table has no longest path to be read."""


@dataclass(frozen=True)
class Function:
    name: str
    purpose: str
    parameters: str
    body: str

    @property
    def arguments(self) -> str:
        """The names of its `parameters`, as a call passes them on."""
        return ", ".join(re.findall(r"(\w+)(?:\[\])?(?:,|$)", self.parameters))


@dataclass(frozen=True)
class Bodies:
    """The insides of `NAME_respond` and `NAME_update`, and the `functions` that those call."""

    schedule: Schedule
    respond: str
    update: str
    functions: list[Function]
    macros: dict[str, list[Macro]]
    commands: list[Function]


def step_bodies(step: Program, prefix: str) -> Bodies:
    schedule, writer = schedule_of(step), _Writer(prefix)
    first = [f"int32_t {READY.name};", *writer.body(schedule.respond), "return (int)ready;"]
    status = writer.operand(schedule.status)
    second = [*writer.body(schedule.update), f"return (int){status};"]
    respond, update = (
        _joined(_unused(x, used) + x) for x, used in ((first, "sw"), (second, "swp"))
    )
    commands = [_command(x, writer, prefix) for x in schedule.commands]
    return Bodies(schedule, respond, update, writer.functions, writer.macros.groups, commands)


def _command(command: Command, writer: "_Writer", prefix: str) -> Function:
    """Through a volatile pointer, every store is made, and in its order."""
    task, reads = command.task, "const " * bool(command.results)
    given = [f"{'int' if x.name in _SMALL else 'int32_t'} {x.name}" for x in command.arguments]
    given += [f"{prefix}_readings *out"] * bool(command.results)
    body = writer.body(task)
    unused = [
        f"(void){x.name};"
        for x in command.arguments
        if not re.search(rf"\b{x.name}\b", " ".join(body))
    ]
    lines = [
        f"{reads}volatile {prefix}_state *const s = state;",
        "",
        *["(void)s;"] * (not body),
        *unused,
        *body,
    ]
    parameters = ", ".join([f"{reads}{prefix}_state *state", *given])
    return Function(f"{prefix}_{task.name}", task.purpose, parameters, _joined(lines))


def step_body(step: Program, prefix: str) -> str:
    """The inside of `NAME_step`, which is the same for every step."""
    count = len(step.outputs)
    lines = [f"{prefix}_work w;", f"int32_t compare[{count}]; /* which cannot overlap the state */"]
    lines += ["int status;", "", f"(void){prefix}_respond(s, in, &w, compare);"]
    lines += [f"status = {prefix}_update(s, &w, compare);"]
    return _joined([*lines, *(f"pwm[{k}] = compare[{k}];" for k in range(count)), "return status;"])


_ARGUMENTS = {"s": "{}_state *s", "w": "const {}_work *w", "pwm": "int32_t pwm[]"}


def _used(lines: Sequence[str]) -> list[str]:
    code = re.sub(r"/\*.*?\*/", "", "\n".join(lines))
    return [x for x in _ARGUMENTS if re.search(rf"(?<![\w>]){x}(->|[\[,)])", code)]


def _unused(lines: list[str], initials: str) -> list[str]:
    return [f"(void){x};" for x in _ARGUMENTS if x[0] in initials and x not in _used(lines)]


def _joined(lines: list[str]) -> str:
    kept = [x for k, x in enumerate(lines) if x or (k and lines[k - 1][-1:] not in ("{", ":", ""))]
    return "\n".join(map(folded, kept)).replace(_KEEP_TOGETHER, " ")


def _indented(lines: list[str]) -> list[str]:
    return [line and f"    {line}" for line in lines]


class _Writer:
    def __init__(self, prefix: str) -> None:
        self._prefix, self._task = prefix, ""
        self.functions: list[Function] = []
        self.macros = Macros(prefix.upper())

    def body(self, task: Task) -> list[str]:
        outer, self._task = self._task, task.name
        declared = [f"int32_t {x.name};" for x in task.variables]
        for call in (x for x in walk(task.body) if isinstance(x, CallLaw)):
            declared.append(f"int32_t x[{len(call.arguments)}], out[{len(call.results)}];")
        lines = [*declared, *[""] * bool(declared), *self._block(task.body)]
        self._task = outer
        return lines

    def _block(self, block: Block) -> list[str]:
        lines = []
        for statement in block:
            lines += ["", f"/* {statement.heading} */"] if statement.heading else []
            lines += self._lines(statement)
        return lines

    def _lines(self, statement: Statement) -> list[str]:
        if isinstance(statement, Let):
            return [f"const int32_t {statement.result.name} = {self.text(statement.value)};"]
        if isinstance(statement, Store):
            return [f"{statement.target.name} = {self.text(statement.value)};"]
        if isinstance(statement, CallLaw):
            lines = [f"x[{k}] = {self.text(x)};" for k, x in enumerate(statement.arguments)]
            return [*lines, f"(void){self._prefix}_law(x, out);"]
        if isinstance(statement, Branch):
            return self._branch(statement)
        if isinstance(statement, Switch):
            return self._switch(statement.subject, statement.cases)
        lines, name = self.body(statement), f"{self._prefix}_{statement.name}"
        parameters = ", ".join(_ARGUMENTS[x].format(self._prefix) for x in _used(lines))
        self.functions.append(Function(name, statement.purpose, parameters, _joined(lines)))
        return [f"{name}({', '.join(_used(lines))});"]

    def _branch(self, branch: Branch) -> list[str]:
        condition, (then, otherwise) = self._test(branch.condition), (branch.then, branch.otherwise)
        if not then:
            condition, then, otherwise = f"!({condition})", otherwise, ()
        lines = [f"if ({condition}) {{", *_indented(self._block(then))]
        if len(otherwise) == 1 and isinstance(otherwise[0], Branch) and not otherwise[0].heading:
            first, *rest = self._branch(otherwise[0])
            return [*lines, f"}} else {first}", *rest]
        return [*lines, *(["} else {", *_indented(self._block(otherwise))] * bool(otherwise)), "}"]

    def _switch(self, subject: Name, cases: Sequence[tuple[int, Block]]) -> list[str]:
        if len(cases) == 1:
            return self._block(cases[0][1])
        if len(cases) > _MOST_CASES or not isinstance(cases[0][0], Constant):
            half = len(cases) // 2
            test = f"if ({subject.name} < {self._number(cases[half][0])}) {{"
            lower, upper = (self._switch(subject, x) for x in (cases[:half], cases[half:]))
            return [test, *_indented(lower), "} else {", *_indented(upper), "}"]
        lines = [f"switch ({subject.name}) {{"]
        for k, (value, block) in enumerate(cases, start=1):
            label = "default:" if k == len(cases) else f"case {self._number(value)}:"
            lines += [f"{label} {{", *_indented([*self._block(block), "break;"]), "}"]
        return [*lines, "}"]

    def _test(self, condition: Expression, within: str = "") -> str:
        """In an `if`, logic stops as soon as it knows."""
        if compared_for_equality(condition):
            return self.text(condition)
        if (logic := _logic(condition)) and isinstance(condition, Operation):
            text = f" {2 * logic} ".join(self._test(x, logic) for x in condition.operands)
            return f"({text})" if within and within != logic else text
        return self.text(condition)

    def _number(self, number: int) -> str:
        return self.macros.text(number, self._task)

    def text(self, expression: Expression) -> str:
        if isinstance(expression, Name):
            return expression.name
        if isinstance(expression, Sum):
            return self._sum(expression)
        operator, operands = expression.operator, expression.operands
        inner = operands[0]
        if is_magnitude(expression):
            return self._call("abs", inner)
        if saturated := _saturation(expression):
            value, bits, kind = saturated
            return f"{self._prefix.upper()}_SATURATE_{kind}({self.text(value)},\0{bits})"
        nested = isinstance(inner, Operation) and inner.operator == "max" and not _logic(inner)
        if (
            operator == "min"
            and isinstance(inner, Operation)
            and nested
            and not is_magnitude(inner)
        ):
            return self._call("clamp", *inner.operands, operands[1])
        if compared := compared_for_equality(expression):
            return f"{self.operand(compared[0])}\0==\0{self._number(compared[1])}"
        if logic := _logic(expression):
            joins = [_logic(x) == logic and not compared_for_equality(x) for x in operands]
            alike = (
                (self.text if yes else self._bit)(x) for x, yes in zip(operands, joins, strict=True)
            )
            return f" {logic} ".join(alike)
        if _is_not(expression):
            return f"!{self.operand(inner)}"
        if operator in ("min", "max"):
            return self._call(operator, *operands)
        if operator == "less" and isinstance(inner, Sum) and not inner.terms:
            return f"{self.operand(operands[1])}{_KEEP_TOGETHER}> {self.operand(inner)}"
        if operator in ("times", "shift"):
            return _PATTERNS[operator].format(self._wide(inner), self.operand(operands[1]))
        return _PATTERNS[operator].format(*map(self.operand, operands))

    def operand(self, expression: Expression) -> str:
        """The text, in brackets unless it is a name, a number or a call."""
        if isinstance(expression, Operation):
            bare = expression.operator in ("min", "max") and not _logic(expression)
        else:
            bare = isinstance(expression, Name) or not expression.terms
        return self.text(expression) if bare else f"({self.text(expression)})"

    def _bit(self, condition: Expression) -> str:
        """Clang takes `|` between conditions that call a function for a slip, unless it is cast."""
        text = self.operand(condition)
        return "(int)" * bool(re.search(r"\w\(", text)) + text

    def _wide(self, x: Expression) -> str:
        """A comparison or a small number is an int, which may have only 16 bits."""
        if isinstance(x, Operation):
            narrow = x.operator in ("less", "choose") or bool(_logic(x))
        else:
            narrow = isinstance(x, Sum) and not x.terms
        return "(int32_t)" * narrow + self.operand(x)

    def _call(self, function: str, *arguments: Expression) -> str:
        return f"{self._prefix}_{function}({', '.join(map(self.text, arguments))})"

    def _sum(self, total: Sum) -> str:
        parts = []
        for weight, term in total.terms:
            if abs(weight) == 1 and getattr(weight, "value", 1) is not None:
                text = self._wide(term) if len(total.terms) + bool(total.constant) > 1 else ""
                parts.append("-" * (weight < 0) + (text or self.operand(term)))
            else:
                parts.append(f"{self._number(weight)} * {self._wide(term)}".replace(" * ", "\0*\0"))
        parts += [self._number(total.constant)] * bool(total.constant or not parts)
        signed = (f"-\0{x[1:]}" if x[0] == "-" else f"+\0{x}" for x in parts[1:])
        return " ".join([parts[0], *signed])


def _saturation(x: Operation) -> tuple[Expression, int, str] | None:
    """If it clamps to the range of a signed or unsigned word: what it clamps, and that word."""
    if x.operator not in ("min", "max") or _logic(x):
        return None
    value: Expression = x
    for operator in "min", "max":
        if isinstance(value, Operation) and value.operator == operator:
            inner, bound = value.operands
            value = inner if bound.low == bound.high else value
    bits = max(x.high, -x.low - 1).bit_length()
    for kind, low in ("UNSIGNED", 0), ("SIGNED", -(2**bits)):
        same = (x.low, x.high) == (max(low, value.low), min(2**bits - 1, value.high))
        if same and value is not x and bits > 2 and (x.low, x.high) != (0, value.high):
            return value, bits + (low < 0), kind
    return None


def _logic(expression: Expression) -> str | None:
    """`|` or `&`, if that is what a maximum or minimum of conditions comes to."""
    if isinstance(expression, Operation) and all(map(_is_condition, expression.operands)):
        return {"max": "|", "min": "&"}.get(expression.operator)
    return None


def _is_not(operation: Operation) -> bool:
    first, second = operation.operands[:2]
    return operation.operator == "less" and _is_condition(first) and second.low == second.high == 1


def _is_condition(expression: Expression) -> bool:
    return 0 <= expression.low <= expression.high <= 1
