"""A ReLU layer in torch, for the optimizers. See `compress.networks.relu.Relus`."""

import numpy as np
import torch
from torch import Tensor

from compress.networks.relu import Relus

_ERRORS_PER_UNKNOWN = 8
"""So many errors stand for all of them in the curvature. The gradient has every one."""


class ReluNetwork:
    """A batch of one. The outputs' bias is whatever reproduces the equilibrium."""

    def __init__(self, start: Relus, equilibrium: tuple[np.ndarray, np.ndarray]) -> None:
        parts = start.hinges, start.gains, start.direct[:, :-1]
        self._shapes = [part.shape for part in parts]
        self._rest, self._rest_input = (torch.tensor(x) for x in equilibrium)
        self.theta = torch.tensor(np.concatenate([part.ravel() for part in parts]))[None]

    def unclipped(self, x: Tensor, theta: Tensor) -> Tensor:
        hinges, gains, direct = self._split(theta)
        at_rest = self._rest_input - gains @ _units(hinges, self._rest) - direct @ self._rest
        return (_units(hinges, x) @ gains.mT + x @ direct.mT + at_rest)[None]

    def normal_equations(
        self, x: Tensor, theta: Tensor, error: Tensor, weight: Tensor
    ) -> tuple[Tensor, Tensor]:
        """J'W J and J'W error, where W is the square of `weight`."""
        matters = weight[0].amax(dim=1) > 1e-3
        x, error, weight = x[matters], error[:, matters], weight[:, matters]
        with torch.enable_grad():
            free = theta.clone().requires_grad_()
            (gradient,) = torch.autograd.grad(self.unclipped(x, free), free, weight**2 * error)
        odds = weight[0].flatten() ** 2
        chance = (_ERRORS_PER_UNKNOWN * theta.numel() * odds / odds.sum().clamp(1e-300)).clamp(
            max=1
        )
        drawn = torch.nonzero(chance.cumsum(0).floor().diff(prepend=odds.new_zeros(1)))[:, 0]
        rows, outputs = drawn // error.shape[2], drawn % error.shape[2]
        at_rest = self._slopes(self._rest.expand(error.shape[2], -1), theta, None)
        jacobian = self._slopes(x[rows], theta, outputs).sub_(at_rest[outputs])
        jacobian.mul_((odds[drawn] / chance[drawn]).sqrt().float()[:, None])
        return (jacobian.mT @ jacobian).double()[None], gradient

    def relus(self) -> Relus:
        hinges, gains, direct = (part.numpy().copy() for part in self._split(self.theta))
        bias = self.unclipped(torch.zeros_like(self._rest)[None], self.theta)[0, 0].numpy()
        bias -= gains @ np.maximum(hinges[:, -1], 0)
        return Relus(hinges, gains, np.column_stack([direct, bias]))

    def _slopes(self, x: Tensor, theta: Tensor, outputs: Tensor | None) -> Tensor:
        """Each point's own output's derivative in theta, in single precision."""
        (hinges, gains, _), x = self._split(theta.float()), x.float()
        chosen = torch.eye(len(gains))[slice(None) if outputs is None else outputs]
        units, lifted = _units(hinges, x), torch.nn.functional.pad(x, (0, 1), value=1.0)
        pairs = (chosen @ gains * (units > 0), lifted), (chosen, units), (chosen, x)
        return torch.cat([(a[:, :, None] * b[:, None]).flatten(1) for a, b in pairs], dim=1)

    def _split(self, theta: Tensor) -> list[Tensor]:
        parts = theta[0].split([rows * columns for rows, columns in self._shapes])
        return [part.view(shape) for part, shape in zip(parts, self._shapes, strict=True)]


def _units(hinges: Tensor, x: Tensor) -> Tensor:
    return torch.nn.functional.linear(x, hinges[:, :-1], hinges[:, -1]).relu_()
