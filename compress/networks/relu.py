"""A network whose H is the identity. Its QP falls apart into one rectifier for each unit."""

from dataclasses import dataclass

import numpy as np

from compress.networks.qp_layer import RIDGE, Weights
from data_gen.geometry.polyhedron import homogeneous


@dataclass(frozen=True, eq=False)
class Relus:
    """u = clip(gains max(hinges [x, 1], 0) + direct [x, 1], -1, 1), on scaled signals."""

    hinges: np.ndarray
    gains: np.ndarray
    direct: np.ndarray

    def unclipped(self, points: np.ndarray) -> np.ndarray:
        x = homogeneous(points)
        return np.asarray(np.maximum(x @ self.hinges.T, 0) @ self.gains.T + x @ self.direct.T)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.unclipped(points).clip(-1, 1)

    def tidied(self, reach: float) -> "Relus":
        """The same function within `reach` of the origin along each axis, in the smallest numbers.

        As max(y, 0) = y + max(-y, 0), every unit can face away from the origin. One that is then
        never positive is dropped.
        """
        turned = self.hinges[:, -1] > 0
        hinges = np.where(turned[:, None], -self.hinges, self.hinges)
        direct = self.direct + self.gains[:, turned] @ self.hinges[turned]
        peaks = reach * np.abs(hinges[:, :-1]).sum(axis=1) + hinges[:, -1]
        used = peaks > 0
        return Relus(hinges[used] / peaks[used, None], (self.gains * peaks)[:, used], direct)

    @classmethod
    def of(cls, weights: Weights) -> "Relus":
        """`weights.H` must be the identity."""
        direct = np.zeros((len(weights.G), weights.F.shape[1]))
        direct[:, -1] = weights.G[:, -1]
        return cls(-weights.F, weights.G[:, :-1] / (1 + RIDGE), direct)

    def as_weights(self) -> Weights:
        """One more unit for each output carries the direct term. It is positive up to |x| = 2."""
        sizes = 2 * np.abs(self.direct[:, :-1]).sum(axis=1, keepdims=True) + 1e-9
        carriers = np.column_stack([self.direct[:, :-1] / sizes, np.ones(len(sizes))])
        hinges = np.vstack([self.hinges, carriers])
        gains = np.hstack([self.gains, np.diagflat(sizes)]) * (1 + RIDGE)
        return Weights(
            -hinges, np.eye(len(hinges)), np.hstack([gains, self.direct[:, -1:] - sizes])
        )


def is_relu(weights: Weights) -> bool:
    """Whether the network was trained as one. Carriers alone are a linear law."""
    return weights.size > len(weights.G) and np.array_equal(weights.H, np.eye(weights.size))
