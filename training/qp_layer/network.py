"""The network in torch, for the optimizers. See `compress.networks.qp_layer.Weights`."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from compress.networks.qp_layer import Weights
from training.qp_layer.layer import Layer

_JACOBIAN_ENTRIES = 2**21
"""Jacobians are formed in blocks of this size, which bounds memory and suits the cache."""


class Networks(nn.Module):
    """Several networks of one size, evaluated side by side. Row k of `theta` is network k.

    Rotating H and F together changes nothing, so H is kept upper triangular. The output's bias is
    not a parameter: it is whatever puts the equilibrium input at the equilibrium.
    """

    rest: Tensor
    rest_input: Tensor

    def __init__(
        self, starts: Sequence[Weights], equilibrium: tuple[np.ndarray, np.ndarray], layer: Layer
    ) -> None:
        super().__init__()
        self.layer, self.size = layer, starts[0].size
        self._upper = np.flatnonzero(np.triu(np.ones((self.size, self.size))))
        self._lengths = [starts[0].F.size, len(self._upper), len(starts[0].G) * self.size]
        self.register_buffer("rest", torch.tensor(equilibrium[0]))
        self.register_buffer("rest_input", torch.tensor(equilibrium[1]))
        self.theta = nn.Parameter(torch.tensor(np.array([self._flat(w) for w in starts])))

    def forward(self, x: Tensor) -> Tensor:
        """u [network, sample, output] for scaled x [sample, parameter]."""
        return self.unclipped(x, self.theta).clamp(-1, 1)

    def unclipped(self, x: Tensor, theta: Tensor) -> Tensor:
        """The output before its projection onto the limits."""
        f, h, g = self._split(theta)
        return self._anchored(self.layer(h, self._with_rest(x) @ f.mT) @ g.mT) + self.rest_input

    def jacobian(self, x: Tensor, theta: Tensor) -> Tensor:
        """The derivative of `unclipped`, as [network, sample, output, entry of theta]."""
        (f, h, g), x = self._split(theta), self._with_rest(x)
        z, in_h, in_y = self.layer.linearise(h, x @ f.mT, g)
        in_f = in_y[..., None] * x[:, None, None, :]
        in_g = torch.eye(g.shape[1], dtype=z.dtype)[:, :, None] * z[:, :, None, None, :]
        parts = (
            in_f.flatten(3),
            in_h.flatten(3).index_select(3, torch.from_numpy(self._upper)),
            in_g.flatten(3),
        )
        return self._anchored(torch.cat(parts, dim=3))

    def normal_equations(
        self, x: Tensor, theta: Tensor, error: Tensor, weight: Tensor
    ) -> tuple[Tensor, Tensor]:
        """J'W J and J'W error for each network, where W is the square of `weight`."""
        curvature = theta.new_zeros(len(theta), theta.shape[1], theta.shape[1])
        gradient = torch.zeros_like(theta)
        block = max(_JACOBIAN_ENTRIES // (theta.numel() * error.shape[2]), 64)
        for rows in torch.nonzero(weight.amax(dim=(0, 2)) > 1e-4)[:, 0].split(block):
            own = weight[:, rows]
            jacobian = self.jacobian(x[rows], theta).mul_(own[..., None]).flatten(1, 2)
            curvature.baddbmm_(jacobian.mT, jacobian)
            gradient += ((own * error[:, rows]).flatten(1)[:, None] @ jacobian)[:, 0]
        return curvature, gradient

    @torch.no_grad()
    def weights(self) -> list[Weights]:
        """Each network as plain arrays."""
        f, h, g = self._split(self.theta)
        at_rest = self.layer(h, self._with_rest(self.rest[None])[:1] @ f.mT) @ g.mT
        readout = torch.cat([g, (self.rest_input - at_rest).mT], dim=2)
        return [
            Weights(*(part.numpy().copy() for part in w)) for w in zip(f, h, readout, strict=True)
        ]

    def _flat(self, weights: Weights) -> np.ndarray:
        rotation, triangle = np.linalg.qr(weights.H)
        parts = rotation.T @ weights.F, triangle.ravel()[self._upper], weights.G[:, :-1]
        return np.concatenate([part.ravel() for part in parts])

    def _split(self, theta: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        f, upper, g = theta.split(self._lengths, dim=1)
        h = theta.new_zeros(len(theta), self.size**2)
        h[:, self._upper] = upper
        return (
            f.unflatten(1, (self.size, -1)),
            h.unflatten(1, (self.size, -1)),
            g.unflatten(1, (-1, self.size)),
        )

    def _with_rest(self, x: Tensor) -> Tensor:
        """[x, 1], with the equilibrium as an extra first sample."""
        return nn.functional.pad(torch.cat([self.rest[None], x]), (0, 1), value=1.0)

    @staticmethod
    def _anchored(values: Tensor) -> Tensor:
        return values[:, 1:] - values[:, :1]
