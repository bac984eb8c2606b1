"""The linear MPC problem, and its condensed QP."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from conf.errors import InputError
from data_gen.geometry.polyhedron import Polyhedron
from data_gen.invariant import maximal_invariant_set
from data_gen.qp import ParametricQp
from plant.linear import LinearModel, lqr
from plant.signals import Signals


@dataclass(frozen=True, eq=False)
class MpcProblem:
    """In SI units, with dx and du the deviations from the model's equilibrium:

        minimise    sum over k < horizon of (dx_k' Q dx_k + du_k' R du_k)  +  dx_N' P dx_N
        subject to  the model, and the limits on every state and input

    P solves the Riccati equation. With `terminal_set`, x_N must also lie in the largest set on
    which the LQR law keeps all limits for ever. The derived matrices are in scaled coordinates.
    """

    model: LinearModel
    states: Signals
    inputs: Signals
    state_weights: np.ndarray
    input_weights: np.ndarray
    horizon: int
    terminal_set: bool

    @cached_property
    def equilibrium(self) -> tuple[np.ndarray, np.ndarray]:
        return self.states.scaled(self.model.state), self.inputs.scaled(self.model.input)

    @cached_property
    def dynamics(self) -> np.ndarray:
        """The next x, as affine functions of [u, x, 1]."""
        x, u = self.equilibrium
        a, b = self._scaled_model
        return np.column_stack([b, a, x - a @ x - b @ u])

    @cached_property
    def lqr_law(self) -> np.ndarray:
        """The unconstrained optimum u, as affine functions of x."""
        (x, u), (gain, _) = self.equilibrium, self._lqr
        return np.column_stack([gain, u - gain @ x])

    @cached_property
    def lqr_loop(self) -> np.ndarray:
        """The step from [x, 1] to the next [x, 1] under the LQR law."""
        identity = np.eye(len(self.states) + 1)
        return np.vstack([self.dynamics @ np.vstack([self.lqr_law, identity]), identity[-1]])

    @cached_property
    def lqr_set(self) -> Polyhedron:
        """The largest set on which the LQR law keeps all limits for ever."""
        allowed = Polyhedron.cube(len(self.states)).cut(_within_limits(self.lqr_law))
        return maximal_invariant_set(self.lqr_loop, allowed)

    @cached_property
    def qp(self) -> ParametricQp:
        """The problem with the states eliminated.

        The decisions are corrections v_k to the LQR law. Completing the square turns the cost
        into the sum of v_k' (R + B'P B) v_k, which stays well conditioned at any horizon, for
        unstable plants too.
        """
        count, width = len(self.inputs), len(self.states) + 1
        size = self.horizon * count
        unknowns = np.eye(size + width)  # everything below is a function of [v, x_0, 1]
        x, one = unknowns[size:-1], unknowns[-1]
        inputs, constraints = [], []
        for k in range(self.horizon):
            u = self.lqr_law @ np.vstack([x, one]) + unknowns[k * count : (k + 1) * count]
            x = self.dynamics @ np.vstack([u, x, one])
            inputs.append(u)
            constraints.append(_within_limits(u))
            if self.terminal_set and k == self.horizon - 1:
                constraints.append(self.lqr_set.rows @ np.vstack([x, one]))
            else:
                constraints.append(_within_limits(x))
        return ParametricQp.from_dense(
            hessian=np.kron(np.eye(self.horizon), self._lqr[1]),
            gradient=np.zeros((size, width)),
            constraints=np.vstack(constraints),
            output=inputs[0],
            domain=Polyhedron.cube(len(self.states)),
        )

    @cached_property
    def _scaled_model(self) -> tuple[np.ndarray, np.ndarray]:
        x, u = self.states.half_range, self.inputs.half_range
        return self.model.a * x / x[:, None], self.model.b * u / x[:, None]

    @cached_property
    def _lqr(self) -> tuple[np.ndarray, np.ndarray]:
        """The gain, and R + B'P B."""
        x, u = self.states.half_range, self.inputs.half_range
        q, r = self.state_weights * np.outer(x, x), self.input_weights * np.outer(u, u)
        size = np.trace(q) + np.trace(r)
        a, b = self._scaled_model
        try:
            gain, cost = lqr(a, b, q / size, r / size)
            if np.abs(np.linalg.eigvals(a + b @ gain)).max() < 1 - 1e-9:
                return gain, r / size + b.T @ cost @ b
        except (np.linalg.LinAlgError, ValueError):
            pass
        raise InputError(
            "mpc.state_weights",
            "no stable LQR exists: an undamped mode has no weight, or the inputs cannot reach it",
            "Give every state a positive weight, and check the model.",
        )


def _within_limits(signals: np.ndarray) -> np.ndarray:
    """Affine functions that are at most zero when scaled signals lie in [-1, 1]."""
    rows = np.vstack([signals, -signals])
    rows[:, -1] -= 1
    return rows
