"""Where the modules of earlier releases went. Each stays importable under its old path."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "conf.run_folder": "conf.runs.folder",
    "conf.stored_spec": "conf.runs.stored_spec",
    "conf.progress": "conf.display.progress",
    "conf.capture": "conf.oscilloscope.capture",
    "plant.four_modes": "plant.kinds.four_modes",
    "plant.switched_filter": "plant.kinds.switched_filter",
    "plant.sampled_data": "plant.kinds.sampled_data",
    "data_gen.direct": "data_gen.kinds.direct",
    "data_gen.enumeration": "data_gen.kinds.enumeration",
    "data_gen.one_step": "data_gen.kinds.one_step",
    "data_gen.preview": "data_gen.kinds.preview",
    "compress.firmware.direct": "compress.kinds.direct",
    "export.c_header": "export.c.header",
    "export.c_statements": "export.c.statements",
    "export.host": "export.c.host",
    "export.cortex": "export.c.cortex",
    "export.thumb": "export.c.thumb",
    "export.netlist": "export.spice.netlist",
    "export.onnx_graph": "export.onnx.graph",
    "export.onnx_models": "export.onnx.models",
    "evaluate.certificate": "evaluate.proofs.certificate",
    "evaluate.closed_loop": "evaluate.proofs.closed_loop",
    "evaluate.reach": "evaluate.proofs.reach",
    "evaluate.law_overlay": "evaluate.proofs.law_overlay",
    "evaluate.static": "evaluate.proofs.static_law",
    "evaluate.statistical": "evaluate.proofs.statistical",
    "evaluate.worst_error": "evaluate.proofs.worst_error",
    "evaluate.laws": "evaluate.proofs.law_comparison",
    "evaluate.bench": "evaluate.simulation.loop",
    "evaluate.controllers": "evaluate.simulation.controllers",
    "evaluate.metrics": "evaluate.simulation.metrics",
    "evaluate.simulations": "evaluate.simulation.scenarios",
    "evaluate.frequency_response": "evaluate.simulation.frequency_response",
    "evaluate.loop_cost": "evaluate.simulation.loop_cost",
    "evaluate.measured": "evaluate.simulation.measured",
    "evaluate.stored": "evaluate.simulation.stored",
    "evaluate.target_cost": "evaluate.cost.processor",
    "evaluate.fpga_cost": "evaluate.cost.fpga",
    "evaluate.power": "evaluate.cost.power",
    "evaluate.pareto": "evaluate.cost.pareto",
    "evaluate.tabulation": "evaluate.report.tabulation",
    "evaluate.terminal": "evaluate.report.terminal",
    "evaluate.decisions": "evaluate.kinds.regret",
    "evaluate.settling": "evaluate.kinds.settling_times",
    "training.classifier": "training.kinds.direct",
}


class _Aliases(MetaPathFinder, Loader):
    """An old path gives the very module of the new one, so classes are the same under both."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


sys.meta_path.append(_Aliases())
