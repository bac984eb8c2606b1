"""The walls of a parametric QP's feasible set, each vouched for by the constraints themselves.

So the set holds every feasible parameter even if the walk that met the walls went wrong, and a
missed region shows as missing volume.
"""

import numpy as np
from scipy.optimize import linprog

from data_gen.geometry.polyhedron import Polyhedron
from data_gen.solvers.qp import ParametricQp

_ROUNDING = 1e-12


class Walls:
    """A wall is an affine function with a unit slope, at most zero wherever the QP is feasible."""

    def __init__(self, qp: ParametricQp) -> None:
        self._qp = qp
        self._constraints = np.hstack([qp.normals, -qp.bounds])
        self._proved: list[np.ndarray] = []
        self._suspected: list[np.ndarray] = []

    def prove(self, plane: np.ndarray, rows: list[int], weights: np.ndarray) -> bool:
        """Record the plane if it is a non-negative sum of constraints from which z cancels.

        The sum must match to `_ROUNDING`, so a feasible x is beyond the plane by no more than that
        times |[z, x, 1]|_1.
        """
        total = np.maximum(weights, 0) @ self._constraints.take(rows, axis=0)
        slope = total[-len(plane) : -1] @ plane[:-1]
        total[-len(plane) :] -= slope * plane
        proved = bool(np.abs(total).max() < _ROUNDING * slope)
        if proved:
            self._proved.append(plane)
        return proved

    def suspect(self, plane: np.ndarray) -> None:
        """Record a plane beyond which a point was infeasible."""
        self._suspected.append(plane)

    def feasible_set(self, resolution: float) -> Polyhedron | None:
        """The domain within the walls that cut more than `resolution` off it.

        Each suspected wall is moved to where the QP really turns infeasible. None if that fails.
        """
        domain = self._qp.domain
        walls = np.reshape(self._proved + self._suspected, (-1, domain.dimension + 1))
        cutting = np.flatnonzero(domain.upper(walls) > resolution)
        distinct = cutting[np.unique(walls[cutting].round(8), axis=0, return_index=True)[1]]
        for index in distinct[distinct >= len(self._proved)]:
            if (furthest := self._furthest(walls[index, :-1])) is None:
                return None
            walls[index, -1] = min(walls[index, -1], -furthest)
        return domain.cut(walls[distinct]).reduced()

    def _furthest(self, direction: np.ndarray) -> float | None:
        """The most of direction . x at any feasible x: a linear program over z and x together."""
        domain, size = self._qp.domain, self._qp.normals.shape[1]
        lifted = np.vstack([self._constraints, np.pad(domain.rows, ((0, 0), (size, 0)))])
        aim = np.concatenate([np.zeros(size), -direction])
        for method in ("highs", "highs-ipm"):
            found = linprog(aim, lifted[:, :-1], -lifted[:, -1], bounds=(None, None), method=method)
            if found.success:
                return -found.fun
        return None
