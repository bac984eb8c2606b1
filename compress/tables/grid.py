"""A lookup table on a regular grid: what a firmware engineer would write without this tool.

Each box of the grid is cut into simplices by the order of the position's fractions (Kuhn's
triangulation). So a lookup reads one more value than there are inputs, and not two to that power.
A grid is a baseline on the frontier, and never ships.
"""

from dataclasses import dataclass, replace
from functools import reduce
from itertools import permutations, product
from math import factorial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from compress.integer_law import IntegerLaw, Table
from data_gen.geometry.polyhedron import Polyhedron
from data_gen.pwa import PwaLaw
from data_gen.sampling import Dataset
from data_gen.teacher import Teacher
from plant.signals import Port

FRACTION_BITS = 15
_ONE = 2**FRACTION_BITS

_SPAN = 2**13
"""The values of 0 and this are an output's limits. Values past them sharpen the clip's corner."""

_ROUNDS, _SAMPLES = 12, 20_000
_SMOOTHING = 2e-4


@dataclass(frozen=True, eq=False)
class GridLaw(IntegerLaw):
    """Along input k, the position among the `knots` is (code - first[k]) * steps[k] / 2^15.

    `values` are [knot, output], with the last input's knots next to each other.
    """

    knots: int
    first: np.ndarray
    steps: np.ndarray
    values: np.ndarray

    @property
    def shift(self) -> int:
        """From a weighted sum of values to an output's codes."""
        return (_ONE * _SPAN // int(self.outputs.max[0])).bit_length() - 1

    @property
    def strides(self) -> np.ndarray:
        return self.knots ** np.arange(len(self.inputs))[::-1]

    @property
    def simplices(self) -> int:
        return (self.knots - 1) ** len(self.inputs) * factorial(len(self.inputs))

    @property
    def table_bytes(self) -> int:
        return Table(self.values).bytes

    @property
    def operations(self) -> int:
        count = len(self.inputs)
        return count * (count + 4) + (count + 2) * len(self.outputs)

    @property
    def largest_sum(self) -> int:
        return _ONE * int(np.abs(self.values).max()) + 2**self.shift

    def corners(self, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row of codes, the knots of its simplex and their weights, which sum to 2^15."""
        position = ((codes - self.first) * self.steps).clip(0, (self.knots - 1) * _ONE - 1)
        order = np.argsort(-(position % _ONE), axis=1, kind="stable")
        fractions = np.take_along_axis(position % _ONE, order, axis=1)
        moves = np.column_stack([position // _ONE @ self.strides, self.strides[order]])
        return moves.cumsum(axis=1), -np.diff(fractions, axis=1, prepend=_ONE, append=0)

    def unrounded(self, teacher: Teacher) -> PwaLaw:
        """In scaled coordinates. Within the parameters' box, the law is within half a code."""
        count, parts = len(self.inputs), []
        one = np.eye(count + 1)[-1]
        position = np.column_stack([np.diag(self.steps), -self.first * self.steps]) / _ONE
        position = position @ np.linalg.inv(self.inputs.to_scaled(teacher.parameters))
        boxes = product(range(self.knots - 1), repeat=count)
        for box, order in product(boxes, map(list, permutations(range(count)))):
            fractions = (position - np.outer(box, one))[order]
            weights = -np.diff(np.vstack([one, fractions, 0 * one]), axis=0)
            knots = np.cumsum([self.strides @ box, *self.strides[order]])
            gains = 2 * self.values[knots].T @ weights / _SPAN - one
            parts.append((Polyhedron.cube(count).grown(1).cut(-weights), gains))
        return PwaLaw.of(Polyhedron.cube(count), parts)

    def _evaluate(self, x: np.ndarray) -> np.ndarray:
        knots, weights = self.corners(x[:, :-1])
        sums = np.einsum("pk,pko->po", weights, self.values[knots]) + 2**self.shift // 2
        return np.maximum(sums, 0) >> self.shift


def knots_within(size: int, inputs: int, outputs: int) -> int:
    """The most along each axis that take up to `size` bytes, but at least two."""
    return max(int((size / (2 * outputs)) ** (1 / inputs) + 1e-9), 2)


def fit_grid(knots: int, ports: tuple[Port, Port], teacher: Teacher, data: Dataset) -> GridLaw:
    """The grid over the parameters' box with a small worst error, by reweighted least squares."""
    (inputs, outputs), box = ports, teacher.parameters
    low, high = np.sort(inputs.codes(np.array([box.low, box.high])), axis=0)
    low, high = low - 1, high + 1
    steps = ((knots - 1) * _ONE - 1) // (high - low)
    law = GridLaw(inputs, outputs, knots, low, steps, np.zeros(0))

    data = data[:: 1 + len(data) // _SAMPLES]
    columns, weights = law.corners(inputs.codes(box.physical(data.points)))
    rows = np.arange(len(data)).repeat(columns.shape[1])
    shape = len(data), knots ** len(inputs)
    design = sparse.csr_array((weights.ravel() / _ONE, (rows, columns.ravel())), shape)
    roughness = _roughness(knots, len(inputs)) * _SMOOTHING * len(data) / shape[1]
    scaled = np.column_stack([_fitted(design, roughness, targets) for targets in data.targets.T])
    values = np.rint((scaled + 1) * _SPAN / 2).clip(1 - _ONE, _ONE - 1).astype(np.int64)
    return replace(law, values=values)


def _roughness(knots: int, axes: int) -> sparse.csr_array:
    """The quadratic form of the differences between neighbours. It sets knots with no samples."""
    steps = sparse.csr_array(np.diff(np.eye(knots), axis=0))
    return sparse.csr_array(reduce(sparse.kronsum, [steps.T @ steps] * axes))


def _fitted(
    design: sparse.csr_array, roughness: sparse.csr_array, targets: np.ndarray
) -> np.ndarray:
    """Lawson's weights, in which a saturated sample counts only while it is inside the clip."""
    weights, aims, found = np.ones(len(targets)), targets, []
    values = np.zeros(design.shape[1])
    for _ in range(_ROUNDS):
        weighted = design.T * weights
        values = cg(weighted @ design + roughness, weighted @ aims, values, maxiter=60)[0]
        outputs = design @ values
        errors = np.abs(outputs.clip(-1, 1) - targets)
        found.append((errors.max(), values))
        mended = (np.abs(targets) > 1 - 1e-9) & (outputs * targets > 1)
        aims = np.where(mended, outputs, targets)
        weights *= errors + 0.3 * errors.max() + 1e-12
        weights /= weights.mean()
    return min(found, key=lambda pair: pair[0])[1]
