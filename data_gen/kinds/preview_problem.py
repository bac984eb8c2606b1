"""Velocity-form MPC that sees the reference coming (Catalanotto 2010), with limits."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from data_gen.geometry.polyhedron import Polyhedron
from data_gen.mpc import MpcProblem
from data_gen.solvers.qp import ParametricQp
from plant.models.linear import lqr
from plant.models.tracking import is_reference

_BALANCE = 0.1
"""The weight on a difference between phase currents, relative to that on their changes."""


@dataclass(frozen=True, eq=False)
class PreviewProblem(MpcProblem):
    """With D the change from one step to the next, and r_k the reference for step k, in SI units:

        minimise  sum over k of (y_k - r_k)^2 + Dx_k' Q Dx_k + Du_k' R Du_k,  for ever

    Dx has the reference zero at any load, which is the thesis's state reference. Q = 0 is tracking
    of the output alone. Past the preview, the reference holds its last value. The limits bind on
    the first `horizon` steps. `change_weights` is Q and R on one diagonal.

    The inherited weights serve only the fall-back law and the baseline.
    """

    change_weights: np.ndarray = field(default_factory=lambda: np.zeros(0))
    output: int = 0
    phases: int = 1

    @property
    def references(self) -> list[int]:
        """The parameters that hold the reference, for the first step and those after it."""
        return [k for k, name in enumerate(self.parameters.names) if is_reference(name)]

    @property
    def steps(self) -> int:
        return max(self.horizon, len(self.references))

    @cached_property
    def stage_weights(self) -> list[np.ndarray]:
        """For each step, the weights on [Dx, y - r]. The last are the Riccati cost of the rest."""
        n, sensed = self.order, np.eye(self.order)[[self.output]]
        a, b = self.model.a[:n, :n], self.model.b[:n]
        stage = np.diag([*self.change_weights[:n], 1])
        velocity = np.block([[a, np.zeros((n, 1))], [sensed @ a, np.ones((1, 1))]])
        last = lqr(velocity, np.vstack([b, sensed @ b]), stage, np.diag(self.change_weights[n:]))[1]
        return [stage] * (self.steps - 1) + [last]

    @property
    def imbalance(self) -> np.ndarray:
        """Rows on the states whose squares are added to the cost. Changes alone ignore sharing."""
        sharing = np.eye(self.phases) - 1 / self.phases
        on_states = np.pad(sharing, ((0, 0), (0, self.order - self.phases)))
        return np.sqrt(_BALANCE * max(self.change_weights[0], 1e-3)) * on_states

    @cached_property
    def qp(self) -> ParametricQp:
        n, count, parameters = self.order, len(self.inputs), self.parameters
        size = self.steps * count
        unknowns = np.eye(size + len(parameters) + 1)
        x, one, cost, rows = unknowns[size:], unknowns[-1], np.zeros_like(unknowns), []
        to_physical = np.column_stack([np.diag(parameters.half_range), parameters.centre])
        for step, weights in enumerate(self.stage_weights):
            u = unknowns[step * count : (step + 1) * count]
            following = np.vstack([self.dynamics @ np.vstack([u, x]), one])
            now, change = to_physical @ following, to_physical @ (following - x)
            reference = now[self.references[min(step, len(self.references) - 1)]]
            errors = np.vstack([change[:n], now[self.output] - reference])
            sharing = self.imbalance @ now[:n]
            cost += errors.T @ weights @ errors + sharing.T @ sharing
            cost += change[-count:].T @ np.diag(self.change_weights[n:]) @ change[-count:]
            if step < self.horizon:
                rows.append(self._input_rows(u, x))
                rows += [
                    limit.side * following[limit.state] - limit.level * one for limit in self.limits
                ]
            x = following
        return ParametricQp.from_dense(
            hessian=cost[:size, :size],
            gradient=cost[:size, size:],
            constraints=np.vstack(rows),
            output=unknowns[:count],
            domain=Polyhedron.cube(len(parameters)),
        )

    @property
    def tunable(self) -> np.ndarray:
        return self.change_weights

    def retuned(self, weights: np.ndarray) -> Self:
        return replace(self, change_weights=weights)
