"""Teachers: the exact controllers that a network learns from and is judged against."""

from typing import Protocol

import numpy as np

from data_gen.mpc import MpcProblem
from data_gen.qp import QpSolver
from plant.signals import Signals


class Teacher(Protocol):
    """A batched map from named, bounded parameters to optimal inputs. All values are scaled."""

    @property
    def parameters(self) -> Signals: ...

    @property
    def inputs(self) -> Signals: ...

    @property
    def equilibrium(self) -> tuple[np.ndarray, np.ndarray]:
        """The parameters and inputs at rest, which an approximation must reproduce exactly."""

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The optimal input for each row of parameters, and a mask of the feasible rows."""


class MpcTeacher:
    """Linear MPC, solved online with DAQP."""

    def __init__(self, problem: MpcProblem) -> None:
        self.parameters, self.inputs = problem.states, problem.inputs
        self.equilibrium = problem.equilibrium
        self._solver = QpSolver(problem.qp)

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._solver.outputs(points)
