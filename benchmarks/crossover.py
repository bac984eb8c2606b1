"""The network beside the merged exact law, on problems of growing size.

python -m benchmarks.crossover
"""

from pathlib import Path
from typing import Any

from compress.tables.merging import MERGEABLE_REGIONS
from conf.display.progress import console
from conf.errors import SolverError
from conf.loading import load_spec
from data_gen.exact_mpc import ExactMpc, solve_exact_mpc
from evaluate.proofs.static_law import worst_error
from export.c.cortex import measure_cortex
from export.c.header import c_header
from export.shipment import Shipment
from export.vectors import law_vectors, step_vectors
from firmware.posing import pose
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


def shipped_as(exact_mpc: ExactMpc, deploy: str) -> str:
    """Bytes of tables, Cortex-M4 instructions for the law, and its certified error."""
    if deploy == "exact" and len(exact_mpc.explicit.regions) > MERGEABLE_REGIONS:
        return "too large to merge"
    try:
        exact_mpc, design, _ = make_design(
            exact_mpc.with_spec(exact_mpc.spec.replace(deploy=deploy))
        )
    except SolverError:
        return "too large for a table"
    law, step = design.law, build_step(exact_mpc, design.law)
    shipment = Shipment(exact_mpc.spec, law, step)
    vectors = law_vectors(law, 1_000), step_vectors(step, resting_codes(step, exact_mpc), 2, 4)
    cost = measure_cortex(shipment, c_header(shipment), "cortex-m4", *vectors).calls["law"]
    return f"{law.table_bytes:,} B, {cost.instructions:,}, {worst_error(law, exact_mpc).bound:.1e}"


def main() -> None:
    console.quiet = True
    print("| Problem | Parameters, inputs | Exact regions | Merged exact law | Network |")
    print("|---" * 5 + "|")
    for name, (source, settings) in PROBLEMS.items():
        exact_mpc = solve_exact_mpc(*pose(load_spec(source, settings | {"firmware.soft_start": 0})))
        sizes = f"{len(exact_mpc.teacher.parameters)}, {len(exact_mpc.teacher.inputs)}"
        laws = (shipped_as(exact_mpc, deploy) for deploy in ("exact", "network"))
        print(
            f"| {name} | {sizes} | {len(exact_mpc.explicit.regions):,} | {' | '.join(laws)} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
