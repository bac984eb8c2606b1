"""The files of `export/`."""

import numpy as np

from compress.integer_law import Table
from data_gen.exact_mpc import ExactMpc
from export.c.header import c_context, c_header
from export.fmu import source_fmu
from export.ports import board_port
from export.rendering import render
from export.shipment import Shipment, WholeShipment
from export.spice.netlist import netlist
from export.tables import table_files
from export.vectors import expected_steps, law_vectors, step_vectors
from export.verilog.sources import bench_files, latency, verilog
from export.verilog.top import commanded_modules, top_module
from export.weights import weight_files
from firmware.step import resting_codes

_BENCH_CLOCKS = 4_000

_CONTENTS = {
    ".h": "The controller. Header-only C99, with integers only",
    "_selftest.c": "Checks the header on your compiler and processor",
    "_port.c": "The controller on your board's timer and ADC, set up as the run assumed",
    "_port.h": "How your application starts and stops that port, and reaches its state",
    "_stm32.c": "A sketch of a handler for the STM32 HAL. It is neither timed nor set up for you",
    ".fmu": "The step in SI units, for a simulator that imports FMI 2.0 co-simulation",
    ".onnx": "The static law on int32 codes, equal to the C bit for bit",
    "_float.onnx": "The static law in float32 and SI units",
    "_network.h": "The trained network's own weights as integers, with an evaluator",
    "_network.onnx": "The same integers, equal to that C bit for bit",
    "_table.json": "The static law's regions and gains, in SI units",
    "_table.csv": "The same for a spreadsheet: a `face` row is at most 0 inside its region",
    ".v": "The step and the static law in Verilog-2005, equal to the C bit for bit",
    "_top.v": "That step between an ADC and the gates, with a PWM generator and dead time",
    "_commanded.v": "The step and that top module again, with an enable and a current limit",
    "_tb.v": "A self-checking test bench for the step and the law",
    "_law.hex": "The bench's vectors for the law",
    "_step.hex": "The bench's vectors for the step",
    ".cir": "The power stage, for ngspice",
}
_WITHOUT_A_STEP = {
    ".h": "The static law. Header-only C99, with integers only",
    ".v": "The static law in Verilog-2005, equal to the C bit for bit",
    "_tb.v": "A self-checking test bench for it",
}


def render_files(shipment: Shipment, exact_mpc: ExactMpc) -> dict[str, bytes]:
    """Each file's name and content. They depend on the run alone, not on time or place."""
    from export.onnx.models import float_model, integer_model  # onnx takes a second to load

    name, context, circuit = shipment.name, c_context(shipment), exact_mpc.converter.circuit
    header = c_header(shipment)
    files = {
        f"{name}.h": header.encode(),
        f"{name}_selftest.c": _selftest(shipment, exact_mpc).encode(),
        f"{name}.onnx": integer_model(shipment),
        f"{name}_float.onnx": float_model(shipment),
        **weight_files(shipment),
        f"{name}.v": verilog(shipment).encode(),
        **bench_files(shipment, *bench_vectors(shipment, exact_mpc, _BENCH_CLOCKS)),
        **table_files(shipment, exact_mpc.teacher),
    }
    if shipment.step:
        shipment = WholeShipment(**vars(shipment))
        wiring = circuit.wiring() if circuit else ()
        complementary = any(part.startswith("off") for part, _, _ in wiring)
        port = board_port(shipment, complementary=complementary)
        settable = commanded_modules(shipment, complementary=complementary)
        context |= {"complementary": complementary, "port": port, "switched": bool(circuit)}
        files |= {
            **({f"{name}_port.c": port.source.encode()} if port else {}),
            **({f"{name}_port.h": port.header.encode()} if port else {}),
            **({f"{name}_commanded.v": settable.encode()} if settable else {}),
            f"{name}_stm32.c": render("stm32.c.j2", **context).encode(),
            f"{name}.fmu": source_fmu(shipment, header),
            f"{name}_top.v": top_module(shipment, complementary=complementary).encode(),
            **({f"{name}.cir": netlist(shipment, exact_mpc.converter).encode()} if circuit else {}),
        }
    described = _CONTENTS | ({} if shipment.step else _WITHOUT_A_STEP)
    contents = {name + end: text for end, text in described.items() if name + end in files}
    readme = render(
        "readme.md.j2" if shipment.step else "law_readme.md.j2",
        **context,
        files=contents,
        lightest=exact_mpc.converter.lightest_load,
    )
    return {file: files[file] for file in contents} | {"README.md": readme.encode()}


def bench_vectors(shipment: Shipment, exact_mpc: ExactMpc, clocks: int) -> tuple[np.ndarray, ...]:
    """Codes for the law, and sequences for any step, that take about `clocks` each to simulate."""
    step, taking = shipment.step, latency(shipment)
    codes = law_vectors(shipment.law, max(clocks // (taking.law + 3), 32))
    if step is None:
        return (codes,)
    steps = max(clocks // (taking.step + 3), 16)
    runs = max(steps // 200, 2)
    return codes, step_vectors(step, resting_codes(step, exact_mpc), runs, steps // runs)


def _selftest(shipment: Shipment, exact_mpc: ExactMpc) -> str:
    """Few enough vectors for a small processor: 4 kB or so."""
    law, step = shipment.law, shipment.step
    codes = law_vectors(law, 400 // (len(law.inputs) + len(law.outputs) + 1))
    vectors = {"law_vectors": Table(np.column_stack([codes, law(codes), law.clamps(codes)]))}
    if step:
        length = 300 // (len(step.inputs) + len(step.outputs) + 1)
        calm, rough = step_vectors(step, resting_codes(step, exact_mpc), 2, length).transpose(
            1, 0, 2
        )
        sequence = np.vstack([calm, rough])
        expected = expected_steps(step, sequence[:, None])[:, 0]
        vectors["step_vectors"] = Table(np.hstack([sequence, expected]))
    return render("selftest.c.j2", **c_context(shipment), **vectors)
