"""Labelled samples of a teacher."""

from dataclasses import dataclass

import numpy as np

from conf.errors import SolverError
from data_gen.geometry.polyhedron import Polyhedron, homogeneous
from data_gen.mpc import MpcProblem
from data_gen.pwa import PwaLaw
from data_gen.teacher import Teacher

_LEAST_FEASIBLE_SHARE = 1e-3
_NEARBY = 0.1


@dataclass(frozen=True, eq=False)
class Dataset:
    """Scaled parameters, one per row, and the teacher's scaled inputs for them."""

    points: np.ndarray
    targets: np.ndarray

    def __len__(self) -> int:
        return len(self.points)

    def __add__(self, other: "Dataset") -> "Dataset":
        return Dataset(
            np.vstack([self.points, other.points]), np.vstack([self.targets, other.targets])
        )

    def __getitem__(self, rows: np.ndarray | slice) -> "Dataset":
        return Dataset(self.points[rows], self.targets[rows])


def label(teacher: Teacher, points: np.ndarray) -> Dataset:
    """The feasible ones of the points, with their labels."""
    targets, feasible = teacher(points)
    return Dataset(points, np.clip(targets, -1, 1))[feasible]


def sample_uniformly(
    teacher: Teacher, within: Polyhedron, count: int, rng: np.random.Generator
) -> Dataset:
    """Independent, uniform draws from the feasible set, by rejection. `within` contains it."""
    low, high = within.bounds
    found, drawn = label(teacher, np.zeros((0, within.dimension))), 0
    while len(found) < count:
        if drawn > 10_000 and len(found) < _LEAST_FEASIBLE_SHARE * drawn:
            raise SolverError("Almost no state within the limits is feasible. Narrow the limits.")
        points = rng.uniform(low, high, (max(count - len(found), 100), within.dimension))
        drawn += len(points)
        found += label(teacher, points[within.excess(points) <= 0])
    return found[:count]


def sample_at_limits(
    teacher: Teacher, count: int, reach: float, rng: np.random.Generator
) -> Dataset:
    """Draws from within `reach`, clipped to the box and kept if feasible.

    Errors peak on the box's faces and edges, which uniform samples never touch.
    """
    points = rng.uniform(-reach, reach, (count, len(teacher.parameters))).clip(-1, 1)
    return label(teacher, just_inside(points, teacher))


def landmarks(teacher: Teacher, law: PwaLaw) -> Dataset:
    """Every region's centre and vertices. Uniform samples miss small regions and sharp corners."""
    centres = np.array([region.ball[0] for region in law.regions])
    vertices = np.vstack([region.vertices for region in law.regions])
    distinct = np.unique(vertices.round(7), axis=0, return_index=True)[1]
    return label(teacher, np.vstack([centres, just_inside(vertices[distinct], teacher)]))


def near_steady_states(
    teacher: Teacher, problem: MpcProblem, count: int, rng: np.random.Generator
) -> Dataset:
    """Around the steady state of any tracked values, wherever no limit binds."""
    points = rng.uniform(-1, 1, (count, len(problem.parameters)))
    steady = (homogeneous(points) @ problem.target.T)[:, : len(problem.moving)]
    points[:, problem.moving] = steady + _NEARBY * rng.uniform(-1, 1, steady.shape)
    data = label(teacher, np.vstack([problem.equilibrium[0], points]))
    linear = homogeneous(data.points) @ problem.qp.free_output.T
    return data[np.abs(linear - data.targets).max(axis=1) < 1e-9]


def just_inside(points: np.ndarray, teacher: Teacher) -> np.ndarray:
    """Points of the feasible set's boundary, nudged in so that rounding cannot put them out."""
    return points + 1e-6 * (teacher.equilibrium[0] - points)
