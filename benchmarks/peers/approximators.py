"""The usual ways to store a control law: a ReLU network, and an interpolated lookup table.

Every parameter takes 16 bits. The output is clipped afterwards, as ours is.
"""

from dataclasses import dataclass
from itertools import pairwise, product
from math import prod
from typing import Protocol

import numpy as np

from data_gen.geometry.polyhedron import homogeneous


class Approximator(Protocol):
    @property
    def parameters(self) -> int: ...

    def start(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Parameters to fit from."""

    def outputs(self, theta: np.ndarray, points: np.ndarray) -> np.ndarray: ...

    def jacobian(self, theta: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The derivative of `outputs`, as [point, parameter]."""

    def rounded(self, theta: np.ndarray) -> np.ndarray:
        """The parameters as 16 bits store them."""


@dataclass(frozen=True)
class ReluNetwork:
    """`widths` are those of the input, the hidden layers and the output."""

    widths: tuple[int, ...]

    def __str__(self) -> str:
        return "-".join(map(str, self.widths))

    @property
    def parameters(self) -> int:
        return sum((before + 1) * after for before, after in pairwise(self.widths))

    def start(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """He's scale, with each unit's hinge through a sample, so that none starts dead."""
        layers = []
        for before, after in pairwise(self.widths):
            weights = rng.normal(0, (2 / before) ** 0.5, (after, before))
            bias = -(weights * points[rng.choice(len(points), after)]).sum(axis=1)
            layers.append(np.column_stack([weights, bias]).ravel())
            points = np.maximum(points @ weights.T + bias, 0)
        layers[-1] *= 0.1
        return np.concatenate(layers)

    def outputs(self, theta: np.ndarray, points: np.ndarray) -> np.ndarray:
        *hidden, last = self._layers(theta)
        for layer in hidden:
            points = np.maximum(points @ layer[:, :-1].T + layer[:, -1], 0)
        return points @ last[0, :-1] + last[0, -1]

    def jacobian(self, theta: np.ndarray, points: np.ndarray) -> np.ndarray:
        layers, inputs = self._layers(theta), [homogeneous(points)]
        for layer in layers[:-1]:
            inputs.append(homogeneous(np.maximum(inputs[-1] @ layer.T, 0)))
        slope, blocks = np.ones((len(points), 1)), []
        for layer, given in zip(layers[::-1], inputs[::-1], strict=True):
            blocks.append(np.einsum("pi,pj->pij", slope, given).reshape(len(points), -1))
            slope = slope @ layer[:, :-1] * (given[:, :-1] > 0)
        return np.hstack(blocks[::-1])

    def rounded(self, theta: np.ndarray) -> np.ndarray:
        """Each unit has a scale of its own, which is not counted as storage."""
        return np.concatenate([_to_16_bits(row) for layer in self._layers(theta) for row in layer])

    def _layers(self, theta: np.ndarray) -> list[np.ndarray]:
        layers = []
        for before, after in pairwise(self.widths):
            layers.append(theta[: after * (before + 1)].reshape(after, -1))
            theta = theta[layers[-1].size :]
        return layers


@dataclass(frozen=True)
class LookupTable:
    """Multilinear interpolation on a grid over [-1, 1], whose inner breakpoints may be `free`."""

    shape: tuple[int, ...]
    free: bool

    def __str__(self) -> str:
        return " x ".join(map(str, self.shape)) + (", free breakpoints" if self.free else ", even")

    @property
    def parameters(self) -> int:
        return prod(self.shape) + self.free * sum(count - 2 for count in self.shape)

    def start(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        inner = [np.linspace(-1, 1, count)[1:-1] for count in self.shape if self.free]
        return np.concatenate([np.zeros(prod(self.shape)), *inner])

    def outputs(self, theta: np.ndarray, points: np.ndarray) -> np.ndarray:
        """NaN if the breakpoints are out of order."""
        if any((np.diff(axis) <= 0).any() for axis in self._axes(theta)):
            return np.full(len(points), np.nan)
        entries, factors = self._corners(*self._locate(theta, points)[:2])
        return (theta[entries] * factors.prod(axis=0)).sum(axis=0)

    def jacobian(self, theta: np.ndarray, points: np.ndarray) -> np.ndarray:
        cells, shares, widths = self._locate(theta, points)
        entries, factors = self._corners(cells, shares)
        rows, blocks = np.arange(len(points)), [np.zeros((len(points), prod(self.shape)))]
        blocks[0][rows, entries] = factors.prod(axis=0)
        for axis, count in enumerate(self.shape if self.free else ()):
            others = np.delete(factors, axis, axis=0).prod(axis=0)
            slope = (2 * self._sides[axis] - 1) @ (theta[entries] * others) / widths[axis]
            block = np.zeros((len(points), count))
            block[rows, cells[axis]] = -slope * (1 - shares[axis])
            block[rows, cells[axis] + 1] = -slope * shares[axis]
            blocks.append(block[:, 1:-1])
        return np.hstack(blocks)

    def rounded(self, theta: np.ndarray) -> np.ndarray:
        return np.concatenate([_to_16_bits(part) for part in np.split(theta, [prod(self.shape)])])

    @property
    def _sides(self) -> np.ndarray:
        """[axis, corner of a cell]: 1 on the upper side."""
        return np.array(list(product((0, 1), repeat=len(self.shape)))).T

    def _axes(self, theta: np.ndarray) -> list[np.ndarray]:
        if not self.free:
            return [np.linspace(-1, 1, count) for count in self.shape]
        inner = np.split(theta[prod(self.shape) :], np.cumsum(np.array(self.shape[:-1]) - 2))
        return [np.concatenate([[-1], breakpoints, [1]]) for breakpoints in inner]

    def _locate(self, theta: np.ndarray, points: np.ndarray) -> list[np.ndarray]:
        """Each as [axis, point]: the cell, the share of the way across it, and its width."""
        found = []
        for axis, x in zip(self._axes(theta), points.T, strict=True):
            cell = np.searchsorted(axis[1:-1], x)
            width = np.diff(axis)[cell]
            found.append((cell, (x - axis[cell]) / width, width))
        return [np.array(part) for part in zip(*found, strict=True)]

    def _corners(self, cells: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The entries [corner, point], and the factors of their weights [axis, corner, point]."""
        sides = self._sides[:, :, None]
        entries = np.ravel_multi_index(tuple(cells[:, None] + sides), self.shape)
        return entries, np.where(sides, shares[:, None], 1 - shares[:, None])


def relu_networks(inputs: int, parameters: int) -> list[Approximator]:
    """For one to four hidden layers, and a few tapers, the widest network that fits."""
    networks = {}
    for depth, taper in product(range(1, 5), (0.6, 1, 1.4)):
        shapes = (
            ReluNetwork((inputs, *(max(int(first * taper**k), 1) for k in range(depth)), 1))
            for first in np.arange(1, parameters, 0.25)
        )
        widest = [network for network in shapes if network.parameters <= parameters][-1]
        networks[widest] = min(widest.widths[1:-1]) > 1
    return [network for network, useful in networks.items() if useful]


def lookup_tables(inputs: int, parameters: int) -> list[Approximator]:
    """Every grid that fits and has no room for another breakpoint on any axis."""
    tables: list[Approximator] = []
    for free in (False, True):
        shapes = product(range(2, parameters // 2 ** (inputs - 1) + 1), repeat=inputs)
        fit = {shape for shape in shapes if LookupTable(shape, free).parameters <= parameters}
        tables += [
            LookupTable(shape, free)
            for shape in sorted(fit)
            if not any(tuple(shape + step) in fit for step in np.eye(inputs, dtype=int))
        ]
    return tables


def _to_16_bits(values: np.ndarray) -> np.ndarray:
    step = np.abs(values).max(initial=1e-30) / (2**15 - 1)
    return np.rint(values / step) * step
