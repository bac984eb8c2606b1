"""The LQR law that acts outside the feasible set, and that serves as a baseline."""

import numpy as np
from scipy.linalg import block_diag

from conf.errors import InputError
from data_gen.mpc import MpcProblem
from data_gen.tuning.weights import weight_matrix
from plant.converter import Converter


def fallback_law(converter: Converter, problem: MpcProblem) -> np.ndarray:
    """The scaled inputs as affine functions of the problem's parameters."""
    firmware, field = converter.spec.firmware, "firmware.fallback_state_weights"
    mpc, own = converter.spec.mpc, (firmware.fallback_state_weights, firmware.fallback_input_weight)
    if mpc.further_costs and own == (mpc.state_weights, mpc.input_weight):
        return problem.lqr_law
    weights = block_diag(
        weight_matrix(firmware.fallback_state_weights, converter.states, field, definite=False),
        weight_matrix(
            firmware.fallback_input_weight,
            converter.inputs,
            "firmware.fallback_input_weight",
            definite=True,
        ),
    )
    try:
        return problem.feedback(problem.scaled_lqr(weights)[0])
    except (np.linalg.LinAlgError, ValueError):
        raise InputError(field, "they give no stable LQR", "Weigh every state.") from None
