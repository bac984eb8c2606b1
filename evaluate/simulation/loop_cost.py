"""The MPC's own cost along closed-loop runs, relative to the exact law in double precision."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from compress.integer_law import IntegerLaw
from data_gen.exact_mpc import ExactMpc
from data_gen.geometry.polyhedron import homogeneous
from data_gen.mpc import MpcProblem
from data_gen.pwa import PwaLaw
from data_gen.rollouts import settles_from
from data_gen.sampling import Dataset
from data_gen.teacher import Teacher
from evaluate.kinds import kind_of

STARTS, _ONLINE_STARTS = 1_000, 100
_MAX_WORK = 3e4
"""Regions times steps."""

_RESIDUE = 1e-3
"""The runs last until the LQR loop would have shrunk an error to this share."""


def relative_cost(law: IntegerLaw, exact_mpc: ExactMpc) -> tuple[float, np.ndarray] | None:
    """The ratio of the mean costs, and the law's input codes [step, start, input] along the way.

    The runs are on the nominal linear model, from uniform feasible starts (Suardi et al. 2013).
    None if the exact law is missing or too large to make that quick, or has preview.
    """
    if (exact := exact_mpc.law) is None or not kind_of(exact_mpc.spec).minimises_weights:
        return None
    if _steps(exact_mpc.problem) * len(exact.regions) > _MAX_WORK:
        return None
    return _relative(law, exact_mpc, exact)


def cost_over_exact(law: IntegerLaw, exact_mpc: ExactMpc) -> float | None:
    """That ratio for a linear MPC of any size. A large one is solved online, from fewer starts."""
    if not exact_mpc.is_linear or not kind_of(exact_mpc.spec).minimises_weights:
        return None
    ratio = (relative_cost(law, exact_mpc) or _relative(law, exact_mpc, None))[0]
    return ratio if np.isfinite(ratio) else None


def _relative(
    law: IntegerLaw, exact_mpc: ExactMpc, exact: PwaLaw | None
) -> tuple[float, np.ndarray]:
    teacher, problem, visited = exact_mpc.teacher, exact_mpc.problem, []

    def integer(x: np.ndarray) -> np.ndarray:
        visited.append(law.inputs.codes(teacher.parameters.physical(x)))
        return teacher.inputs.scaled(law.outputs.physical(law(visited[-1])))

    starts, least = _optimal(
        teacher, problem, exact, exact_mpc.test, bool(exact_mpc.converter.general)
    )
    total = float(_costs(integer, starts, problem).sum())
    return total / least if least else np.nan, np.array(visited)


@lru_cache(1)
def _optimal(
    teacher: Teacher, problem: MpcProblem, exact: PwaLaw | None, test: Dataset, general: bool
) -> tuple[np.ndarray, float]:
    """The starts and their total cost, less those from which the MPC does not stay feasible."""
    starts = test.points[: STARTS if exact else _ONLINE_STARTS]
    kept = np.ones(len(starts), bool)

    def online(x: np.ndarray) -> np.ndarray:
        inputs, feasible = teacher(x)
        kept[~feasible] = False
        return np.where(feasible[:, None], inputs, 0)

    costs = _costs(exact or online, starts, problem)
    if exact and general:
        kept = settles_from(teacher, problem, starts) > 0
    return starts[kept], float(costs[kept].sum())


def _costs(
    control: Callable[[np.ndarray], np.ndarray], x: np.ndarray, problem: MpcProblem
) -> np.ndarray:
    costs = np.zeros(len(x))
    for _ in range(_steps(problem)):
        u = control(x)
        costs += problem.stage_cost(x, u)
        x = (homogeneous(np.hstack([u, x])) @ problem.dynamics.T).clip(-1e3, 1e3)
    return costs


def _steps(problem: MpcProblem) -> int:
    shrinkage = max(1 - problem.loop_rate, 0.1)
    return int(np.ceil(np.log(_RESIDUE) / np.log(shrinkage))) + problem.horizon
