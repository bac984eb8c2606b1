"""ReLU networks with several outputs and thousands of parameters: Adam, and then L-BFGS."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from data_gen.sampling import Dataset
from training.optimizers import errors

DEPTHS = 2, 3, 4
_STEPS, _BATCH, _RATE = 12_000, 256, 0.005
_POWERS, _ITERATIONS = (2, 4, 4, 6, 8, 8, 12, 16), 400
_ORDINARY, _WORST = 3_000, 600


def large_networks(data: Dataset, parameters: int) -> Iterator[tuple[str, int, np.ndarray]]:
    """For each depth, the widest that fits: its widths, parameters and worst errors."""
    x, targets = (torch.tensor(a, dtype=torch.float32) for a in (data.points, data.targets))
    for widths in widest(x.shape[1], targets.shape[1], parameters):
        yield "-".join(map(str, widths)), _parameters(widths), _fitted(widths, x, targets)


def widest(inputs: int, outputs: int, parameters: int) -> Iterator[tuple[int, ...]]:
    for depth in DEPTHS:
        shapes = ((inputs, *[width] * depth, outputs) for width in range(1, 200))
        yield [shape for shape in shapes if _parameters(shape) <= parameters][-1]


def _parameters(widths: tuple[int, ...]) -> int:
    return sum((before + 1) * after for before, after in pairwise(widths))


def _fitted(widths: tuple[int, ...], x: Tensor, targets: Tensor) -> np.ndarray:
    """Its weights stay in single precision, which favours it."""
    torch.manual_seed(0)
    layers = [layer for pair in pairwise(widths) for layer in (nn.Linear(*pair), nn.ReLU())]
    network = nn.Sequential(*layers[:-1])

    @torch.no_grad()
    def gaps() -> Tensor:
        return (network(x).clamp(-1, 1) - targets).abs()

    adam = torch.optim.Adam(network.parameters(), fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(adam, _RATE, total_steps=_STEPS)
    for first in range(0, _STEPS, 500):  # bad samples are drawn more often
        odds = (found := gaps().amax(dim=1)) + found.mean()
        for rows in torch.multinomial(odds, min(500, _STEPS - first) * _BATCH, True).split(_BATCH):
            adam.zero_grad()
            errors(network(x[rows]), targets[rows]).square().mean().sqrt().backward()
            adam.step()
            schedule.step()

    best, rows = gaps().amax(dim=0), torch.randperm(len(x))[:_ORDINARY]
    for power in _POWERS:
        found = gaps().amax(dim=1)
        rows = torch.cat([rows, (found * (0.5 + torch.rand(len(x)))).topk(_WORST).indices])
        _polish(network, x[rows], targets[rows], power, float(found.max()))
        best = min(best, gaps().amax(dim=0), key=lambda worst: float(worst.max()))
    return best.numpy()


def _polish(network: nn.Module, x: Tensor, targets: Tensor, power: int, size: float) -> None:
    bfgs = torch.optim.LBFGS(
        network.parameters(), max_iter=_ITERATIONS, history_size=30, line_search_fn="strong_wolfe"
    )

    def loss() -> Tensor:
        bfgs.zero_grad()
        value = (errors(network(x), targets).double() / size).pow(power).mean().pow(1 / power)
        value.backward()
        return value

    bfgs.step(loss)
