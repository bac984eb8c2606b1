"""Parametric quadratic programs in least-distance form, solved point by point with DAQP."""

from dataclasses import dataclass

import daqp
import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from conf.errors import SolverError
from data_gen.geometry.polyhedron import Polyhedron, homogeneous

_OPTIMAL, _INFEASIBLE = 1, -1
_TOLERANCE = 1e-11
_DEPENDENT = 1e-5
_BATCH = 1_000


@dataclass(frozen=True, eq=False)
class ActiveSet:
    """z, the multipliers of `rows` and every slack, as affine functions, while those rows bind.

    Their normals are the columns of q r, where only the upper triangle of r counts.
    """

    rows: tuple[int, ...]
    z: np.ndarray
    multipliers: np.ndarray
    slacks: np.ndarray
    q: np.ndarray
    r: np.ndarray

    def spans(self, normal: np.ndarray) -> bool:
        """Whether a unit normal is a combination of those of `rows`, or nearly one."""
        along = normal @ self.q
        return bool(along @ along > 1 - _DEPENDENT**2)

    def coefficients(self, normal: np.ndarray) -> np.ndarray:
        """The combination of the normals of `rows` that is nearest to another normal."""
        return blas.dtrsv(self.r, normal @ self.q)


@dataclass(frozen=True, eq=False)
class ParametricQp:
    """For a parameter x in `domain`:

        z = argmin |z|^2  subject to  normals z <= bounds [x, 1]
        u = free_output [x, 1] + output z

    Every strictly convex QP has this form. `free_output` is the law while no constraint binds.
    """

    normals: np.ndarray
    bounds: np.ndarray
    free_output: np.ndarray
    output: np.ndarray
    domain: Polyhedron

    @classmethod
    def from_dense(
        cls,
        *,
        hessian: np.ndarray,
        gradient: np.ndarray,
        constraints: np.ndarray,
        output: np.ndarray,
        domain: Polyhedron,
    ) -> "ParametricQp":
        """Convert: minimise v' hessian v / 2 + v' gradient [x, 1] over v.

        The rows of `constraints`, each at most zero, and of `output` multiply [v, x, 1].
        """
        size = len(hessian)
        root = np.linalg.cholesky(hessian)
        from_z = solve_triangular(root.T, np.eye(size))
        free = -from_z @ solve_triangular(root, gradient, lower=True)
        from_z /= np.linalg.norm(from_z, 2)  # scaling z leaves the minimiser as it is
        normals = constraints[:, :size] @ from_z
        bounds = -constraints[:, size:] - constraints[:, :size] @ free
        lengths = np.linalg.norm(normals, axis=1)
        # A constraint that no decision can affect only says which parameters are feasible.
        fixed = lengths <= 1e-10 * np.abs(bounds).max(axis=1)
        return cls(
            normals[~fixed] / lengths[~fixed, None],
            bounds[~fixed] / lengths[~fixed, None],
            output[:, size:] + output[:, :size] @ free,
            output[:, :size] @ from_z,
            domain.cut(-bounds[fixed]).reduced(),
        )

    def holding(self, rows: tuple[int, ...]) -> ActiveSet:
        """The solution while these rows bind. Their normals must be independent."""
        if not rows:
            z = np.zeros((self.normals.shape[1], self.bounds.shape[1]))
            return ActiveSet(rows, z, self.bounds[:0], self.bounds, z[:, :0], np.zeros((0, 0)))
        # LAPACK directly, as the wrappers of NumPy and SciPy cost several times the arithmetic.
        packed, scales, _, _ = lapack.dgeqrf(self.normals.take(rows, axis=0).T)
        q, r = lapack.dorgqr(packed, scales)[0], packed[: len(rows)]
        along = blas.dtrsm(1.0, r, self.bounds.take(rows, axis=0), trans_a=True)
        z = q @ along
        return ActiveSet(rows, z, blas.dtrsm(-1.0, r, along), self.bounds - self.normals @ z, q, r)


class QpSolver:
    """DAQP, set up once for a `ParametricQp` and warm-started from point to point."""

    def __init__(self, qp: ParametricQp) -> None:
        self.qp = qp
        self._model = self._fresh_model()

    def __reduce__(self) -> tuple[type["QpSolver"], tuple[ParametricQp]]:
        """DAQP's model cannot be pickled, so a copy sets up its own."""
        return QpSolver, (self.qp,)

    def solve(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """z and the multipliers, or None if the parameter is infeasible."""
        if self.qp.domain.excess(x) > _TOLERANCE:
            return None
        bounds = self.qp.bounds[:, :-1] @ x + self.qp.bounds[:, -1]
        if bounds.min(initial=0) >= 0:
            return np.zeros(self.qp.normals.shape[1]), np.zeros(len(bounds))
        return self._constrained(bounds)

    def _constrained(self, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        for _ in ("warm", "cold"):
            self._model.update(bupper=bounds)
            z, _, status, info = self._model.solve()
            if status == _OPTIMAL:
                return np.array(z), np.array(info["lam"])
            self._model = self._fresh_model()
        if status == _INFEASIBLE or self._least_violation(bounds) > -1e-7:
            return None
        raise SolverError(
            f"DAQP ended with status {status}. Shorten mpc.horizon or raise a weight."
        )

    def outputs(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """u at each point, and whether the point is feasible. Where it is not, u means nothing."""
        if len(points) > 1:  # so that a batch's last bits do not depend on what was solved before
            self._model = self._fresh_model()
        x, z = homogeneous(points), np.zeros((len(points), self.qp.normals.shape[1]))
        feasible = ~(self.qp.domain.excess(points) > _TOLERANCE)
        for first in range(0, len(x), _BATCH):
            bounds = x[first : first + _BATCH] @ self.qp.bounds.T
            binding = ~(bounds.min(axis=1, initial=0) >= 0) & feasible[first : first + _BATCH]
            for k in np.flatnonzero(binding).tolist():
                if (solution := self._constrained(bounds[k])) is None:
                    feasible[first + k] = False
                else:
                    z[first + k] = solution[0]
        return x @ self.qp.free_output.T + z @ self.qp.output.T, feasible

    def _fresh_model(self) -> daqp.Model:
        rows, size = self.qp.normals.shape
        model = daqp.Model()
        if rows:
            model.setup(np.eye(size), np.zeros(size), self.qp.normals, np.ones(rows))
            model.settings = {"primal_tol": _TOLERANCE, "iter_limit": 20_000}
        return model

    def _least_violation(self, bounds: np.ndarray) -> float:
        """By HiGHS, for when DAQP cannot tell: positive if no z meets the constraints."""
        from scipy.optimize import linprog

        rows, size = self.qp.normals.shape
        lifted = np.column_stack([self.qp.normals, -np.ones(rows)])
        free = [(None, None)] * size
        return linprog(np.eye(size + 1)[-1], lifted, bounds, bounds=[*free, (-1, None)]).fun
