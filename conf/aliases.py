"""What earlier releases let a program import, and where it is now.

The tables here keep each old path and name working, so that no other module has to mention one.
"""

import sys
from collections.abc import Callable, Sequence
from functools import partial, wraps
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from inspect import getattr_static
from itertools import chain
from types import ModuleType
from typing import Any

MOVED = {
    "conf.arguments": "conf.cli.arguments",
    "conf.aside": "conf.execution.worker",
    "conf.caches": "conf.execution.caches",
    "conf.capture": "evaluate.captures.capture",
    "conf.command": "conf.cli.command",
    "conf.hydra_habits": "conf.cli.hydra_habits",
    "conf.oscilloscope.axes": "evaluate.captures.axes",
    "conf.oscilloscope.capture": "evaluate.captures.capture",
    "conf.oscilloscope.cells": "evaluate.captures.cells",
    "conf.oscilloscope.channels": "evaluate.captures.channels",
    "conf.oscilloscope.headings": "evaluate.captures.headings",
    "conf.oscilloscope.preamble": "evaluate.captures.preamble",
    "conf.oscilloscope.rounding": "evaluate.captures.rounding",
    "conf.oscilloscope.source": "evaluate.captures.source",
    "conf.oscilloscope.tables": "evaluate.captures.tables",
    "conf.oscilloscope.time_base": "evaluate.captures.time_base",
    "conf.oscilloscope.units": "evaluate.captures.units",
    "conf.progress": "conf.display.progress",
    "conf.run_folder": "conf.runs.folder",
    "conf.stored_spec": "conf.runs.stored_spec",
    "plant.averaging": "plant.models.averaging",
    "plant.deliverable": "plant.board.shortfalls",
    "plant.detail": "plant.circuit.parasitics",
    "plant.estimator": "data_gen.tuning.estimator",
    "plant.feedback": "plant.models.feedback",
    "plant.firmware_settings": "plant.board.firmware_settings",
    "plant.four_modes": "plant.kinds.four_modes",
    "plant.kinds.switched_filter": "firmware.fast.switched_filter",
    "plant.limits": "plant.circuit.limits",
    "plant.linear": "plant.models.linear",
    "plant.load_courses": "plant.scenarios.load_profiles",
    "plant.loads": "plant.circuit.loads",
    "plant.loop_tuning": "firmware.tuning.least_dip",
    "plant.observer_loops": "firmware.tuning.stand_in",
    "plant.pace": "plant.board.sample_rate",
    "plant.processors": "plant.board.processors",
    "plant.reading": "plant.circuit.from_spec",
    "plant.sampled_data": "plant.kinds.sampled_data",
    "plant.sensing": "plant.board.sensing",
    "plant.simulator": "plant.simulation.simulator",
    "plant.small_signal": "plant.models.small_signal",
    "plant.switched_filter": "firmware.fast.switched_filter",
    "plant.switching": "plant.simulation.switching",
    "plant.timers": "plant.board.timers",
    "plant.timing": "plant.board.timing",
    "plant.tolerances": "plant.circuit.tolerances",
    "plant.tracking": "plant.models.tracking",
    "plant.trials": "plant.scenarios.trials",
    "data_gen.direct": "data_gen.kinds.direct",
    "data_gen.duty_slabs": "data_gen.kinds.duty_slabs",
    "data_gen.enumeration": "data_gen.kinds.enumeration",
    "data_gen.explicit": "data_gen.solvers.explicit",
    "data_gen.loop_design": "firmware.tuning.loop_design",
    "data_gen.one_step": "data_gen.kinds.one_step",
    "data_gen.partition": "data_gen.solvers.partition",
    "data_gen.preview": "data_gen.kinds.preview",
    "data_gen.qp": "data_gen.solvers.qp",
    "data_gen.reference": "data_gen.solvers.reference",
    "data_gen.regions": "data_gen.solvers.regions",
    "data_gen.truth": "data_gen.exact_mpc",
    "data_gen.walls": "data_gen.solvers.walls",
    "data_gen.weights": "data_gen.tuning.weights",
    "compress.arithmetic": "firmware.ir.arithmetic",
    "compress.cells": "compress.tables.cells",
    "compress.firmware.aim": "firmware.fast.setpoint",
    "compress.firmware.balance": "firmware.fast.estimates",
    "compress.firmware.bursts": "firmware.fast.pulse_skipping",
    "compress.firmware.current_watch": "firmware.slow.sensed",
    "compress.firmware.direct": "firmware.kinds.direct",
    "compress.firmware.faults": "firmware.slow.faults",
    "compress.firmware.guard": "firmware.released",
    "compress.firmware.integrator": "firmware.plain.integrator",
    "compress.firmware.modulator": "firmware.fast.modulator",
    "compress.firmware.monitor": "firmware.slow.monitor",
    "compress.firmware.motion": "firmware.fast.prediction",
    "compress.firmware.observer": "firmware.plain.observer",
    "compress.firmware.protection": "firmware.slow.feasibility",
    "compress.firmware.rails": "firmware.slow.rails",
    "compress.firmware.readings": "firmware.fast.readings",
    "compress.firmware.robust_gain": "firmware.tuning.filter_gain",
    "compress.firmware.shadow": "firmware.slow.current_floor",
    "compress.firmware.stages": "firmware.circuit_step",
    "compress.firmware.status": "firmware.status",
    "compress.firmware.step": "firmware.step",
    "compress.firmware.supervisor": "firmware.slow.supervisor",
    "compress.fitted_tree": "compress.tables.fitted_tree",
    "compress.halves": "firmware.ir.statements",
    "compress.kinds": "firmware.kinds",
    "compress.kinds.direct": "firmware.kinds.direct",
    "compress.kinds.linear": "firmware.kinds.linear",
    "compress.leaves": "compress.tables.leaves",
    "compress.merging": "compress.tables.merging",
    "compress.min_max": "compress.tables.min_max",
    "compress.network": "compress.networks.qp_layer",
    "compress.program": "firmware.ir.program",
    "compress.relu": "compress.networks.relu",
    "compress.relu_law": "compress.networks.relu_law",
    "compress.search_tree": "compress.tables.search_tree",
    "compress.solver_law": "compress.networks.solver_law",
    "compress.table_law": "compress.tables.table_law",
    "compress.tuning": "compress.tables.tuning",
    "export.c_header": "export.c.header",
    "export.c_statements": "export.c.statements",
    "export.cortex": "export.c.cortex",
    "export.host": "export.c.host",
    "export.netlist": "export.spice.netlist",
    "export.onnx_graph": "export.onnx.graph",
    "export.onnx_models": "export.onnx.models",
    "export.thumb": "export.c.thumb",
    "evaluate.bench": "evaluate.simulation.loop",
    "evaluate.certificate": "evaluate.proofs.certificate",
    "evaluate.closed_loop": "evaluate.stability.closed_loop",
    "evaluate.controllers": "evaluate.simulation.controllers",
    "evaluate.decisions": "evaluate.kinds.regret",
    "evaluate.fpga_cost": "evaluate.cost.fpga",
    "evaluate.frequency_response": "evaluate.simulation.frequency_response",
    "evaluate.groundwork": "evaluate.prechecks",
    "evaluate.law_overlay": "evaluate.proofs.law_overlay",
    "evaluate.laws": "evaluate.proofs.law_comparison",
    "evaluate.loop.linearised": "firmware.tuning.linearised",
    "evaluate.loop_cost": "evaluate.simulation.loop_cost",
    "evaluate.measured": "evaluate.simulation.measured",
    "evaluate.mending.changes": "evaluate.autotune.changes",
    "evaluate.mending.repairs": "evaluate.autotune.repairs",
    "evaluate.mending.screening": "evaluate.autotune.screening",
    "evaluate.mending.search": "evaluate.autotune.search",
    "evaluate.metrics": "evaluate.simulation.metrics",
    "evaluate.pareto": "evaluate.cost.pareto",
    "evaluate.power": "evaluate.cost.power",
    "evaluate.proofs.averaged_family": "evaluate.stability.averaged_family",
    "evaluate.proofs.closed_loop": "evaluate.stability.closed_loop",
    "evaluate.proofs.enclosure": "evaluate.stability.enclosure",
    "evaluate.proofs.excursions": "evaluate.stability.excursions",
    "evaluate.proofs.lyapunov": "evaluate.stability.lyapunov",
    "evaluate.proofs.reach": "evaluate.stability.reach",
    "evaluate.proofs.step_loop": "evaluate.stability.step_loop",
    "evaluate.proofs.step_stability": "evaluate.stability.step_stability",
    "evaluate.reach": "evaluate.stability.reach",
    "evaluate.settling": "evaluate.kinds.settling_times",
    "evaluate.simulations": "evaluate.simulation.scenarios",
    "evaluate.static": "evaluate.proofs.static_law",
    "evaluate.statistical": "evaluate.proofs.statistical",
    "evaluate.stored": "evaluate.simulation.stored",
    "evaluate.tabulation": "evaluate.report.tabulation",
    "evaluate.target_cost": "evaluate.cost.processor",
    "evaluate.terminal": "evaluate.report.terminal",
    "evaluate.worst_error": "evaluate.proofs.worst_error",
    "training.budgeted": "training.qp_layer.budgeted",
    "training.classifier": "training.kinds.direct",
    "training.cvxpy_layer": "training.qp_layer.cvxpy_layer",
    "training.dual_cut": "training.qp_layer.dual_cut",
    "training.fitting": "training.qp_layer.fitting",
    "training.layer": "training.qp_layer.layer",
    "training.network": "training.qp_layer.network",
    "training.pivoting": "training.qp_layer.pivoting",
    "training.relu_network": "training.relu.one_layer",
    "training.relu_readout": "training.relu.readout",
    "training.relu_search": "training.relu.search",
    "training.search": "training.qp_layer.search",
    "training.starts": "training.qp_layer.starts",
}
"""An old path gives the very module of the new one, so classes are the same under both."""

DISSOLVED = "conf.oscilloscope", "compress.firmware", "evaluate.mending"
"""Packages of which nothing is left but the old paths of their modules."""

NOW_PACKAGES = {
    "plant.circuit": "plant.circuit.modes",
    "plant.scenarios": "plant.scenarios.schedules",
}
"""Modules whose path a package has taken. The package gives their names too."""

RENAMED = {
    "conf.execution.worker": {"aside": "in_worker_despite_threads"},
    "plant.envelope": {"Envelope.leverage": "duty_gain"},
    "plant.models.averaging": {"duty_leverage": "duty_gain"},
    "plant.board.timing": {"Timing.hurried": "writes_early"},
    "plant.converter": {"build_converter": "plant.building:build_converter"},
    "plant.board.shortfalls": {"undeliverable": "plant.converter:undeliverable"},
    "data_gen.checks": {"check_truth": "check_exact_mpc"},
    "data_gen.exact_mpc": {
        "Truth": "ExactMpc",
        "establish_truth": "solve_exact_mpc",
        "pose": "firmware.posing:pose",
    },
    "firmware.tuning.stand_in": {"balance_model": "step_model", "kalman_model": "step_model"},
    "firmware.ir.arithmetic": {
        "Builder": "firmware.ir.builder:Builder",
        "reciprocal": "firmware.ir.reciprocal:reciprocal",
        **{name: f"firmware.ir.expressions:{name}" for name in ("ALWAYS", "not_", "plus")},
    },
    "firmware.ir.program": {x: f"firmware.ir.expressions:{x}" for x in ("Operation", "names_in")},
    "data_gen.formulation": {"complete_preview": "data_gen.kinds.preview:complete_preview"},
    "evaluate.advice": {"on_error": "evaluate.kinds.tolerance:on_error"},
    "evaluate.evidence": {
        "gather_evidence": "evaluate.gathering:gather_evidence",
        "Evidence.truth": "exact_mpc",
    },
    "evaluate.autotune.search": {"Mended": "Remedy", "mend": "find_remedy"},
    "evaluate.simulation.stored": {"StoredRun.truth": "exact_mpc"},
    "training.qp_layer.fitting": {"Fitter.truth": "exact_mpc"},
    "evaluate.prechecks": {"Groundwork": "Prechecks", "begin_groundwork": "begin_prechecks"},
    "evaluate.proofs.static_law": {
        "examine_law": "evaluate.judging:examine_law",
        "shortfall": "evaluate.judging:shortfall",
    },
    "evaluate.summary": {"summarise": "evaluate.summarising:summarise"},
    "evaluate.report.law_figures": {"training": "evaluate.report.frontier_figures:training"},
    "evaluate.simulation.controllers": {"TEACHER": "evaluate.kinds.settling_times:TEACHER"},
    "training.qp_layer.search": {"train": "training.learning:train"},
    "firmware.fast.setpoint": {"Aim": "Setpoint"},
    "firmware.fast.pulse_skipping": {"Bursts": "PulseSkipping"},
    "firmware.slow.current_floor": {"Shadow": "CurrentFloor"},
}
"""Under a module's present path, each old name and the new one.

The old may be `Class.attribute`. The new may be `module:name`, if it has left the module.
"""

RENAMED_ARGUMENTS: dict[tuple[str, str], dict[str, str]] = {
    ("truth", "exact_mpc"): {
        "compress.design": "Design.load Design.of tabulate",
        "compress.networks.relu_law": "quantise_relus",
        "compress.quantise": "quantise",
        "data_gen.checks": "check_exact_mpc",
        "evaluate.cost.processor": "cost_on_targets",
        "evaluate.deployment": "deploy",
        "evaluate.judging": "examine_law",
        "evaluate.kinds.regret": "judge_decisions",
        "evaluate.kinds.settling_times": "check_settling",
        "evaluate.loop.contest": "hold_contest",
        "evaluate.loop.injection": "injected_gain",
        "evaluate.loop.margins": "analyse_loop corner_at",
        "evaluate.loop.rivals": "rivals",
        "evaluate.proofs.certificate": "certify_error certify_one_step",
        "evaluate.proofs.proved_tree": "proved_tree",
        "evaluate.proofs.static_law": "errors_on_test_set worst_error",
        "evaluate.proofs.statistical": "sample_error",
        "evaluate.proofs.worst_error": "errors_at",
        "evaluate.simulation.controllers": "baselines shipped",
        "evaluate.simulation.loop_cost": "relative_cost",
        "evaluate.simulation.scenarios": "run_simulations schedules",
        "evaluate.simulation.soft_start": "settle_soft_start",
        "evaluate.simulation.trials": "run_trials",
        "evaluate.stability.closed_loop": "certify_loop check_tightening more_backoff",
        "evaluate.stability.reach": "Loop",
        "evaluate.stability.step_stability": "certify_step",
        "export.bundle": "bench_vectors render_files",
        "export.checks": "check_files",
        "firmware.released": "current_bounds guard",
        "firmware.step": "build_step resting_codes",
        "training.learning": "train",
        "training.pipeline": "make_design",
        "training.qp_layer.dual_cut": "DualCut from_the_exact_law",
        "training.qp_layer.fitting": "Fitter",
    },
    ("starve", "cut_off"): {"firmware.released": "guard"},
}
"""For an old keyword and the new one: each module's functions, classes and methods that took it."""


class _Aliases(MetaPathFinder, Loader):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        if name in MOVED or name in DISSOLVED:
            return ModuleSpec(name, self, is_package=name in DISSOLVED)
        if name not in chain(NOW_PACKAGES, RENAMED, *RENAMED_ARGUMENTS.values()):
            return None
        if (spec := PathFinder.find_spec(name, path)) and spec.origin:
            spec.loader = _WithOldNames(name, spec.origin)
        return spec

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in MOVED:
            sys.modules[module.__name__] = import_module(MOVED[module.__name__])


class _WithOldNames(SourceFileLoader):
    """Loads a module as usual, and then adds what the tables list for it."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module)["__getattr__"] = partial(_by_old_name, self.name)
        for old, new in RENAMED.get(self.name, {}).items():
            if "." in old:
                owner, attribute = old.split(".")
                setattr(getattr(module, owner), attribute, _attribute_for(new))
        for keywords, functions in RENAMED_ARGUMENTS.items():
            for function in functions.get(self.name, "").split():
                _accept_keyword(module, function, *keywords)


def _by_old_name(module: str, name: str) -> Any:
    if new := RENAMED.get(module, {}).get(name):
        home, _, new = new.rpartition(":")
        return getattr(import_module(home or module), new)
    if module in NOW_PACKAGES and not name.startswith("__"):
        return getattr(import_module(NOW_PACKAGES[module]), name)
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


def _attribute_for(new: str) -> property:
    return property(lambda self: getattr(self, new), lambda self, x: setattr(self, new, x))


def _accept_keyword(module: ModuleType, path: str, old: str, new: str) -> None:
    holder, _, name = path.rpartition(".")
    owner = getattr(module, holder) if holder else module
    if isinstance(getattr(owner, name), type):
        owner, name = getattr(owner, name), "__init__"
    found = getattr_static(owner, name)
    function: Callable[..., Any] = getattr(found, "__func__", found)

    @wraps(function)
    def accepting(*arguments: Any, **keywords: Any) -> Any:
        renamed = {new: keywords.pop(old)} if old in keywords else {}
        return function(*arguments, **keywords, **renamed)

    setattr(owner, name, accepting if function is found else type(found)(accepting))


# First, or `compress.kinds.linear` would be found in the new folder, and loaded a second time.
sys.meta_path.insert(0, _Aliases())
