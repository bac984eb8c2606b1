"""Where fitting starts: at random, from a smaller network, or from the MPC's own dual problem."""

from functools import cache

import numpy as np
from scipy.linalg import block_diag

from compress.networks.qp_layer import RIDGE, Weights
from data_gen.geometry.polyhedron import homogeneous
from data_gen.sampling import Dataset
from data_gen.solvers.qp import ParametricQp, QpSolver
from training.qp_layer import pivoting

_CANDIDATES, _BEAM = 60, 4

_Rows = tuple[int, ...]


def at_random(size: int, data: Dataset, rng: np.random.Generator) -> Weights:
    """Loosely coupled units, each with its hinge through a sample."""
    hinges = np.array([_hinge(x, rng) for x in _informative(data, size, rng)])
    h = np.eye(size) + np.triu(rng.normal(0, 0.7, (size, size)), 1)
    readout = rng.normal(0, 0.3, (data.targets.shape[1], size + 1))
    return Weights(np.linalg.solve(h.T, hinges), h, readout)


def grown(smaller: Weights, point: np.ndarray, rng: np.random.Generator) -> Weights:
    """The same function, with one more unit whose hinge passes near `point`."""
    hinge = _hinge(point + rng.normal(0, 0.1, len(point)), rng)
    g = np.insert(smaller.G, smaller.size, 0.0, axis=1)
    return Weights(np.vstack([smaller.F, hinge]), block_diag(smaller.H, 1.0), g)


def pruned(larger: Weights, unit: int) -> Weights:
    """The network with one unit held at zero."""
    rotation, triangle = np.linalg.qr(np.delete(larger.H, unit, axis=1))
    return Weights(rotation.T @ larger.F, triangle, np.delete(larger.G, unit, axis=1))


def from_dual(qp: ParametricQp, rows: _Rows, scale: float = 1.0) -> Weights:
    """The MPC's multipliers solve a QP of the layer's form: z >= 0, Hessian `normals normals'`.

    Cut down to these constraints, it is a network that is exact wherever no other one binds, but
    for the ridge, which a larger `scale` makes smaller. One more unit per output, always positive,
    carries the unconstrained law.
    """
    normals, bounds = scale * qp.normals[list(rows)], scale * qp.bounds[list(rows)]
    gain = np.abs(qp.free_output[:, :-1]).sum(axis=1, keepdims=True) + 1e-9
    carriers = np.column_stack([qp.free_output[:, :-1] / gain, np.ones(len(gain))])
    h = np.linalg.cholesky(normals @ normals.T + RIDGE * np.eye(len(rows))).T
    passed = np.diagflat(gain) * (1 + RIDGE)
    return Weights(
        np.vstack([-carriers, np.linalg.solve(h.T, bounds)]),
        block_diag(np.eye(len(gain)), h) if rows else np.eye(len(gain)),
        np.hstack([passed, -qp.output @ normals.T, qp.free_output[:, -1:] - gain]),
    )


def outputs(weights: Weights, points: np.ndarray) -> np.ndarray:
    """The network's clipped outputs, one row per point."""
    h = weights.H
    hessian, q = h.T @ h + RIDGE * np.eye(len(h)), homogeneous(points) @ weights.F.T @ h
    z = pivoting.solve(hessian[None], q[None], np.zeros((1, len(points)), np.int64))[0]
    return np.clip(homogeneous(z) @ weights.G.T, -1, 1)


class DualStarts:
    """Starts `from_dual` of a given size. A beam search picks the constraints."""

    def __init__(self, qp: ParametricQp) -> None:
        self._qp, self._solver = qp, QpSolver(qp)
        self._beam: list[_Rows] = [()]

    def of_size(self, size: int, data: Dataset, *, quick: bool = False) -> list[Weights]:
        """The few cuts for a layer of this size that fit `data` best. There may be none.

        A `quick` search follows only the best cut beyond that size.
        """
        binding = np.zeros(len(self._qp.normals))
        for x in data.points:
            if (solution := self._solver.solve(x)) is not None:
                binding += solution[1] > 0
        commonest = np.argsort(-binding, kind="stable")[:_CANDIDATES]
        candidates = [int(row) for row in commonest if binding[row]]

        @cache
        def error(rows: _Rows) -> float:
            gaps = outputs(from_dual(self._qp, rows), data.points) - data.targets
            return float(np.nan_to_num(np.mean(gaps**4), nan=np.inf))

        def best(cuts: set[_Rows]) -> list[_Rows]:
            return sorted(sorted(cuts), key=error)[:_BEAM]

        def longer(beam: list[_Rows]) -> list[_Rows]:
            pairs = ((rows, row) for rows in beam for row in candidates if row not in rows)
            return best({tuple(sorted({*rows, row})) for rows, row in pairs})

        count = size - len(self._qp.output)
        if not 0 <= count <= len(candidates):
            return []
        while len(self._beam[0]) < count:
            self._beam = longer(self._beam)
        # Two constraints may help only together, and an early choice may since have become idle.
        width = 1 if quick else _BEAM
        first = longer(self._beam[:width])
        beam = longer(first[:width]) or first or self._beam
        while len(beam[0]) > count:
            beam = best({rows[:k] + rows[k + 1 :] for rows in beam for k in range(len(rows))})
        self._beam = best({*beam, *(rows for rows in self._beam if len(rows) == count)})
        return [from_dual(self._qp, rows) for rows in self._beam]


def _hinge(point: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    normal = rng.standard_normal(len(point))
    normal /= np.linalg.norm(normal)
    return np.append(normal, -normal @ point)


def _informative(data: Dataset, count: int, rng: np.random.Generator) -> np.ndarray:
    """Sample points, mostly where some target is off its limits."""
    odds = (np.abs(data.targets) < 1 - 1e-9).any(axis=1) + 0.2
    return data.points[rng.choice(len(data), count, p=odds / odds.sum())]
