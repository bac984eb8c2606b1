"""The peers' QP layers. Each maps H [size, size] and y [sample, size] to z [sample, size]."""

from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import torch
from cvxpylayers.torch import CvxpyLayer
from qpth.qp import QPFunction
from torch import Tensor

from compress.networks.qp_layer import RIDGE

QpLayer = Callable[[Tensor, Tensor], Tensor]

_ONE_JOB = {"n_jobs_forward": 1, "n_jobs_backward": 1}


def with_diffcp(size: int) -> dict[str, QpLayer]:
    """cvxpylayers as it installs, by each cone solver and each way to differentiate."""
    return {
        f"{solver}, {mode}": _least_squares(
            size, solver_args={"solve_method": solver, "mode": mode, **_ONE_JOB, **accuracy}
        )
        for solver, accuracy in (("SCS", {"eps": 1e-4}), ("Clarabel", {}))
        for mode in ("dense", "lsqr")
    }


def with_moreau(size: int) -> dict[str, QpLayer]:
    """cvxpylayers with its optional compiled back end, which takes a Hessian directly."""
    return {
        f"{name}, {method}": form(size, solver="MOREAU", solver_args={"solver": method})
        for name, form in (("least squares", _least_squares), ("Hessian", _quadratic))
        for method in ("active_set", "ipm")
    }


def with_qpth(size: int) -> dict[str, QpLayer]:
    signs = -torch.eye(size, dtype=torch.float64)

    def layer(h: Tensor, y: Tensor, eps: float) -> Tensor:
        solve, nothing = QPFunction(eps, verbose=-1, check_Q_spd=False), h.new_zeros(0)
        m = _hessian(h).expand(len(y), -1, -1)  # or qpth would average its gradient
        return solve(m, y @ h, signs, h.new_zeros(size), nothing, nothing)

    return {f"eps {eps:g}": partial(layer, eps=eps) for eps in (1e-12, 1e-9, 1e-6)}


def _least_squares(size: int, **options: Any) -> QpLayer:
    h, y, z = cp.Parameter((size, size)), cp.Parameter(size), cp.Variable(size)
    cost = cp.sum_squares(h @ z + y) + RIDGE * cp.sum_squares(z)
    layer = CvxpyLayer(cp.Problem(cp.Minimize(cost), _non_negative(z)), [h, y], [z], **options)
    return lambda h, y: layer(h, y)[0]


def _quadratic(size: int, **options: Any) -> QpLayer:
    m, q, z = cp.Parameter((size, size), PSD=True), cp.Parameter(size), cp.Variable(size)
    cost = cp.quad_form(z, m) / 2 + q @ z
    layer = CvxpyLayer(cp.Problem(cp.Minimize(cost), _non_negative(z)), [m, q], [z], **options)
    return lambda h, y: layer(_hessian(h), y @ h)[0]


def _non_negative(z: cp.Variable) -> list[cp.Constraint]:
    """Given a plain bound, Moreau 0.4.1 disagrees with every other layer, or crashes."""
    return [2 * z >= 0]


def _hessian(h: Tensor) -> Tensor:
    return h.T @ h + RIDGE * torch.eye(len(h), dtype=h.dtype)
