"""The largest set that linear dynamics never leave (Gilbert and Tan 1991)."""

import logging
from types import ModuleType

import numpy as np

from conf.errors import InputError
from data_gen.geometry.polyhedron import Polyhedron

_MAX_STEPS = 2_000


def maximal_invariant_set(dynamics: np.ndarray, allowed: Polyhedron) -> Polyhedron:
    """The points that stay in `allowed` for ever under [x, 1] -> dynamics [x, 1]."""
    invariant = allowed.reduced()
    ahead = invariant.rows
    for _ in range(_MAX_STEPS):
        ahead = Polyhedron.where_nonpositive(ahead @ dynamics).rows
        ahead = ahead[invariant.upper(ahead) > 1e-9]
        if not len(ahead):
            return invariant.reduced()
        invariant = invariant.cut(ahead)
    raise InputError(
        "mpc.terminal",
        f"the LQR loop is so slow that its invariant set is still open after {_MAX_STEPS:,} steps",
        "Lower mpc.input_weight, or use mpc.terminal=lqr_cost.",
    )


def escape(dynamics: np.ndarray, candidate: Polyhedron) -> float:
    """How far one step can take a point out of the set: at most zero if the set is invariant.

    The linear programs are `polytope`'s, so this shares no solver with the construction above. Its
    vertices would not do: they come from a random search, which often fails in four dimensions.
    """
    solve, worst = polytope_library().solvers.lpsolve, -np.inf
    for face in candidate.rows @ dynamics:
        found = solve(-face[:-1], candidate.a, candidate.b)
        if found["status"]:  # a degenerate set can stall it, and Qhull's vertices then serve
            found["fun"] = -(candidate.vertices @ face[:-1]).max()
        worst = max(worst, face[-1] - found["fun"])
    return float(worst)


def polytope_library() -> ModuleType:
    """`polytope`, which is slow to load, without its remarks on which LP solvers are absent."""
    logging.getLogger("polytope.solvers").setLevel(logging.ERROR)
    import polytope

    return polytope
