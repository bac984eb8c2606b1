"""The linear MPC problem, and its condensed QP."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from conf.errors import InputError
from data_gen.geometry.polyhedron import Polyhedron, homogeneous
from data_gen.invariant import maximal_invariant_set
from data_gen.solvers.qp import ParametricQp
from plant.models.linear import LinearModel, lqr, spectral_radius
from plant.signals import Signals

_TARGET_ROOM = 0.99
"""The terminal set keeps the equilibrium this far inside the limits, so finitely many faces do."""


@dataclass(frozen=True)
class Limit:
    """side * (scaled state) <= level, for the states that the MPC predicts."""

    state: int
    side: int
    level: float = 1.0
    soft: bool = False


@dataclass(frozen=True, eq=False)
class Condition:
    """A constraint as `rows` on [scaled u, scaled parameters, 1], each at most zero.

    They are in units of its `size`. If it `has_inputs` it holds for each input and the state that
    this acts on, and otherwise for each state after the first. A `soft` one may be passed by s, in
    SI units, at a cost of `weight` s^2.
    """

    rows: np.ndarray
    size: float
    has_inputs: bool
    soft: bool = False
    weight: float | None = None


@dataclass(frozen=True, eq=False)
class MpcProblem:
    """In SI units, with d the deviation of [x, u] from the equilibrium that the parameters set:

        minimise    sum over k < horizon of d_k' weights d_k  +  dx_N' P dx_N
        subject to  the model, `limits` on the states, the ranges of the inputs, and `conditions`

    P solves the Riccati equation. With `terminal_set`, x_N must also lie in the largest set on
    which the LQR law keeps all limits for ever. A state with soft limits may pass them by s, at a
    cost of `soft_weight` P_ii s^2. `slew` bounds each change of an input, and `blocks` holds the
    inputs for that many steps each. If `unaided`, the input that moves a state most keeps its
    limits in the first step, whatever the other inputs are.

    `parameters` are the states, the model's constants, and with `slew` the previous inputs.
    `rest` says how each constant moves the equilibrium. Derived matrices are in scaled coordinates.
    """

    model: LinearModel
    parameters: Signals
    inputs: Signals
    rest: np.ndarray
    weights: np.ndarray
    limits: tuple[Limit, ...]
    horizon: int
    terminal_set: bool = False
    soft_weight: float = 10.0
    slew: float | None = None
    blocks: tuple[int, ...] = field(default=())
    unaided: bool = False
    conditions: tuple[Condition, ...] = field(default=(), kw_only=True)

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.rest) - len(self.inputs)

    @property
    def moving(self) -> list[int]:
        """The parameters that change in closed loop: the states, and the last inputs if any."""
        return [*range(self.order), *range(len(self.model.state), len(self.parameters))]

    @cached_property
    def equilibrium(self) -> tuple[np.ndarray, np.ndarray]:
        """The nominal parameters and inputs."""
        nominal = np.concatenate([self.model.state, self.model.input])[: len(self.parameters)]
        return self.parameters.scaled(nominal), self.inputs.scaled(self.model.input)

    @cached_property
    def dynamics(self) -> np.ndarray:
        """The next parameters, as affine functions of [u, parameters, 1]."""
        model, count, size = self.model, len(self.inputs), len(self.parameters)
        linear = np.pad(np.hstack([model.b, model.a]), ((0, 0), (0, size - len(model.a))))
        linear = np.vstack([linear, np.eye(count, count + size)])[:size]
        return self._scaled(linear / self.parameters.half_range[:, None], self.equilibrium[0])

    @cached_property
    def target(self) -> np.ndarray:
        """The equilibrium [x, u], as affine functions of the parameters."""
        (x, u), n, count = self.equilibrium, self.order, len(self.inputs)
        linear = np.zeros((len(self.rest), count + len(x)))
        linear[:, count + n : count + n + self.rest.shape[1]] = self.rest
        return self._scaled(linear / self._sizes[:, None], np.concatenate([x[:n], u]))[:, count:]

    @cached_property
    def lqr_law(self) -> np.ndarray:
        """The u that is optimal for all time while no limit binds, on [the parameters, 1]."""
        return self.feedback(self._lqr[0])

    @property
    def local_law(self) -> np.ndarray:
        """The law near rest. It is the LQR's, unless the last state has another cost."""
        return self.lqr_law

    def feedback(self, gain: np.ndarray) -> np.ndarray:
        """The law u = u_rest + gain (x - x_rest). `gain` may go on to the last inputs."""
        return self.target[self.order :] + gain @ self.deviation[: gain.shape[1]]

    @cached_property
    def deviation(self) -> np.ndarray:
        """Of the `moving` parameters from their rest, as affine functions of the parameters."""
        return np.eye(len(self.parameters) + 1)[self.moving] - self.target[: len(self.moving)]

    @property
    def resting(self) -> np.ndarray:
        """The matrix that takes [parameters, 1] to those of their steady state."""
        identity = np.eye(len(self.parameters) + 1)
        return identity - identity[:, self.moving] @ self.deviation

    def loop_under(self, law: np.ndarray) -> np.ndarray:
        """The step from [parameters, 1] to the next under a linear law."""
        identity = np.eye(len(self.parameters) + 1)
        return np.vstack([self.dynamics @ np.vstack([law, identity]), identity[-1]])

    @cached_property
    def lqr_loop(self) -> np.ndarray:
        return self.loop_under(self.lqr_law)

    @property
    def loop_rate(self) -> float:
        """The share of its slowest error that the loop removes in one sample, near rest."""
        return 1 - spectral_radius(self.lqr_loop[: self.order, : self.order])

    def stage_cost(self, points: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """In SI units, for each row of scaled parameters and inputs."""
        errors = np.hstack([points[:, : self.order], inputs]) - homogeneous(points) @ self.target.T
        errors *= self._sizes
        return np.asarray((errors @ self.weights * errors).sum(axis=1))

    @property
    def limit_prices(self) -> np.ndarray:
        """The weight in SI units on each state's excess over a soft limit."""
        on_scaled = self.soft_weight * np.diag(self._lqr[2])[: self.order] * self._cost_unit
        return np.asarray(on_scaled.clip(0) / self._sizes[: self.order] ** 2)

    def price(self, condition: Condition) -> float:
        """A soft one's weight in SI units.

        By default, to pass it by its size costs `soft_weight` times what the dearest state costs
        when that is off by half its range.
        """
        dearest = np.diag(self._lqr[2])[: self.order].max() * self._cost_unit
        return condition.weight or float(self.soft_weight * dearest / condition.size**2)

    @cached_property
    def lqr_set(self) -> Polyhedron:
        """The largest set on which the LQR law keeps all limits for ever."""
        identity, n = np.eye(len(self.parameters) + 1), self.order
        states = [
            limit.side * identity[limit.state] - limit.level * identity[-1] for limit in self.limits
        ]
        rows = np.vstack([*states, self._input_rows(self.lqr_law, identity)])
        if self.rest.size:
            rows = np.vstack([rows, _within(self.target, _TARGET_ROOM)])
        for condition in self.conditions:
            rows = np.vstack([rows, condition.rows @ np.vstack([self.lqr_law, identity])])
            if self.rest.size:
                resting = condition.rows @ np.vstack([self.target[n:], self.resting])
                rows = np.vstack([rows, resting + (1 - _TARGET_ROOM) * identity[-1]])
        # A state with no limit has no bound here either, save one that keeps the set finite.
        reach = np.where(np.arange(len(self.parameters)) < n, 8.0, 1.0)
        return maximal_invariant_set(self.lqr_loop, Polyhedron.box(-reach, reach).cut(rows))

    @cached_property
    def qp(self) -> ParametricQp:
        """The problem with the states eliminated.

        Let v_k be the input's departure from the LQR law. Completing the square turns the cost
        into the sum of v_k' (R + B'P B) v_k. Without blocks the v_k are the decisions, which keeps
        the QP well conditioned at any horizon, for unstable plants too.
        """
        count, width = len(self.inputs), len(self.parameters) + 1
        moves = self.move_of_step
        softened = sorted({limit.state for limit in self.limits if limit.soft})
        eased = [each for each in self.conditions if each.soft]
        size = (first_slack := (moves[-1] + 1) * count) + len(softened) + len(eased)
        unknowns = np.eye(size + width)  # everything below is a function of [decisions, x_0, 1]
        slacks = dict(zip([*softened, *eased], unknowns[first_slack:size], strict=True))
        x, one = unknowns[size:], unknowns[-1]
        path, inputs, rows = [x], [], []
        for step, move in enumerate(moves):
            decision = unknowns[move * count : (move + 1) * count]
            u = decision if self.blocks else self.lqr_law @ x + decision
            if not step or move != moves[step - 1]:
                rows.append(self._input_rows(u, x))
            inputs.append(u)
            path.append(x := np.vstack([self.dynamics @ np.vstack([u, x]), one]))
            for each in self.conditions:
                faces = each.rows @ np.vstack([u, path[-1 - each.has_inputs]])
                rows.append(faces - (slacks[each] if each.soft else 0))
            aid = self.aid * (step == 0)
            if last := self.terminal_set and step == self.horizon - 1:
                rows.append(self.lqr_set.rows @ x)
            if not last or aid.any():
                rows += [
                    limit.side * (x[limit.state] - aid[limit.state] @ u)
                    + (np.abs(aid[limit.state]).sum() - limit.level) * one
                    - (slacks[limit.state] if limit.soft else 0)
                    for limit in self.limits
                ]
        prices = [self.soft_weight * self._lqr[2][state, state] for state in softened]
        prices += [self.price(each) * each.size**2 / self._cost_unit for each in eased]
        cost = self._cost(path, inputs)
        cost[first_slack:size, first_slack:size] += np.diag(prices)
        return ParametricQp.from_dense(
            hessian=cost[:size, :size],
            gradient=cost[:size, size:],
            constraints=np.vstack(rows),
            output=inputs[0],
            domain=Polyhedron.cube(len(self.parameters)),
        )

    def _cost(self, path: list[np.ndarray], inputs: list[np.ndarray]) -> np.ndarray:
        """As a quadratic form in the unknowns, of which the parameters and inputs are functions."""
        departures = [u - self.lqr_law @ x for x, u in zip(path, inputs, strict=False)]
        return np.sum([v.T @ self._lqr[1] @ v for v in departures], axis=0)

    @property
    def _cost_unit(self) -> float:
        """What a scaled cost of 1 is in SI units."""
        return float(np.diag(self.weights) @ self._sizes**2)

    @property
    def aid(self) -> np.ndarray:
        """The scaled effects [state, input] that the first step's limits take at their worst.

        At the edge of the feasible set, a phase that its own duty cannot save would otherwise throw
        the other duties from end to end, for the sake of their slight effect through the output.
        """
        effects = self.dynamics[: self.order, : len(self.inputs)]
        weaker = np.arange(len(self.inputs)) != np.abs(effects).argmax(axis=1)[:, None]
        return np.asarray(effects * weaker * self.unaided)

    @property
    def move_of_step(self) -> list[int]:
        """For each step, which decision sets its input. The last block runs to the horizon."""
        ends = np.cumsum(self.blocks[:-1] if self.blocks else [1] * self.horizon)
        return np.searchsorted(ends, np.arange(self.horizon), side="right").tolist()

    @property
    def tunable(self) -> np.ndarray:
        """The diagonal of the weights that shape the law: on the states, then on the inputs."""
        return np.diag(self.weights)

    def retuned(self, weights: np.ndarray) -> Self:
        return replace(self, weights=np.diag(weights))

    def scaled_lqr(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The gain, R + B'P B, and P for weights in SI units. Raises LinAlgError if unstable."""
        n, count = self.order, len(self.inputs)
        scaled = weights * np.outer(self._sizes, self._sizes)
        scaled /= np.trace(scaled)
        b, a = self.dynamics[:n, :count], self.dynamics[:n, count : count + n]
        gain, cost = lqr(a, b, scaled[:n, :n], scaled[n:, n:], scaled[:n, n:])
        if not spectral_radius(a + b @ gain) < 1 - 1e-9:
            raise np.linalg.LinAlgError("not stable")
        return gain, scaled[n:, n:] + b.T @ cost @ b, cost

    @cached_property
    def _lqr(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        try:
            return self.scaled_lqr(self.weights)
        except (np.linalg.LinAlgError, ValueError):
            raise no_stable_lqr() from None

    @property
    def _sizes(self) -> np.ndarray:
        return np.concatenate([self.parameters.half_range[: self.order], self.inputs.half_range])

    def _scaled(self, linear: np.ndarray, at_rest: np.ndarray) -> np.ndarray:
        """From slopes in physical [u, parameters] and values at rest, functions of scaled ones."""
        slopes = linear * np.concatenate([self.inputs.half_range, self.parameters.half_range])
        return np.column_stack([slopes, at_rest - slopes @ np.concatenate(self.equilibrium[::-1])])

    def _input_rows(self, u: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The constraints on inputs u, given [parameters, 1] x in the same unknowns."""
        if self.slew is None:
            return _within(u, 1.0)
        changes = (u - x[-1 - len(u) : -1]) * self.inputs.half_range[:, None]
        return np.vstack([_within(u, 1.0), _within(changes, self.slew)])


def no_stable_lqr() -> InputError:
    return InputError(
        "mpc.state_weights",
        "no stable LQR exists: an undamped mode has no weight, or no input reaches it",
        "Give every state a positive weight, and check the model.",
    )


def _within(functions: np.ndarray, level: float) -> np.ndarray:
    """Affine functions that are at most zero when the given ones lie in [-level, level]."""
    rows = np.vstack([functions, -functions])
    rows[:, -1] -= level
    return rows
