"""Deep ReLU networks in torch, for the optimizers. See `compress.networks.perceptron`."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from compress.networks.perceptron import Perceptron
from data_gen.geometry.polyhedron import homogeneous
from data_gen.sampling import Dataset

_JACOBIAN_ENTRIES = 2**21
"""Jacobians are formed in blocks of this size, which bounds memory and suits the cache."""


class Perceptrons:
    """Several networks of one shape, side by side. Row k of `theta` is network k.

    The outputs' bias is whatever reproduces the equilibrium.
    """

    def __init__(
        self, starts: Sequence[Perceptron], equilibrium: tuple[np.ndarray, np.ndarray]
    ) -> None:
        self._shapes = [rows.shape for rows in starts[0].layers]
        self._rest, self._rest_input = (torch.tensor(x) for x in equilibrium)
        flat = [np.concatenate([rows.ravel() for rows in each.layers]) for each in starts]
        self.theta = torch.nn.Parameter(torch.tensor(np.array(flat)))

    def unclipped(self, x: Tensor, theta: Tensor) -> Tensor:
        """u [network, sample, output] for scaled x [sample, parameter]."""
        layers = self._split(theta)
        outputs = self._operands(x, layers)[-1] @ layers[-1].mT
        return outputs[:, 1:] - outputs[:, :1] + self._rest_input

    def normal_equations(
        self, x: Tensor, theta: Tensor, error: Tensor, weight: Tensor
    ) -> tuple[Tensor, Tensor]:
        """J'W J and J'W error for each network, where W is the square of `weight`."""
        curvature = theta.new_zeros(len(theta), theta.shape[1], theta.shape[1])
        gradient = torch.zeros_like(theta)
        block = max(_JACOBIAN_ENTRIES // (theta.numel() * error.shape[2]), 256)
        for rows in torch.nonzero(weight.amax(dim=(0, 2)) > 1e-3)[:, 0].split(block):
            own = weight[:, rows].float()
            jacobian = self.jacobian(x[rows].float(), theta.float())
            jacobian = jacobian.mul_(own[..., None]).flatten(1, 2)
            curvature += jacobian.mT @ jacobian
            gradient += ((own * error[:, rows].float()).flatten(1)[:, None] @ jacobian)[:, 0]
        return curvature, gradient

    def jacobian(self, x: Tensor, theta: Tensor) -> Tensor:
        """The derivative of `unclipped`, as [network, sample, output, entry of theta]."""
        layers, parts = self._split(theta), []
        slope = torch.eye(self._shapes[-1][0], dtype=theta.dtype).expand(1, 1, -1, -1)
        for rows, operands in zip(layers[::-1], self._operands(x, layers)[::-1], strict=True):
            parts.append((slope[..., None] * operands[:, :, None, None]).flatten(3))
            slope = slope @ rows[:, None, :, :-1] * (operands[:, :, None, :-1] > 0)
        whole = torch.cat(parts[::-1], dim=3)
        return whole[:, 1:] - whole[:, :1]

    @torch.no_grad()
    def networks(self) -> list[Perceptron]:
        """Each as plain arrays."""
        found = []
        for own in zip(*self._split(self.theta), strict=True):
            network = Perceptron.of_relus([rows.numpy().copy() for rows in own])
            at_rest = network.unclipped(self._rest.numpy()[None])[0]
            network.layers[-1][:, -1] += self._rest_input.numpy() - at_rest
            found.append(network)
        return found

    def _operands(self, x: Tensor, layers: list[Tensor]) -> list[Tensor]:
        """Each layer's [h, 1], with the equilibrium as an extra first sample."""
        x = torch.cat([self._rest[None].to(x.dtype), x])
        found = [pad(x, (0, 1), value=1.0).expand(len(layers[0]), -1, -1)]
        for rows in layers[:-1]:
            found.append(pad((found[-1] @ rows.mT).relu(), (0, 1), value=1.0))
        return found

    def _split(self, theta: Tensor) -> list[Tensor]:
        parts = theta.split([rows * columns for rows, columns in self._shapes], dim=1)
        return [part.unflatten(1, shape) for part, shape in zip(parts, self._shapes, strict=True)]


def random_perceptron(hidden: Sequence[int], data: Dataset, rng: np.random.Generator) -> Perceptron:
    """He's scale, with each unit's kink through a sample, so that none starts dead.

    Those samples are mostly where some target is off its limits, as the law has its kinks there.
    """
    odds = (np.abs(data.targets) < 1 - 1e-9).any(axis=1) + 0.2
    operands, layers = data.points[rng.choice(len(data), 256, p=odds / odds.sum())], []
    for before, after in pairwise([operands.shape[1], *hidden, data.targets.shape[1]]):
        weights = rng.normal(0, (2 / before) ** 0.5, (after, before))
        through = operands[rng.choice(len(operands), after)]
        layers.append(np.column_stack([weights, -(weights * through).sum(axis=1)]))
        operands = np.maximum(homogeneous(operands) @ layers[-1].T, 0)
    layers[-1] *= 0.1
    return Perceptron.of_relus(layers)
