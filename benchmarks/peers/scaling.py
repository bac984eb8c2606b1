"""How our own time and memory grow with the samples, the regions and the simulated time."""

import ctypes
import gc
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.peers.findings import Findings, Growth
from benchmarks.peers.problems import BUCK, design_of, exact_mpc_of
from benchmarks.peers.timing import best_time
from conf.loading import load_spec
from conf.sections import Scenario
from data_gen.sampling import sample_uniformly
from data_gen.solvers.explicit import solve_explicit
from data_gen.solvers.partition import measure_partition
from evaluate.simulation.loop import Controller, simulate
from export.c.header import c_header
from export.c.host import HostBuild
from export.shipment import Shipment
from firmware.posing import pose
from firmware.step import build_step
from plant.scenarios.schedules import schedule
from training.optimizers import levenberg_marquardt
from training.qp_layer import starts
from training.qp_layer.layer import ExactLayer
from training.qp_layer.network import Networks

_STARTS, _STEPS, _HORIZONS = 8, 10, (3, 12)

METHOD = f"""
Each task runs at one size and at about ten times that size, and its growth is scaled to a factor of
exactly ten. Linear growth is 10x. The samples of
{BUCK} are drawn, labelled, and fitted by {_STARTS} networks for {_STEPS} steps. The regions are
those of `buck_stm32_tracking` at horizons of {_HORIZONS[0]} and {_HORIZONS[1]}, so the QP grows
with them. They are found, and checked to tile the feasible set. The simulation is the start-up of
{BUCK}, with the generated C in the loop. Memory is the larger of the rise in resident memory and
the peak that tracemalloc sees.
"""

_Task = tuple[float, Callable[[], object]]
"""A size, and the work at that size."""


def measure() -> Findings:
    rows = []
    for what, (small, lesser), (large, greater) in (
        ("samples", _samples(20_000), _samples(200_000)),
        ("regions", *map(_regions, _HORIZONS)),
        ("s simulated", _simulation(1), _simulation(10)),
    ):
        for cost, unit, gauge in ("Time", "s", best_time), ("Memory", "B", _peak_memory):
            work = f"{cost}, {small:,} to {large:,} {what}"
            rows.append(Growth(work, gauge(lesser), gauge(greater), large / small, unit))
    return Findings("Growth", METHOD, rows, [])


def _samples(count: int) -> _Task:
    exact_mpc = exact_mpc_of(BUCK)

    def work() -> object:
        rng = np.random.default_rng(0)
        initial = [starts.at_random(3, exact_mpc.train, rng) for _ in range(_STARTS)]
        data = sample_uniformly(exact_mpc.teacher, exact_mpc.domain, count, rng)
        networks = Networks(initial, exact_mpc.teacher.equilibrium, ExactLayer())
        return levenberg_marquardt(networks, data, _STEPS, power=2)

    return count, work


def _regions(horizon: int) -> _Task:
    changes = {"mpc.horizon": horizon, "mpc.input_weight": 0.1}
    teacher = pose(load_spec("buck_stm32_tracking", changes))[1]
    assert teacher.qp is not None
    solve = partial(solve_explicit, teacher.qp, teacher.equilibrium[0], max_regions=10_000)
    return len(solve().regions), lambda: measure_partition(solve())


def _simulation(seconds: float) -> _Task:
    exact_mpc, law = exact_mpc_of(BUCK), design_of(BUCK).law
    step = build_step(exact_mpc, law)
    shipment = Shipment(exact_mpc.spec, law, step)
    controller = Controller(step.inputs, HostBuild(shipment, c_header(shipment)).start)
    scenario = Scenario(start="rest", duration=seconds)
    plan = schedule(exact_mpc.converter, scenario, exact_mpc.problem.loop_rate)
    return seconds, partial(simulate, exact_mpc.converter, controller, plan)


def _peak_memory(work: Callable[[], object]) -> float:
    """tracemalloc is blind to torch, and the resident size to memory that Python reuses."""
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = _resident_peak()
    work()
    rise = _resident_peak() - before
    tracemalloc.start()
    try:
        work()
        return max(rise, tracemalloc.get_traced_memory()[1])
    finally:
        tracemalloc.stop()


def _resident_peak() -> int:
    return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
