"""`NAME.v`, its test bench, and the bench's vectors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from compress.program import CallLaw, Expression, Let, Name, Sum, names_in
from export.rendering import render
from export.shipment import Shipment
from export.vectors import expected_steps
from export.verilog.engines import engines, signed_bits

_FUNCTIONS = {"min": "least", "max": "most", "less": "less"}


@dataclass(frozen=True)
class Latency:
    """Clocks from the edge that accepts an input to the edge that raises `out_valid`."""

    law: int
    step: int
    law_start: int
    """How many clocks into the step the law's arguments are ready."""


def latency(shipment: Shipment) -> Latency:
    """Each statement of the step is a register, and takes one clock after its operands."""
    hardware, step = shipment.spec.hardware, shipment.step
    law = hardware.pipeline * max(
        engine.steps for engine in engines(shipment.law, hardware.children)
    )
    if step is None:
        return Latency(law, 0, 0)
    ready: dict[str, int] = {}

    def after(*expressions: Expression) -> int:
        return max(
            (ready.get(name, 0) for each in expressions for name in names_in(each)), default=0
        )

    start = 0
    for statement in step.statements:
        if isinstance(statement, CallLaw):
            start = after(*statement.arguments)
            ready |= dict.fromkeys((name.name for name in statement.results), start + 1 + law)
        else:
            ready[statement.result.name] = after(statement.value) + 1
    done = max(
        after(*step.pwm, step.status, *(cell.update for cell in step.memory)), start + 1 + law
    )
    return Latency(law, done + 1, start)


def verilog(shipment: Shipment) -> str:
    """The module `NAME_law`, and `NAME`, the whole step, if the shipment has one."""
    return render("module.v.j2", **_context(shipment))


def bench_files(
    shipment: Shipment, law_codes: np.ndarray, step_codes: np.ndarray | None = None
) -> dict[str, bytes]:
    """The self-checking bench, with vectors for `law_codes` and sequences [step, run, input]."""
    law, step, name = shipment.law, shipment.step, shipment.name
    tables = {
        "law": np.column_stack(
            [np.arange(len(law_codes)) % 97 == 0, law_codes, law(law_codes), law.clamps(law_codes)]
        )
    }
    if step and step_codes is not None:
        first = (np.arange(len(step_codes)) == 0)[:, None, None].repeat(step_codes.shape[1], axis=1)
        runs = np.concatenate([first, step_codes, expected_steps(step, step_codes)], axis=2)
        tables["step"] = runs.swapaxes(0, 1).reshape(-1, runs.shape[2])
    heading = (
        f"// {shipment.warning}\n" * bool(shipment.warning)
        + "// Reset first?, the inputs, the outputs, the status.\n"
    )
    files = {
        f"{name}_{part}.hex": heading
        + "".join(
            " ".join(f"{word:x}" for word in row) + "\n" for row in (rows & 0xFFFF_FFFF).tolist()
        )
        for part, rows in tables.items()
    }
    files[f"{name}_tb.v"] = render(
        "bench.v.j2",
        **_context(shipment),
        shapes={part: rows.shape for part, rows in tables.items()},
    )
    return {file: text.encode() for file, text in files.items()}


def _context(shipment: Shipment) -> dict[str, Any]:
    law, step, hardware = shipment.law, shipment.step, shipment.spec.hardware
    return {
        "shipment": shipment,
        "spec": shipment.spec,
        "name": shipment.name,
        "law": law,
        "step": step,
        "engines": engines(law, hardware.children),
        "pipeline": hardware.pipeline,
        "latency": latency(shipment),
        "lets": step and [s for s in step.statements if isinstance(s, Let)],
        "call": step and next(s for s in step.statements if isinstance(s, CallLaw)),
        "text": _text,
        "bits": signed_bits,
    }


def _text(expression: Expression, *, nested: bool = False) -> str:
    """Every operand is a signed 32-bit value, so Verilog's rules give what C's do."""
    if isinstance(expression, Name):
        return (
            expression.name.replace("s->", "mem_")
            .replace("in[", "code")
            .replace("out[", "law_out")
            .rstrip("]")
        )
    if isinstance(expression, Sum):
        parts = [
            (w < 0, f"{abs(w)} * " * (abs(w) != 1) + _text(x, nested=True))
            for w, x in expression.terms
        ]
        parts += [(expression.constant < 0, str(abs(expression.constant)))] * bool(
            expression.constant or not parts
        )
        text = (
            "-" * parts[0][0]
            + parts[0][1]
            + "".join(f" {'-' if minus else '+'} {part}" for minus, part in parts[1:])
        )
        return f"({text})" if nested and (expression.terms or expression.constant < 0) else text
    if function := _FUNCTIONS.get(expression.operator):
        return f"{function}({', '.join(map(_text, expression.operands))})"
    pattern = {"times": "{} * {}", "shift": "{} >>> {}", "choose": "{} != 0 ? {} : {}"}[
        expression.operator
    ]
    text = pattern.format(*(_text(x, nested=True) for x in expression.operands))
    return f"({text})" if nested else text
