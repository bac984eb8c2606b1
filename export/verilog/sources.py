"""`NAME.v`, its test bench, and the bench's vectors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from export.rendering import render, signed_sum
from export.shipment import Shipment
from export.vectors import expected_steps
from export.verilog.engines import engines, signed_bits
from export.verilog.stages import as_shifts, staged
from firmware.ir.expressions import Expression, Name, Sum, names_in
from firmware.ir.statements import CallLaw
from firmware.status import BITS

_FUNCTIONS = {"min": "least", "max": "most", "less": "less"}
_PATTERNS = {"times": "{} * {}", "shift": "{} >>> {}", "choose": "{} != 0 ? {} : {}"}


@dataclass(frozen=True)
class Latency:
    """Clocks from the edge that accepts an input to the edge that raises `out_valid`."""

    law: int
    step: int
    law_start: int
    """How many clocks into the step the law's arguments are ready."""


def latency(shipment: Shipment) -> Latency:
    """Each statement of the step is a register, and takes one clock after its operands."""
    hardware, step = shipment.spec.hardware, shipment.step and staged(shipment.step)
    steps = max(engine.steps for engine in engines(shipment.law, hardware.children))
    law = hardware.pipeline * steps + _limiting(shipment)
    if step is None:
        return Latency(law, 0, 0)
    ready: dict[str, int] = {}

    def after(*expressions: Expression) -> int:
        return max((ready.get(name, 0) for x in expressions for name in names_in(x)), default=0)

    start = 0
    for statement in step.statements:
        if isinstance(statement, CallLaw):
            start = after(*statement.arguments)
            ready |= dict.fromkeys((name.name for name in statement.results), start + 1 + law)
        else:
            ready[statement.result.name] = after(statement.value) + 1
    results = after(*step.pwm, step.status, *(cell.update for cell in step.memory))
    return Latency(law, max(results, start + 1 + law) + 1, start)


def verilog(shipment: Shipment) -> str:
    """The module `NAME_law`, and `NAME`, the whole step, if the shipment has one."""
    return render("module.v.j2", **_context(shipment))


def step_module(shipment: Shipment, prefix: str) -> str:
    """The module `PREFIX_step` alone. It needs `NAME_law`."""
    return render("step_core.v.j2", **_context(shipment) | {"prefix": prefix})


def bench_files(
    shipment: Shipment, law_codes: np.ndarray, step_codes: np.ndarray | None = None
) -> dict[str, bytes]:
    """The self-checking bench, with vectors for `law_codes` and sequences [step, run, input]."""
    law, step, name = shipment.law, shipment.step, shipment.name
    resets = np.arange(len(law_codes)) % 97 == 0
    tables = {"law": np.column_stack([resets, law_codes, law(law_codes), law.clamps(law_codes)])}
    if step and step_codes is not None:
        first = (np.arange(len(step_codes)) == 0)[:, None, None].repeat(step_codes.shape[1], axis=1)
        runs = np.concatenate([first, step_codes, expected_steps(step, step_codes)], axis=2)
        tables["step"] = runs.swapaxes(0, 1).reshape(-1, runs.shape[2])
    files = {f"{name}_{part}.hex": _hex(rows, shipment.warning) for part, rows in tables.items()}
    shapes = {part: rows.shape for part, rows in tables.items()}
    files[f"{name}_tb.v"] = render("bench.v.j2", **_context(shipment), shapes=shapes)
    return {file: text.encode() for file, text in files.items()}


def _hex(rows: np.ndarray, warning: str) -> str:
    remarks = filter(None, [warning, "Reset first?, the inputs, the outputs, the status."])
    lines = [f"// {remark}" for remark in remarks]
    lines += [" ".join(f"{word:x}" for word in row) for row in (rows & 0xFFFF_FFFF).tolist()]
    return "\n".join(lines) + "\n"


def _context(shipment: Shipment) -> dict[str, Any]:
    law, hardware = shipment.law, shipment.spec.hardware
    step = shipment.step and staged(shipment.step)
    return {
        "shipment": shipment,
        "spec": shipment.spec,
        "name": shipment.name,
        "prefix": shipment.name,
        "law": law,
        "step": step,
        "engines": engines(law, hardware.children),
        "pipeline": hardware.pipeline,
        "latency": latency(shipment),
        "unlimited_latency": latency(shipment).law - _limiting(shipment),
        "largest": lambda name, count: _largest(["0", *(f"{name}{k}" for k in range(count))]),
        "call": step and next(s for s in step.statements if isinstance(s, CallLaw)),
        "status": BITS,
        "text": _text,
        "bits": signed_bits,
    }


def _limiting(shipment: Shipment) -> int:
    """The clocks of the joint limit: its faces, their largest, the share, and the outputs."""
    return 4 * bool(shipment.law.outputs.joint)


def _largest(names: list[str]) -> str:
    """As a balanced tree."""
    half = len(names) // 2
    return f"most({_largest(names[:half])}, {_largest(names[half:])})" if half else names[0]


def _text(expression: Expression, *, nested: bool = False) -> str:
    """Every operand is a signed 32-bit value, so Verilog's rules give what C's do."""
    if isinstance(expression, Name):
        name = expression.name.replace("s->", "mem_").removesuffix("]")
        return name.replace("in[", "code").replace("out[", "law_out")
    if isinstance(expression, Sum):
        parts = [
            (w < 0, f"{abs(w)} * " * (abs(w) != 1) + _text(x, nested=True))
            for weight, x in expression.terms
            for w in (as_shifts(weight) if isinstance(x, Name) else [weight])
        ]
        text = signed_sum(parts, expression.constant)
        return f"({text})" if nested and (expression.terms or expression.constant < 0) else text
    if function := _FUNCTIONS.get(expression.operator):
        return f"{function}({', '.join(map(_text, expression.operands))})"
    operands = (_text(x, nested=True) for x in expression.operands)
    text = _PATTERNS[expression.operator].format(*operands)
    return f"({text})" if nested else text
