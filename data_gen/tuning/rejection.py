"""What the step adds to the law's inputs, so that a constant disturbance leaves no offset."""

import numpy as np

from data_gen.mpc import MpcProblem
from plant.converter import Converter
from plant.matrices.regulation import Regulation

_RANK = 1e-8


def rejection_gain(
    converter: Converter, regulation: Regulation, problem: MpcProblem, law: np.ndarray
) -> np.ndarray:
    """[input, state], in SI units, on an estimate of what the model lacks in each state's equation.

    What an input could have caused is cancelled at once. The rest shifts the steady state of the
    loop under the scaled linear `law`, and is met by the inputs that bring the outputs back.
    """
    n, moving, sizes = problem.order, problem.moving, converter.inputs.half_range
    halves, count = converter.states.half_range[:, None], len(converter.inputs)
    pushed = converter.dynamics.with_constants(np.eye(n), np.zeros(n))
    disturbances = pushed.sampled(converter.timing.period).a[:n, n:] / halves
    pushes = np.hstack([problem.dynamics[:n, :count], disturbances])
    loop = problem.loop_under(law)[np.ix_(moving, moving)]
    moved = np.linalg.solve(np.eye(len(loop)) - loop, np.pad(pushes, ((0, len(loop) - n), (0, 0))))
    inputs = law[:, moving] @ moved + np.eye(count, count + n)
    rows = regulation.rows[:, : n + count] / regulation.signals.half_range[:, None]
    shifts = rows @ np.vstack([halves * moved[:n], sizes[:, None] * inputs])
    by_inputs, by_disturbances = np.split(shifts, [count], axis=1)
    matched = -np.linalg.pinv(problem.dynamics[:n, :count], _RANK) @ disturbances
    left = by_disturbances + by_inputs @ matched
    return np.asarray(sizes[:, None] * (matched - np.linalg.pinv(by_inputs, _RANK) @ left))
