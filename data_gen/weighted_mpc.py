"""The linear MPC with a weight on the inputs' changes, or with its own cost on the last state."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from data_gen.geometry.polyhedron import homogeneous
from data_gen.mpc import MpcProblem, no_stable_lqr
from plant.models.linear import lqr, spectral_radius

_NUDGE = 1e-6
"""A scaled weight on every signal, which gives any stabilisable model a stable LQR."""


@dataclass(frozen=True, eq=False)
class WeightedProblem(MpcProblem):
    """Each step also costs Du' `rate_weight` Du, where Du is the input less the one before.

    The last state costs dx_N' `terminal_weight` dx_N. With none given it has the Riccati cost,
    which is on the last input too if changes are weighed. Both weights are in SI units.
    """

    rate_weight: np.ndarray | None = None
    terminal_weight: np.ndarray | None = None

    @property
    def local_law(self) -> np.ndarray:
        return self.qp.free_output

    @property
    def loop_rate(self) -> float:
        moving = np.ix_(self.moving, self.moving)
        return 1 - spectral_radius(self.loop_under(self.local_law)[moving])

    def stage_cost(self, points: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        errors = self._errors(homogeneous(points).T, inputs.T).T
        return np.asarray((errors @ self._stage * errors).sum(axis=1) * self._cost_unit)

    def _cost(self, path: list[np.ndarray], inputs: list[np.ndarray]) -> np.ndarray:
        last, terminal = self.deviation @ path[-1], self._lqr[2]
        if self.terminal_weight is not None:
            last, sizes = last[: self.order], self._sizes[: self.order]
            terminal = self.terminal_weight * np.outer(sizes, sizes) / self._cost_unit
        errors = [self._errors(x, u) for x, u in zip(path, inputs, strict=False)]
        return np.asarray(sum(e.T @ self._stage @ e for e in errors) + last.T @ terminal @ last)

    def _errors(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The deviations of the moving parameters and of the inputs, from rows of [x, 1] and u."""
        return np.vstack([self.deviation @ x, u - self.target[self.order :] @ x])

    @cached_property
    def _stage(self) -> np.ndarray:
        """The scaled weights on the `_errors`."""
        return self._stage_in_si / self._cost_unit

    @property
    def _cost_unit(self) -> float:
        return float(np.trace(self._stage_in_si))

    @cached_property
    def _stage_in_si(self) -> np.ndarray:
        n, count, half_range = self.order, len(self.inputs), self.inputs.half_range
        errors = np.eye(len(self.moving) + count)
        own = self._sizes[:, None] * np.vstack([errors[:n], errors[-count:]])
        if self.rate_weight is None:
            return np.asarray(own.T @ self.weights @ own)
        changes = half_range[:, None] * (errors[-count:] - errors[n : n + count])
        return np.asarray(own.T @ self.weights @ own + changes.T @ self.rate_weight @ changes)

    @cached_property
    def _lqr(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Beside a terminal weight it only conditions the QP, so any stable one will do."""
        k, count = len(self.moving), len(self.inputs)
        b, a = (
            self.dynamics[self.moving, :count],
            self.dynamics[self.moving, count:][:, self.moving],
        )
        for nudge in [0.0] + [_NUDGE] * (self.terminal_weight is not None):
            stage = self._stage + nudge * np.eye(k + count)
            try:
                gain, cost = lqr(a, b, stage[:k, :k], stage[k:, k:], stage[:k, k:])
            except (np.linalg.LinAlgError, ValueError):
                continue
            if spectral_radius(a + b @ gain) < 1 - 1e-9:
                return gain, stage[k:, k:] + b.T @ cost @ b, cost
        raise no_stable_lqr()
