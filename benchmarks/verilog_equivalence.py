"""Verilog, C and ONNX against the reference on 100,000 vectors, at several word lengths and widths.

python -m benchmarks.verilog_equivalence RUN_FOLDER [RUN_FOLDER ...]
"""

import sys
import time
from pathlib import Path

import numpy as np

from compress.design import Design
from evaluate.simulation.stored import StoredRun
from export.bundle import bench_vectors
from export.c.header import c_header
from export.c.host import HostBuild
from export.checks import run_onnx
from export.onnx.models import integer_model
from export.shipment import Shipment
from export.vectors import law_vectors
from export.verilog import toolchain
from export.verilog.sources import bench_files, verilog
from firmware.step import build_step

VECTORS = 100_000
SHAPES = ((16, 2, 1), (12, 4, 2), (7, 8, 1))
"""Bits, children and pipeline depth."""


def compare(run: StoredRun, bits: int, children: int, pipeline: int) -> None:
    """Raises unless every rendering agrees."""
    hardware = run.exact_mpc.spec.hardware.replace(children=children, pipeline=pipeline)
    exact_mpc = run.exact_mpc.with_spec(run.exact_mpc.spec.replace(bits=bits, hardware=hardware))
    law = Design.of(exact_mpc, run.design.network).law
    shipment, codes = (
        Shipment(exact_mpc.spec, law, build_step(exact_mpc, law)),
        law_vectors(law, VECTORS),
    )
    np.testing.assert_array_equal(HostBuild(shipment, c_header(shipment)).law(codes)[0], law(codes))
    np.testing.assert_array_equal(
        run_onnx(integer_model(shipment), codes.astype(np.int32)), law(codes)
    )
    files = bench_files(shipment, codes, bench_vectors(shipment, exact_mpc, 50_000)[1])
    toolchain.simulate(
        shipment.name, files | {f"{shipment.name}.v": verilog(shipment).encode()}, fast=True
    )


if __name__ == "__main__":
    for folder in sys.argv[1:]:
        stored = StoredRun(Path(folder))
        for shape in SHAPES:
            started = time.perf_counter()
            compare(stored, *shape)
            print(
                stored.exact_mpc.spec.name,
                "bits, children, pipeline",
                shape,
                f"equal, {time.perf_counter() - started:.0f} s",
                flush=True,
            )
