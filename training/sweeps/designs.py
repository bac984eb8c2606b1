"""Measuring one law in each of its implementations, for the co-design."""

from collections.abc import Iterator
from dataclasses import asdict
from itertools import product
from math import ceil
from typing import Any

import numpy as np

from compress.design import Design
from conf.errors import SolverError
from conf.sections import Fpga
from conf.spec import Spec
from data_gen.exact_mpc import ExactMpc
from data_gen.formulation import formulate
from evaluate.cost.fpga import fits
from evaluate.cost.handler import handler_cost, in_time
from evaluate.cost.power import dynamic_power, efficiency, stage_losses
from evaluate.deployment import deploy
from evaluate.proofs.static_law import worst_error
from evaluate.simulation.loop_cost import relative_cost
from export.c.cortex import measure_cortex
from export.c.header import c_header
from export.shipment import Shipment, WholeShipment
from export.vectors import law_vectors, step_vectors
from export.verilog import toolchain
from export.verilog.sources import bench_files, latency, verilog
from firmware.posing import pose
from firmware.step import build_step, resting_codes
from plant.board.processors import is_cortex
from training.sweeps.shared import SharedStages

Point = dict[str, Any]
"""A design's settings and figures."""


def laws_to_explore(given: Spec) -> Iterator[tuple[dict[str, Any], Spec]]:
    """Each combination of frequency, size and word length: its settings, and its completed spec."""
    converter, grid = pose(given)[0], given.codesign
    base, steps = converter.spec, formulate(converter)[0].horizon
    frequencies = grid.switching_frequency or [base.switching_frequency]
    key = "fraction_bits" if base.target.fpga else "bits"
    for frequency, size, bits in product(frequencies, grid.size, getattr(grid, key)):
        faster = frequency / base.switching_frequency
        horizon = ceil(steps * faster - 1e-9)  # the same span of time
        spec = given.replace(
            switching_frequency=frequency,
            sample_rate=given.sample_rate and given.sample_rate * faster,
            mpc=given.mpc.replace(horizon=horizon),
            deploy="network" if size else "exact",
            network=given.network.replace(size=size or None),
            **{key: bits},
        )
        yield {"switching_frequency": frequency, "size": size, key: bits}, pose(spec)[0].spec


def measure_law(shared: SharedStages, spec: Spec, settings: dict[str, Any]) -> list[Point]:
    exact_mpc, network, _ = shared.load(spec)
    exact_mpc, design = deploy(exact_mpc, network)
    error = worst_error(design.law, exact_mpc)
    common = settings | {
        "error": error.bound,
        "method": error.method,
        "bytes": design.law.table_bytes,
    }
    fpga = spec.target.fpga
    points = _on_fpga(exact_mpc, design, fpga) if fpga else _on_processor(exact_mpc, design)
    return [common | point for point in points]


def _on_fpga(exact_mpc: ExactMpc, design: Design, fpga: Fpga) -> Iterator[Point]:
    spec, converter, grid = exact_mpc.spec, exact_mpc.converter, exact_mpc.spec.codesign
    period = converter.timing.period
    if (closed_loop := relative_cost(design.law, exact_mpc)) is None:
        raise SolverError("The closed-loop cost needs a small explicit law. Shorten mpc.horizon.")
    cost, visited = closed_loop
    codes = visited.swapaxes(0, 1).reshape(-1, visited.shape[-1])[:300]
    output_power, stage = (
        converter.reference**2 / converter.power_stage.load,
        stage_losses(converter),
    )
    built: dict[str, tuple[toolchain.Resources, float]] = {}
    for children, pipeline in product(grid.children, grid.pipeline):
        hardware = spec.hardware.replace(children=children, pipeline=pipeline)
        shipment = Shipment(spec.replace(hardware=hardware), design.law)
        if (source := verilog(shipment)) not in built:  # a small tree is the same at any width
            files = bench_files(shipment, codes) | {f"{spec.name}.v": source.encode()}
            top = f"{spec.name}_law"
            used = toolchain.synthesise(source.encode(), top, fpga.family, fpga.delays)
            built[source] = used, toolchain.switching_activity(spec.name, files, len(codes))
        (used, activity), clocks = built[source], latency(shipment).law
        for clock in grid.clock:
            power = dynamic_power(used, activity, fpga.power, clock=clock, sample_rate=1 / period)
            losses = stage | {"controller": power + fpga.power.static}
            limits = {
                "resources": fits(used, fpga),
                "latency": clocks / clock <= spec.deadline,
                "clock": used.longest_path <= 1 / clock,
            }
            yield asdict(used) | {
                "children": children,
                "pipeline": pipeline,
                "clock": clock,
                "clocks": clocks,
                "relative_cost": cost,
                "power": power,
                "losses": losses,
                "efficiency": efficiency(output_power, losses),
                "breaks": [name for name, kept in limits.items() if not kept],
            }


def _on_processor(exact_mpc: ExactMpc, design: Design) -> Iterator[Point]:
    spec, step = exact_mpc.spec, build_step(exact_mpc, design.law)
    shipment, target = WholeShipment(spec, design.law, step), spec.target
    resting = resting_codes(step, exact_mpc)
    vectors = law_vectors(design.law, 400), step_vectors(step, resting, 2, 50)
    header, cpu = c_header(shipment), target.cpu if is_cortex(target) else None
    cost = measure_cortex(shipment, header, cpu or "cortex-m4", *vectors)
    limits = {
        "resources": cost.flash <= (target.flash or np.inf),
        "latency": not target.clock
        or in_time(spec, handler_cost(shipment, header, vectors[1], resting).time(target.clock)),
    }
    yield {
        "instructions": cost.calls["law"].instructions,
        "breaks": [name for name, kept in limits.items() if not kept],
    }
