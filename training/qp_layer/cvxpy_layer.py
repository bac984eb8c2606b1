"""The QP layer through cvxpylayers: the reference for the exact layer, and a slow back end."""

import warnings
from contextlib import suppress
from functools import cache

import cvxpy as cp
import torch
from cvxpylayers.torch import CvxpyLayer
from diffcp import SolverError
from torch import Tensor

from compress.networks.qp_layer import RIDGE

_SOLVER = {
    "solve_method": "Clarabel",
    "tol_gap_abs": 1e-11,
    "tol_gap_rel": 1e-11,
    "tol_feas": 1e-11,
    "n_jobs_forward": 1,
}
_DERIVATIVES = {"mode": "dense", "n_jobs_backward": 1}
"""The iterative default is inexact. diffcp rejects these options if no derivative is due."""


class CvxpyQpLayer:
    """A `Layer` that states the problem as written and leaves its derivatives to cvxpylayers."""

    def __call__(self, h: Tensor, y: Tensor) -> Tensor:
        return self._solve(h[:, None].expand(-1, y.shape[1], -1, -1), y)

    def linearise(self, h: Tensor, y: Tensor, readout: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        with torch.enable_grad():
            # With a copy of H for each sample, one backward pass keeps the samples apart.
            copies = h[:, None].repeat(1, y.shape[1], 1, 1).requires_grad_()
            y = y.clone().requires_grad_()
            z = self._solve(copies, y)
            totals = (z @ readout.mT).sum(dim=(0, 1))
            slopes = [torch.autograd.grad(u, (copies, y), retain_graph=True) for u in totals]
        in_h, in_y = (torch.stack(parts, dim=2) for parts in zip(*slopes, strict=True))
        return z.detach(), in_h, in_y

    def _solve(self, h: Tensor, y: Tensor) -> Tensor:
        """Network by network, so that a failed solve costs that network alone."""
        differentiated = torch.is_grad_enabled() and (h.requires_grad or y.requires_grad)
        options, solved = (_SOLVER | _DERIVATIVES if differentiated else _SOLVER), []
        for own_h, own_y in zip(h, y, strict=True):
            z = (own_y + own_h.sum()) * torch.nan
            if (own_y + own_h.sum()).isfinite().all():  # the solver answers a NaN with nonsense
                with suppress(SolverError, ValueError), warnings.catch_warnings(action="ignore"):
                    (z,) = _layer(y.shape[-1])(own_h, own_y, solver_args=dict(options))
            solved.append(z)
        return torch.stack(solved)


@cache
def _layer(size: int) -> CvxpyLayer:
    h, y, z = cp.Parameter((size, size)), cp.Parameter(size), cp.Variable(size)
    cost = cp.sum_squares(h @ z + y) + RIDGE * cp.sum_squares(z)
    return CvxpyLayer(cp.Problem(cp.Minimize(cost), [z >= 0]), parameters=[h, y], variables=[z])
