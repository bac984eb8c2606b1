"""One quadratic Lyapunov function for many linear maps: finding it, and judging it afterwards."""

import warnings

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from evaluate.stability.enclosure import NoProofError
from plant.models.linear import spectral_radius

_ALLOWANCE = 1e-6
"""For double precision, in coordinates that are conditioned no worse than `_CONDITION`."""

_CONDITION = 1e6

_PACES = 0.7, 0.2
"""The function is to fall at such a share of the pace of the slowest mode."""


def common_shape(maps: np.ndarray) -> np.ndarray:
    """The shape S of an ellipsoid that each of the maps shrinks. The function is |inv(S) x|^2."""
    if (slowest := spectral_radius(maps)) >= 1:
        raise NoProofError("the loop is unstable at a corner of L, C and the load")
    for pace in _PACES:
        kept, shape = 1 - pace * (1 - slowest**2), np.eye(maps.shape[-1])
        for _ in range(2):  # the first finds the sizes of the states, which differ widely
            shape = np.diag(np.linalg.norm(shape, axis=1))
            scaled = np.linalg.solve(shape, maps @ shape) / np.sqrt(kept)
            each = [solve_discrete_lyapunov(a, np.eye(len(a))) for a in scaled]
            shape = shape @ np.linalg.cholesky(np.mean(each, axis=0))  # there it is about a ball
        if (found := _solve(np.linalg.solve(shape, maps @ shape), kept)) is not None:
            return np.asarray(shape @ found)
    raise NoProofError("no quadratic Lyapunov function serves all corners")


def contraction(maps: np.ndarray, shape: np.ndarray) -> float:
    """No map in the convex hull of these leaves more of the norm |inv(shape) x|.

    It is a singular value, and trusts nothing of the solver that found the shape.
    """
    units = 2.0 ** np.rint(np.log2(np.linalg.norm(shape, axis=1)))[:, None]  # which round nothing
    maps, shape = maps / units * units.T, shape / units
    if np.linalg.cond(shape) > _CONDITION:
        raise NoProofError("the Lyapunov function is too ill-conditioned to trust")
    sizes = np.linalg.norm(np.linalg.solve(shape, maps @ shape), 2, axis=(-2, -1))
    if (largest := float(sizes.max()) + _ALLOWANCE) >= 1:
        raise NoProofError("the Lyapunov function does not fall at every corner")
    return largest


def _solve(maps: np.ndarray, kept: float) -> np.ndarray | None:
    import cvxpy  # takes a second to load

    q = cvxpy.Variable(maps.shape[1:], symmetric=True)
    holds = [q >> np.eye(maps.shape[1]), *(kept * q >> a @ q @ a.T for a in maps)]
    try:
        with warnings.catch_warnings(action="ignore"):  # an inaccurate answer is judged like any
            cvxpy.Problem(cvxpy.Minimize(cvxpy.trace(q)), holds).solve(cvxpy.CLARABEL)
        return None if q.value is None else np.linalg.cholesky(np.asarray(q.value))
    except (cvxpy.SolverError, np.linalg.LinAlgError):
        return None
