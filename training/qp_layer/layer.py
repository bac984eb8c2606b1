"""The QP layer, z = argmin over z >= 0 of |H z + y|^2 + RIDGE |z|^2, with closed-form gradients.

Let M = H'H + RIDGE I. On the set of positive units M z + H'y = 0. For a loss with gradient g in z,
solve M v = g on that set. Then the gradient in y is -H v, and in H it is -(H z + y) v' - (H v) z'.

H is [network, size, size] and y is [network, sample, size]: many networks are trained at once.
"""

from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor

from compress.networks.qp_layer import RIDGE
from training.qp_layer import pivoting


class Layer(Protocol):
    """A back end for the QP layer."""

    def __call__(self, h: Tensor, y: Tensor) -> Tensor:
        """z, differentiable by autograd. A sample that cannot be solved is NaN."""

    def linearise(self, h: Tensor, y: Tensor, readout: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """z, and each sample's own derivatives of `readout z` in H and in y.

        `readout` is [network, output, size]. Both derivatives start [network, sample, output].
        """


class ExactLayer:
    """Exact and batched. Each call starts from the previous one's sets, which seldom change."""

    def __init__(self) -> None:
        self._sets = np.zeros((0, 0), dtype=np.int64)

    def __call__(self, h: Tensor, y: Tensor) -> Tensor:
        if self._sets.shape != y.shape[:2]:
            self._sets = np.zeros(y.shape[:2], dtype=np.int64)
        self._sets &= (1 << y.shape[2]) - 1
        return _Solve.apply(h, y, self._sets)

    def linearise(self, h: Tensor, y: Tensor, readout: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        z = self(h, y)
        v = _adjoint(_hessian(h), self._sets, readout[:, None].expand(-1, y.shape[1], -1, -1))
        hv = (v.flatten(1, 2) @ h.mT).view_as(v)
        residual, units = (y + z @ h.mT)[:, :, None, :, None], z[:, :, None, None, :]
        return z, torch.addcmul(-residual * v[..., None, :], hv[..., None], units, value=-1), -hv


class _Solve(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, h: Tensor, y: Tensor, sets: np.ndarray) -> Tensor:
        ctx.hessian = _hessian(h)
        z = torch.from_numpy(pivoting.solve(ctx.hessian, _array(y @ h), sets)).to(y.dtype)
        ctx.save_for_backward(h, y, z)
        ctx.sets = sets.copy()
        return z

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, Tensor, None]:
        h, y, z = ctx.saved_tensors
        v = _adjoint(ctx.hessian, ctx.sets, gradients[0][:, :, None])[:, :, 0]
        hv = v @ h.mT
        return -(y + z @ h.mT).mT @ v - hv.mT @ z, -hv, None


def _adjoint(hessian: np.ndarray, sets: np.ndarray, gradients: Tensor) -> Tensor:
    solved = pivoting.solve_blocks(hessian, sets, _array(gradients))
    return torch.from_numpy(solved).to(gradients.dtype)


def _hessian(h: Tensor) -> np.ndarray:
    exact = h.double()
    return _array(exact.mT @ exact) + RIDGE * np.eye(h.shape[-1])


def _array(tensor: Tensor) -> np.ndarray:
    return np.ascontiguousarray(tensor.detach().numpy(), dtype=np.float64)
