"""The network beside the merged exact law, on problems of growing size.

python -m benchmarks.crossover
"""

from pathlib import Path
from typing import Any

from compress.tables.merging import MERGEABLE_REGIONS
from conf.display.progress import console
from conf.errors import SolverError
from conf.loading import load_spec
from data_gen.truth import Truth, establish_truth, pose
from evaluate.proofs.static_law import worst_error
from export.c.cortex import measure_cortex
from export.c.header import c_header
from export.shipment import Shipment
from export.vectors import law_vectors, step_vectors
from firmware.step import build_step, resting_codes
from training.pipeline import make_design

EXAMPLES = Path(__file__).parent.parent / "examples"
_LONG = {"network.max_regions": None, "tolerance": 0.01}
_SHORT = {"mpc.terminal": "lqr_cost"}

PROBLEMS: dict[str, tuple[str | Path, dict[str, Any]]] = {
    "`minimal_buck`": (EXAMPLES / "minimal_buck.yaml", {}),
    "`buck_stm32`": ("buck_stm32", {}),
    "`buck_stm32_tracking`": ("buck_stm32_tracking", {}),
    "`buck_long_horizon`, to 0.01": (EXAMPLES / "buck_long_horizon.yaml", _LONG),
    "`buck_multicell`, horizon 1": ("buck_multicell", _SHORT | {"mpc.horizon": 1}),
    "`buck_multicell`, horizon 2": ("buck_multicell", _SHORT | {"mpc.horizon": 2}),
}


def shipped_as(truth: Truth, deploy: str) -> str:
    """Bytes of tables, Cortex-M4 instructions for the law, and its certified error."""
    if deploy == "exact" and len(truth.explicit.regions) > MERGEABLE_REGIONS:
        return "too large to merge"
    try:
        truth, design, _ = make_design(truth.with_spec(truth.spec.replace(deploy=deploy)))
    except SolverError:
        return "too large for a table"
    law, step = design.law, build_step(truth, design.law)
    shipment = Shipment(truth.spec, law, step)
    vectors = law_vectors(law, 1_000), step_vectors(step, resting_codes(step, truth), 2, 4)
    cost = measure_cortex(shipment, c_header(shipment), "cortex-m4", *vectors).calls["law"]
    return f"{law.table_bytes:,} B, {cost.instructions:,}, {worst_error(law, truth).bound:.1e}"


def main() -> None:
    console.quiet = True
    print("| Problem | Parameters, inputs | Exact regions | Merged exact law | Network |")
    print("|---" * 5 + "|")
    for name, (source, settings) in PROBLEMS.items():
        truth = establish_truth(*pose(load_spec(source, settings | {"firmware.soft_start": 0})))
        sizes = f"{len(truth.teacher.parameters)}, {len(truth.teacher.inputs)}"
        laws = (shipped_as(truth, deploy) for deploy in ("exact", "network"))
        print(
            f"| {name} | {sizes} | {len(truth.explicit.regions):,} | {' | '.join(laws)} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
