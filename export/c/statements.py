"""A `Program` as the statements of two C functions."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from export.rendering import folded, signed_sum
from firmware.ir.halves import Halves, Statement, halved, operands, results
from firmware.ir.program import CallLaw, Expression, Let, Name, Operation, Program, Sum, names_in

_KEEP_TOGETHER = "\0"
"""Stands for a space at which a line may not be broken."""

_PATTERNS = {
    "times": f"{{}}{_KEEP_TOGETHER}* {{}}",
    "shift": f"{{}}{_KEEP_TOGETHER}>> {{}}",
    "less": f"{{}}{_KEEP_TOGETHER}< {{}}",
    "choose": "{} ? {} : {}",
}


@dataclass(frozen=True)
class Bodies:
    """The insides of `NAME_respond` and `NAME_update`, and the fields that pass between them."""

    respond: str
    update: str
    fields: list[str]


def step_bodies(step: Program, prefix: str) -> Bodies:
    halves, writer = halved(step), _Writer(prefix)
    fields = {name: name.replace("[", "__").removesuffix("]") for name in halves.carried}
    lines = [line for statement in halves.first for line in writer.lines(statement)]
    lines += ["", *(f"pwm[{k}] = {writer.text(x)};" for k, x in enumerate(halves.compares))]
    lines += [f"w->{field} = {name};" for name, field in fields.items()]
    lines.append(f"return (int){writer.operand(step.ready)};")
    later = _Writer(prefix, {name: f"w->{field}" for name, field in fields.items()})
    respond, update = (_joined(_with_unused(x)) for x in (lines, _update(step, halves, later)))
    return Bodies(respond, update, list(fields.values()))


def step_body(step: Program, prefix: str) -> str:
    """The inside of `NAME_step`, which is the same for every step."""
    calls = [f"(void){prefix}_respond(s, in, &w, pwm);", f"return {prefix}_update(s, &w, pwm);"]
    return _joined([f"{prefix}_work w;", "", *calls])


def _with_unused(lines: list[str]) -> list[str]:
    return [f"(void){x};" for x in "sw" if not any(f"{x}->" in line for line in lines)] + lines


def _update(step: Program, halves: Halves, writer: "_Writer") -> list[str]:
    """A cell is written as soon as its old value has been read for the last time, which spares the
    processor's registers. The cells that a restart clears are then cleared together.

    A restart's condition, and whatever else reads a cell as the cells are written, is named first.
    """
    statements, restarts = list(halves.second), defaultdict(list)
    cells, taken = {cell.name.name for cell in step.memory}, dict[Expression, Name]()

    def before_writing(value: Expression, label: str, own: str = "") -> Expression:
        if not names_in(value) & (cells - {own}):
            return value
        if value not in taken:
            taken[value] = Name(f"{label}__{len(taken)}", value.low, value.high)
            statements.append(Let(taken[value], value))
        return taken[value]

    updates = {}
    for cell in step.memory:
        name, update = cell.name.name, cell.update
        if isinstance(update, Operation) and update.operator == "choose":
            condition, initial, update = update.operands
            clearing = f"    {name} = {writer.text(before_writing(initial, 'initial'))};"
            restarts[before_writing(condition, "restart")].append(clearing)
        updates[name] = before_writing(update, "next", own=name)
    reads = [set().union(*map(names_in, operands(s))) for s in statements]
    reads.append(set().union(*map(names_in, (*step.pwm, step.status))))
    stores: dict[int, list[str]] = defaultdict(list)
    for name, update in updates.items():
        made = (k for k, s in enumerate(statements) if names_in(update) & set(results(s)))
        last = max([-1, *made, *(k for k, names in enumerate(reads) if name in names)])
        stores[last].append(f"{name} = {writer.text(update)};")
    lines = stores[-1]
    for k, statement in enumerate(statements):
        lines += writer.lines(statement) + stores[k]
    lines += ["", f"const int32_t status = {writer.text(step.status)};"]
    lines += [f"pwm[{k}] = {writer.text(value)};" for k, value in enumerate(step.pwm)]
    lines += stores[len(statements)]
    for condition, clearings in restarts.items():
        lines += [f"if ({writer.text(condition)}) {{ /* start afresh */", *clearings, "}"]
    return [*lines, "return (int)status;"]


def _joined(lines: list[str]) -> str:
    return "\n".join(map(folded, lines)).replace(_KEEP_TOGETHER, " ")


class _Writer:
    def __init__(self, prefix: str, renamed: Mapping[str, str] = {}) -> None:
        self._prefix, self._renamed = prefix, renamed

    def lines(self, statement: Statement) -> list[str]:
        lines = ["", f"/* {statement.heading} */"] if statement.heading else []
        if isinstance(statement, CallLaw):
            lines += [f"x[{k}] = {self.text(x)};" for k, x in enumerate(statement.arguments)]
            return [*lines, f"(void){self._prefix}_law(x, out);"]
        return [*lines, f"const int32_t {statement.result.name} = {self.text(statement.value)};"]

    def text(self, expression: Expression) -> str:
        if isinstance(expression, Name):
            return self._renamed.get(expression.name, expression.name)
        if isinstance(expression, Sum):
            return self._sum(expression)
        operator, operands = expression.operator, expression.operands
        inner = operands[0]
        nested = isinstance(inner, Operation) and inner.operator == "max" and not _logic(inner)
        if operator == "min" and isinstance(inner, Operation) and nested:
            return self._call("clamp", *inner.operands, operands[1])
        if logic := _logic(expression):
            alike = (self.text(x) if _logic(x) == logic else self.operand(x) for x in operands)
            return f" {logic} ".join(alike)
        if _is_not(expression):
            return f"!{self.operand(inner)}"
        if operator in ("min", "max"):
            return self._call(operator, *operands)
        return _PATTERNS[operator].format(*map(self.operand, operands))

    def operand(self, expression: Expression) -> str:
        """The text, in brackets unless it is a name, a number or a call."""
        if isinstance(expression, Operation):
            bare = expression.operator in ("min", "max") and not _logic(expression)
        else:
            bare = isinstance(expression, Name) or not expression.terms
        return self.text(expression) if bare else f"({self.text(expression)})"

    def _call(self, function: str, *arguments: Expression) -> str:
        return f"{self._prefix}_{function}({', '.join(map(self.text, arguments))})"

    def _sum(self, total: Sum) -> str:
        parts = []
        for weight, term in total.terms:
            # A comparison is an int, which may have only 16 bits. Everything else is an int32_t.
            narrow = isinstance(term, Operation) and (
                term.operator in ("less", "choose") or _logic(term)
            )
            factor = f"{abs(weight)} * {'(int32_t)' if narrow else ''}" if abs(weight) != 1 else ""
            parts.append((weight < 0, factor.replace(" ", _KEEP_TOGETHER) + self.operand(term)))
        return signed_sum(parts, total.constant, _KEEP_TOGETHER)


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
