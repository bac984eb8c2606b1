"""A feed-forward network of dense layers with rectified units, as plain arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from data_gen.geometry.polyhedron import homogeneous

NO_CEILING = 1e30
"""The ceiling of a plain ReLU. It is finite, as a run folder stores no infinity."""


@dataclass(frozen=True, eq=False)
class Perceptron:
    """On scaled signals, starting from h = x:

    h = clip(layers[k] [h, 1], 0, ceilings[k])    for each hidden layer k
    u = clip(layers[-1] [h, 1], -1, 1)
    """

    layers: tuple[np.ndarray, ...]
    ceilings: tuple[np.ndarray, ...]

    @classmethod
    def of_relus(cls, layers: Sequence[np.ndarray]) -> "Perceptron":
        return cls(tuple(layers), tuple(np.full(len(rows), NO_CEILING) for rows in layers[:-1]))

    @property
    def widths(self) -> tuple[int, ...]:
        """Of the input, each hidden layer and the output."""
        return self.layers[0].shape[1] - 1, *map(len, self.layers)

    @property
    def size(self) -> int:
        """The number of hidden units."""
        return sum(self.widths[1:-1])

    def activations(self, points: np.ndarray) -> list[np.ndarray]:
        """What each layer reads: the points, and then the units of each hidden layer."""
        found = [points]
        for rows, ceiling in zip(self.layers, self.ceilings, strict=False):
            found.append((homogeneous(found[-1]) @ rows.T).clip(0, ceiling))
        return found

    def unclipped(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(homogeneous(self.activations(points)[-1]) @ self.layers[-1].T)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.unclipped(points).clip(-1, 1)

    def slopes(self, points: np.ndarray) -> np.ndarray:
        """The derivative of `unclipped`, as [point, output, input]."""
        slopes = np.tile(np.eye(points.shape[1]), (len(points), 1, 1))
        hidden = zip(self.layers, self.activations(points)[1:], self.ceilings, strict=False)
        for rows, units, ceiling in hidden:
            slopes = ((units > 0) & (units < ceiling))[..., None] * (rows[:, :-1] @ slopes)
        return np.asarray(self.layers[-1][:, :-1] @ slopes)

    def between(self, to_inputs: np.ndarray, from_outputs: np.ndarray) -> "Perceptron":
        """The same function in other coordinates. Both matrices act on [signals, 1]."""
        layers = [self.layers[0] @ to_inputs, *self.layers[1:]]
        one = np.eye(layers[-1].shape[1])[-1]
        layers[-1] = from_outputs[:-1] @ np.vstack([layers[-1], one])
        return Perceptron(tuple(layers), self.ceilings)

    def to_arrays(self) -> dict[str, np.ndarray]:
        layers = {f"layer_{k}": rows for k, rows in enumerate(self.layers)}
        return layers | {f"ceiling_{k}": ceiling for k, ceiling in enumerate(self.ceilings)}

    @classmethod
    def from_arrays(
        cls, arrays: Mapping[str, np.ndarray], inputs: int, outputs: int
    ) -> "Perceptron":
        """Raises ValueError or KeyError unless the arrays are those of `to_arrays`."""
        depth = len(arrays) // 2
        layers = tuple(np.asarray(arrays[f"layer_{k}"], float) for k in range(depth + 1))
        ceilings = tuple(np.asarray(arrays[f"ceiling_{k}"], float) for k in range(depth))
        widths = [inputs, *(ceiling.size for ceiling in ceilings), outputs]
        shapes = [(after, before + 1) for before, after in pairwise(widths)]
        if [rows.shape for rows in layers] != shapes:
            raise ValueError("the shapes of its weights do not fit the converter")
        return cls(layers, ceilings)
