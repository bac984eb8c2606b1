"""How good an integer law is, in the frontier's columns."""

from dataclasses import dataclass

import numpy as np

from compress.integer_law import IntegerLaw
from compress.networks.deep_law import DeepLaw
from compress.networks.relu_law import ReluLaw
from compress.tables.grid import GridLaw
from data_gen.exact_mpc import ExactMpc
from evaluate.proofs.certificate import certify_grid
from evaluate.proofs.constraint_excess import sampled_excess
from evaluate.proofs.static_law import errors_on_test_set, hard_limits, sample_one_step, worst_error
from evaluate.proofs.statistical import sample_error
from evaluate.proofs.worst_error import WorstError
from evaluate.simulation.loop_cost import cost_over_exact

_MOST_PAIRS = 60_000
"""Exact regions times a law's units or simplices. With more, a proof takes over a few seconds."""

_MOST_REGIONS = 3_000


@dataclass(frozen=True, eq=False)
class Rating:
    """`mse` and `violation` are sampled, on the test set, and `cost` is simulated.

    `violation` is the most by which the next state of the linear model passes a hard limit, as a
    share of its range. `cost` is that of the closed loop, over the exact MPC's. Both are None
    where the MPC is not posed on that model.
    """

    law: IntegerLaw
    error: WorstError
    mse: float
    violation: float | None
    cost: float | None


def rate(law: IntegerLaw, exact_mpc: ExactMpc, error: WorstError | None = None) -> Rating:
    """`error` is the law's, if it is at hand."""
    codes, errors = errors_on_test_set(law, exact_mpc)
    violation = None
    if exact_mpc.is_linear:
        excess = sample_one_step(law, exact_mpc, codes) * hard_limits(exact_mpc.problem)
        violation = float((excess / (2 * exact_mpc.converter.states.half_range)).max())
        violation = max([violation, *(x / 2 for x in sampled_excess(law, exact_mpc, codes))])
    error = error or quick_error(law, exact_mpc)
    return Rating(law, error, float(np.mean(errors**2)), violation, cost_over_exact(law, exact_mpc))


def quick_error(law: IntegerLaw, exact_mpc: ExactMpc) -> WorstError:
    """Certified wherever that is quick. Its samples are not those of the final verdict."""
    regions = len(exact_mpc.enclosure[0].regions) if exact_mpc.enclosure else np.inf
    if isinstance(law, GridLaw):
        if max(regions, 100) * law.simplices * len(law.outputs) <= 2 * _MOST_PAIRS:
            return certify_grid(law, exact_mpc)
    elif regions <= _MOST_REGIONS:
        units = len(law.schedule.start) if isinstance(law, DeepLaw | ReluLaw) else 1
        if regions * units <= _MOST_PAIRS:
            return worst_error(law, exact_mpc, stream=1)
    return sample_error(law, exact_mpc, stream=1)
