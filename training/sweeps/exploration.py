"""The co-design: every design of a grid, the Pareto front among them, and exporting one."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from conf.cli.arguments import Arguments
from conf.display.progress import console, warn
from conf.errors import InputError
from conf.quantities import format_bound
from conf.runs.folder import SUMMARY, RunFolder, default_folder, json_bytes
from conf.spec import Spec
from evaluate.cost.pareto import pareto_front
from evaluate.deployment import deploy
from evaluate.release import release
from evaluate.report.codesign_page import codesign_page, front_table
from evaluate.report.terminal import print_table
from export.c.cortex import GCC
from export.tools import MissingToolError
from export.verilog.toolchain import IVERILOG, YOSYS
from plant.kinds import kind_of
from training.sweeps.designs import Point, laws_to_explore, measure_law
from training.sweeps.launcher import Job, run_jobs, split_launcher
from training.sweeps.shared import SharedStages, digest

DESIGNS, PAGE = "designs.json", "codesign.html"

_FPGA_OBJECTIVES = "relative_cost", "power"
_PROCESSOR_OBJECTIVES = "error", "bytes", "instructions"


def explore(argv: Sequence[str]) -> bool:
    """True if some design meets the constraints. With `point=`, if that one passes its checks."""
    launcher, rest = split_launcher(argv)
    arguments = Arguments.parse(rest, options=("converter", "spec", "out", "point", "force"))
    given, number = arguments.spec(), arguments.options.get("point")
    if number is not None and not number.isdecimal():
        raise InputError("point", f"got {number!r}", "Give a design's number from the table.")
    _require_measurable(given)
    laws, on_fpga = list(laws_to_explore(given)), given.target.fpga is not None
    path = arguments.path("out") or default_folder(f"{given.name}_codesign")
    console.print(f"To resume, or to export a design with point=N, repeat this with out={path}")
    with RunFolder.open(path) as folder:
        if (path / SUMMARY).exists():
            raise InputError("out", f"{path} holds a run", "Give the co-design its own folder.")
        folder.reserve([DESIGNS, PAGE])
        points, specs = _measure(laws, path, launcher)
        _mark_front(points, _FPGA_OBJECTIVES if on_fpga else _PROCESSOR_OBJECTIVES)
        page = codesign_page(given.name, points, on_fpga=on_fpga)
        folder.publish({DESIGNS: json_bytes(points), PAGE: page.encode()})

    print_table(front_table(points, on_fpga=on_fpga))
    feasible = sum(not point["breaks"] for point in points)
    caveat = " Power and clock limits are estimates." if on_fpga else ""
    console.print(f"{len(points):,} designs, {feasible:,} within the constraints.{caveat}")
    console.print(f"Wrote {path / PAGE} and {path / DESIGNS}")
    if number is None:
        return feasible > 0
    if (k := int(number)) >= len(points):
        raise InputError("point", f"there is no design {k}", f"Choose 0 to {len(points) - 1}.")
    force = arguments.flag("force")
    return _export(SharedStages(path), specs[k], points[k], path / f"point_{k}", force)


def _require_measurable(spec: Spec) -> None:
    if not kind_of(spec).modulated:
        problem = "the co-design compares controllers that drive a modulator"
        raise InputError("direct", problem, "Sweep its settings with training --multirun.")
    if spec.target.fpga and spec.topology == "state_space":
        raise InputError("topology", "efficiency needs a circuit", "Use a processor as the target.")
    try:
        for tool in (YOSYS, IVERILOG) if spec.target.fpga else (GCC,):
            tool.find()
    except MissingToolError as error:
        problem = f"designs cannot be measured, as {error}"
        raise InputError("target", problem, "Install it.") from None


def _measure(
    laws: Sequence[tuple[dict[str, Any], Spec]], path: Path, launcher: Sequence[str]
) -> tuple[list[Point], list[Spec]]:
    """Every implementation of every law, and the spec of each."""
    shared, records = SharedStages(path), path.resolve() / "laws"
    shared.prepare([spec for _, spec in laws], launcher)
    jobs = [
        Job(records / f"{digest(spec)}.json", partial(measure_law, shared, spec, settings))
        for settings, spec in laws
    ]
    outcomes = run_jobs("Laws and their implementations", jobs, launcher)
    points: list[Point] = []
    specs: list[Spec] = []
    for (settings, spec), outcome in zip(laws, outcomes, strict=True):
        if "error" in outcome:
            warn(f"{settings} has no result: {outcome['error']}")
        points += outcome.get("result", [])
        specs += [spec] * (len(points) - len(specs))
    return points, specs


def _mark_front(points: list[Point], objectives: Sequence[str]) -> None:
    for number, point in enumerate(points):
        point |= {"point": number, "on_front": False}
    if feasible := [point for point in points if not point["breaks"]]:
        values = [[float(f"{point[key]:.5g}") for key in objectives] for point in feasible]
        for point, best in zip(feasible, pareto_front(np.array(values)), strict=True):
            point["on_front"] = bool(best)


def _export(shared: SharedStages, spec: Spec, point: Point, path: Path, force: bool) -> bool:
    """A whole run of one design. Choosing it accepts its error; every other check still applies."""
    exact_mpc, network, history = shared.load(spec)
    exact_mpc, design = deploy(exact_mpc, network)
    worst = max(point["error"], history.sizes[-1].error if history.sizes else 0)
    spec = exact_mpc.spec.replace(tolerance=float(format_bound(1.01 * worst, digits=2)))
    if "clock" in point:
        hardware = spec.hardware.replace(children=point["children"], pipeline=point["pipeline"])
        spec = spec.replace(hardware=hardware, target=spec.target.replace(clock=point["clock"]))
    with RunFolder.open(path) as folder:
        return release(folder, exact_mpc.with_spec(spec), design, history, force=force)["passed"]
