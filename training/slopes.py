"""A network's slopes near the steady states, where they are the loop's gain."""

import numpy as np

from compress.networks.forms import Network, float_outputs
from data_gen.exact_mpc import ExactMpc
from data_gen.geometry.polyhedron import homogeneous
from data_gen.sampling import Dataset, label

GOOD_SLOPES = 0.06
"""A `slope_error` that leaves the loop's margins as the exact law has them."""

_POINTS, _NUDGE = 60, 0.005


def around_steady_states(
    exact_mpc: ExactMpc, count: int, reach: float, rng: np.random.Generator
) -> Dataset:
    """Samples within `reach` of the steady state of any tracked values."""
    teacher, problem = exact_mpc.teacher, exact_mpc.teacher.problem
    if problem is None:
        return exact_mpc.train[:0]
    points = rng.uniform(-1, 1, (count, len(teacher.parameters)))
    steady = (homogeneous(points) @ problem.target.T)[:, : len(problem.moving)]
    points[:, problem.moving] = steady + rng.uniform(-reach, reach, steady.shape)
    return label(teacher, points.clip(-1, 1))


def slope_error(network: Network, exact_mpc: ExactMpc) -> float:
    """The RMS difference from the teacher's slopes there, as a share of them."""
    points = around_steady_states(exact_mpc, _POINTS, 0, np.random.default_rng(0)).points
    nudges = _NUDGE * np.eye(points.shape[1])
    ends = points[:, None].clip(_NUDGE - 1, 1 - _NUDGE) + np.array([[nudges], [-nudges]])
    ends = ends.reshape(-1, points.shape[1])
    exact, feasible = exact_mpc.teacher(ends)
    both = feasible.reshape(2, -1).all(axis=0)
    wanted, found = (
        np.subtract(*np.split(u, 2))[both] for u in (exact, float_outputs(network, ends))
    )
    return float(np.linalg.norm(found - wanted) / (np.linalg.norm(wanted) + 1e-12))
