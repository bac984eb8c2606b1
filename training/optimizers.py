"""Fitting networks to samples. Each network is fitted on its own, but all at once."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor

from compress.networks.qp_layer import Weights
from conf.execution.deadline import until_expired
from conf.sections import Network
from data_gen.sampling import Dataset
from training.qp_layer.layer import ExactLayer, Layer
from training.qp_layer.network import Networks
from training.relu.one_layer import ReluNetwork
from training.relu.perceptrons import Perceptrons

Batch = Networks | ReluNetwork | Perceptrons

_STEPS_WHEN_LATE = 5


@contextmanager
def one_thread() -> Iterator[None]:
    """As fast on matrices this small, and the same sums on any machine."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@one_thread()
def descend(
    starts: list[Weights],
    data: Dataset,
    equilibrium: tuple[np.ndarray, np.ndarray],
    options: Network,
    *,
    steps: int,
    power: float = 2,
) -> tuple[list[Weights], list[float]]:
    """Lower each network's mean of |error|^power, with the optimizer and layer of `options`.

    Returns the networks that stayed finite, best first, and the best `loss` at each step.
    """
    if not starts:
        return [], []
    batch = Networks(starts, equilibrium, _back_end(options.layer))
    optimizer = adam if options.optimizer == "adam" else levenberg_marquardt
    losses = optimizer(batch, data, steps, power).numpy()
    batch.layer = ExactLayer()  # the bias must be exact, whichever back end did the fitting
    fitted = batch.weights()
    sound = [
        fitted[k]
        for k in np.argsort(losses[-1], kind="stable")
        if np.isfinite(losses[-1, k]) and np.isfinite(fitted[k].G).all()
    ]
    return sound, losses.min(axis=1).tolist() if sound else []


def _back_end(name: str) -> Layer:
    if name == "cvxpylayers":
        from training.qp_layer.cvxpy_layer import CvxpyQpLayer

        return CvxpyQpLayer()
    return ExactLayer()


def errors(unclipped: Tensor, targets: Tensor) -> Tensor:
    """Zero where output and target saturate on the same side, as the projection will agree."""
    agree = (targets.abs() > 1 - 1e-9) & (unclipped * targets >= 1)
    return torch.where(agree, 0.0, unclipped - targets)


def loss(error: Tensor, power: float) -> Tensor:
    """Each network's power mean of |error|: the RMS at 2, near the worst at 8, inf for NaN."""
    mean = error.abs().pow(power).mean(dim=(1, 2))
    return mean.pow(1 / power).nan_to_num(nan=torch.inf, posinf=torch.inf)


@torch.no_grad()
def levenberg_marquardt(networks: Batch, data: Dataset, steps: int, power: float) -> Tensor:
    """Damped Gauss-Newton steps. A step that diverges or fails to solve is not taken."""
    x, targets, theta = torch.tensor(data.points), torch.tensor(data.targets), networks.theta
    error = errors(networks.unclipped(x, theta), targets)
    history = [loss(error, power)]
    damping = torch.full((len(theta), 1), 1e-2, dtype=theta.dtype)
    curvature = theta.new_zeros(len(theta), theta.shape[1], theta.shape[1])
    gradient, moved = torch.zeros_like(theta), history[0].isfinite()
    for step in until_expired(range(steps), at_least=_STEPS_WHEN_LATE):
        if moved.any():
            system = _normal_equations(networks, x, theta[moved], error[moved], power)
            curvature[moved], gradient[moved] = system
        diagonal = curvature.diagonal(dim1=1, dim2=2)
        mean, largest = diagonal.mean(dim=1, keepdim=True), diagonal.amax(dim=1, keepdim=True)
        scale = diagonal.sqrt() * mean.sqrt() + 1e-6 * largest
        root, failed = torch.linalg.cholesky_ex(curvature + torch.diag_embed(damping * scale))
        stride = torch.cholesky_solve(gradient[..., None], root)[..., 0]
        trial = theta - torch.where(failed[:, None] > 0, 0.0, stride).nan_to_num(0.0, 0.0, 0.0)
        trial_error = errors(networks.unclipped(x, trial), targets)
        trial_loss = loss(trial_error, power)
        moved = trial_loss < history[-1]
        theta[moved], error[moved] = trial[moved], trial_error[moved]
        damping = (damping * torch.where(moved, 0.25, 5.0)[:, None]).clamp(1e-10, 1e6)
        history.append(torch.minimum(trial_loss, history[-1]))
        if step >= 10 and not ((history[-1] < 0.99 * history[-10]) & (history[-1] > 1e-7)).any():
            break
    return torch.stack(history)


def _normal_equations(
    networks: Batch, x: Tensor, theta: Tensor, error: Tensor, power: float
) -> tuple[Tensor, Tensor]:
    """Newton's system for the sum of |error|^power, less the network's own second derivatives."""
    relative = error.abs() / error.abs().amax(dim=(1, 2), keepdim=True).clamp(min=1e-300)
    weight = relative.pow(power / 2 - 1) * (error != 0)
    curvature, gradient = networks.normal_equations(x, theta, error, weight)
    return curvature, gradient / (power - 1)


def adam(networks: Batch, data: Dataset, steps: int, power: float, *, rate: float = 0.0) -> Tensor:
    """First-order fitting, as published. One of `steps` is a pass over the data in batches of 50.

    Each network ends at the best parameters that it had after any pass. The learning `rate` falls
    along a cosine. Unless given, it starts at a tenth of the error.
    """
    x, targets, theta = torch.tensor(data.points), torch.tensor(data.targets), networks.theta

    @torch.no_grad()
    def whole_loss() -> Tensor:
        return loss(errors(networks.unclipped(x, theta), targets), power)

    best, history = theta.detach().clone(), [whole_loss()]
    rate = rate or float(history[0].min().clamp(1e-4, 0.1)) / 10
    optimizer = torch.optim.Adam([theta], lr=rate)
    theta.register_hook(lambda gradient: gradient.nan_to_num(0.0, 0.0, 0.0))
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    shuffle = torch.Generator().manual_seed(len(data))
    for _ in until_expired(range(steps)):
        for rows in torch.randperm(len(x), generator=shuffle).split(50):
            optimizer.zero_grad()
            error = errors(networks.unclipped(x[rows], theta), targets[rows])
            (error / (10 * rate)).abs().pow(power).mean(dim=(1, 2)).sum().backward()
            optimizer.step()
        schedule.step()
        reached = whole_loss()
        best[reached < history[-1]] = theta.detach()[reached < history[-1]]
        history.append(torch.minimum(reached, history[-1]))
    theta.data = best
    return torch.stack(history)
