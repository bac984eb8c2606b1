"""Teachers: the exact controllers that a network learns from and is judged against."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Protocol

import numpy as np

from data_gen.mpc import MpcProblem
from data_gen.solvers.qp import ParametricQp, QpSolver
from plant.converter import Converter
from plant.signals import Port, Signals

_INTERNAL_CODES = 4096


class Sampled:
    """For a teacher that uniform samples cover."""

    parameters: Signals

    def hard_points(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return np.zeros((0, len(self.parameters)))

    def points_to_check(self, points: np.ndarray) -> np.ndarray:
        return points


class Teacher(Hashable, Protocol):
    """A batched map from named, bounded parameters to optimal inputs. All values are scaled.

    The firmware supplies each parameter by its name: a state, `reference`, `reference_K`, `v_in`,
    `i_extra`, `reference_` and the name of an output, a measured disturbance, or
    `last_` and the name of an input.
    """

    @property
    def parameters(self) -> Signals: ...

    @property
    def inputs(self) -> Signals: ...

    @property
    def equilibrium(self) -> tuple[np.ndarray, np.ndarray]:
        """The parameters and inputs at rest, which an approximation must reproduce exactly."""

    @property
    def loop_rate(self) -> float:
        """About the share of its error that the closed loop removes in one sample."""

    @property
    def problem(self) -> MpcProblem | None:
        """The converter's linear MPC, on which the firmware around a modulator is designed."""

    @property
    def qp(self) -> ParametricQp | None:
        """The teacher as a parametric QP, if it is one. Only then can it have an explicit law."""

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The optimal input for each row of parameters, and a mask of the feasible rows."""

    def hard_points(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Points that uniform samples would miss. The last `count` are of closed loops."""

    def points_to_check(self, points: np.ndarray) -> np.ndarray:
        """Where a second opinion tells most: at these uniform points, or at others like them."""

    def second_opinion(self, points: np.ndarray) -> tuple[str, np.ndarray, np.ndarray]:
        """The same by an independent method: the method's name, the inputs, and where it worked."""


class MpcTeacher(Sampled):
    """Linear MPC, solved online with DAQP."""

    def __init__(self, problem: MpcProblem) -> None:
        self.problem, self.equilibrium = problem, problem.equilibrium
        self.loop_rate = problem.loop_rate
        self.parameters, self.inputs = problem.parameters, problem.inputs
        self.qp = problem.qp
        self._solver = QpSolver(problem.qp)

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._solver.outputs(points)

    def second_opinion(self, points: np.ndarray) -> tuple[str, np.ndarray, np.ndarray]:
        from data_gen.solvers.reference import solve_reference  # cvxpy takes a second to load

        return "cvxpy", *solve_reference(self.problem, points)


def parameter_codes(converter: Converter, parameters: Signals) -> Port:
    """How each parameter reaches the law: as its ADC code, or else in 12 bits of its range."""
    measured = {signal.name: signal for signal in converter.adc.signals}
    internal = parameters.spanned(_INTERNAL_CODES, overrange=0.125).signals
    for name in filter(converter.spec.is_reference, parameters.names):
        if sensor := measured.get(converter.regulated_by(name)):
            measured[name] = replace(sensor, name=name)
    return Port(tuple(measured.get(own.name, own) for own in internal))
