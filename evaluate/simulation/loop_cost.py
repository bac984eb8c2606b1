"""The MPC's own cost along closed-loop runs, relative to the exact law in double precision."""

from collections.abc import Callable

import numpy as np

from compress.integer_law import IntegerLaw
from data_gen.geometry.polyhedron import homogeneous
from data_gen.truth import Truth
from evaluate.kinds import kind_of

STARTS = 1_000
_MAX_WORK = 3e4
"""Regions times steps."""

_RESIDUE = 1e-3
"""The runs last until the LQR loop would have shrunk an error to this share."""


def relative_cost(law: IntegerLaw, truth: Truth) -> tuple[float, np.ndarray] | None:
    """The ratio of the mean costs, and the law's input codes [step, start, input] along the way.

    The runs are on the nominal linear model, from uniform feasible starts (Suardi et al. 2013).
    None if the exact law is missing or too large to make that quick, or has preview.
    """
    if (exact := truth.law) is None or not kind_of(truth.spec).minimises_weights:
        return None
    problem, teacher = truth.problem, truth.teacher
    shrinkage = max(1 - problem.loop_rate, 0.1)
    steps = int(np.ceil(np.log(_RESIDUE) / np.log(shrinkage))) + problem.horizon
    if steps * len(exact.regions) > _MAX_WORK:
        return None
    sizes = (truth.converter.states + problem.inputs).half_range
    visited: list[np.ndarray] = []

    def integer(x: np.ndarray) -> np.ndarray:
        visited.append(law.inputs.codes(teacher.parameters.physical(x)))
        return teacher.inputs.scaled(law.outputs.physical(law(visited[-1])))

    def total(control: Callable[[np.ndarray], np.ndarray]) -> float:
        x, cost = truth.test.points[:STARTS], 0.0
        for _ in range(steps):
            u = control(x)
            at_rest = homogeneous(x) @ problem.target.T
            errors = (np.hstack([x[:, : problem.order], u]) - at_rest) * sizes
            cost += float(np.einsum("ij,jk,ik", errors, problem.weights, errors))
            x = (homogeneous(np.hstack([u, x])) @ problem.dynamics.T).clip(-1e3, 1e3)
        return cost

    return total(integer) / total(exact), np.array(visited)
