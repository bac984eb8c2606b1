"""The MPC problems that the benchmarks share, and our controllers for them."""

from functools import cache
from pathlib import Path
from typing import Any

from compress.design import Design
from conf.loading import load_spec
from data_gen.exact_mpc import ExactMpc, solve_exact_mpc
from firmware.posing import pose
from training.pipeline import make_design

BUCK = "`buck_stm32`"
LONG_HORIZON = "`buck_long_horizon`"
MULTICELL = "`buck_multicell`"
TRACKING = "`buck_stm32_tracking` at a fixed reference"

_SPECS: dict[str, tuple[str | Path, dict[str, Any]]] = {
    BUCK: ("buck_stm32", {}),
    LONG_HORIZON: (
        Path(__file__).parents[2] / "examples" / "buck_long_horizon.yaml",
        {"network.max_regions": None, "tolerance": 0.001},  # aim at the worst error, not the mean
    ),
    MULTICELL: ("buck_multicell", {}),
    TRACKING: ("buck_stm32_tracking", {"tracking.reference": None, "mpc.input_weight": 0.1}),
}


@cache
def exact_mpc_of(problem: str) -> ExactMpc:
    return solve_exact_mpc(*pose(load_spec(*_SPECS[problem])))


@cache
def design_of(problem: str, *settings: str) -> Design:
    """What a run ships, with settings as on the command line."""
    source, overrides = _SPECS[problem]
    spec = load_spec(source, overrides | dict(setting.split("=") for setting in settings))
    return make_design(exact_mpc_of(problem).with_spec(pose(spec)[0].spec))[1]
