"""A trained network as plain arrays, and its exact piecewise-affine form."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from data_gen.geometry.polyhedron import Polyhedron
from data_gen.pwa import PwaLaw
from data_gen.solvers.explicit import solve_explicit
from data_gen.solvers.qp import ParametricQp

RIDGE = 1e-4
"""Keeps the layer strictly convex. Its size is immaterial, as H and G can be rescaled."""

MAX_REGIONS = 300
"""A network with more regions than this is not worth tabulating."""


@dataclass(frozen=True, eq=False)
class Weights:
    """The network of Maddalena, Moraes, Waltrich and Jones (2020), on scaled signals:

    y = F [x, 1]
    z = argmin over z >= 0 of |H z + y|^2 + RIDGE |z|^2
    u = clip(G [z, 1], -1, 1)
    """

    F: np.ndarray
    H: np.ndarray
    G: np.ndarray

    @property
    def size(self) -> int:
        return len(self.H)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], inputs: int, outputs: int) -> "Weights":
        weights = cls(*(np.asarray(arrays[field.name], dtype=float) for field in fields(cls)))
        size = weights.size
        expected = (size, inputs + 1), (size, size), (outputs, size + 1)
        if (weights.F.shape, weights.H.shape, weights.G.shape) != expected:
            raise ValueError("the shapes of its weights do not fit the converter")
        return weights

    def between(self, to_inputs: np.ndarray, from_outputs: np.ndarray) -> "Weights":
        """The same function in other coordinates. Both matrices act on [signals, 1]."""
        readout = from_outputs[:-1] @ np.vstack([self.G, np.eye(self.size + 1)[-1]])
        return Weights(self.F @ to_inputs, self.H, readout)

    def as_qp(self, domain: Polyhedron) -> ParametricQp:
        """The network before its final clip, as the parametric QP whose multipliers are its units.

        With R'R the layer's Hessian, v = R z is the shortest vector with R'v + H'y >= 0.
        """
        root = np.linalg.cholesky(self.H.T @ self.H + RIDGE * np.eye(self.size)).T
        lengths, gradient = np.linalg.norm(root, axis=0)[:, None], self.H.T @ self.F
        return ParametricQp(
            normals=-root.T / lengths,
            bounds=gradient / lengths,
            free_output=np.pad(self.G[:, -1:], ((0, 0), (domain.dimension, 0))),
            output=np.linalg.solve(root.T, self.G[:, :-1].T).T,
            domain=domain,
        )

    def as_law(self, domain: Polyhedron) -> PwaLaw:
        """The same function on `domain`, with nothing left to optimise."""
        return solve_explicit(self.as_qp(domain), domain.ball[0], max_regions=MAX_REGIONS)
