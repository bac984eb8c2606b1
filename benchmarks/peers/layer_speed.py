"""The QP layer, forward and backward, beside cvxpylayers and qpth."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from benchmarks.peers import qp_layers
from benchmarks.peers.findings import Comparison, DisagreementError, Findings, figure
from benchmarks.peers.qp_layers import QpLayer
from benchmarks.peers.timing import best_time
from training.qp_layer.layer import ExactLayer

SIZES, BATCH, _SAME = (3, 8, 16), 1_000, 1e-2

_PEERS = (
    ("cvxpylayers", qp_layers.with_diffcp),
    ("cvxpylayers with Moreau", qp_layers.with_moreau),
    ("qpth", qp_layers.with_qpth),
)

METHOD = f"""
One call gives z for {BATCH:,} samples, and the gradients in H and y through torch's autograd, in
double precision. H is the identity plus noise, and y is normal, so each unit is active half the
time and a large layer's samples seldom share an active set. Nothing is carried from call to call,
although in training our layer starts from the last call's sets. cvxpylayers is measured as it
installs, with diffcp, and with Moreau, its optional compiled back end. Each peer runs with the
fastest of several settings whose z and gradients are within {_SAME:.0%} of ours, in norm. qpth asks
for NumPy 1, and is installed without that requirement.
"""


def measure() -> Findings:
    rows, details = [], []
    for size in SIZES:
        own = fastest({"": ours}, size, BATCH)[0]
        for peer, layers in _PEERS:
            theirs, setting, gap = fastest(layers(size), size, BATCH)
            rows.append(Comparison(f"QP layer, size {size}", peer, own, theirs))
            details.append(
                {
                    "Size": str(size),
                    "Peer": peer,
                    "Its fastest setting": setting,
                    "Largest difference": figure(gap),
                }
            )
    return Findings("QP layer", METHOD, rows, details)


def fastest(layers: dict[str, QpLayer], size: int, batch: int) -> tuple[float, str, float]:
    """Of the layers that agree with ours, the quickest one's time, name and difference."""
    rng = np.random.default_rng(size)
    h = np.eye(size) + rng.normal(0, 0.5 / size**0.5, (size, size))
    both_ways = partial(_both_ways, *map(torch.tensor, (h, *rng.normal(size=(2, batch, size)))))
    expected = both_ways(ours)
    trials = [
        (best_time(partial(both_ways, layer), seconds=1), setting, gap)
        for setting, layer in layers.items()
        if (gap := _gap(both_ways(layer), expected)) < _SAME
    ]
    if not trials:
        raise DisagreementError(f"none of {list(layers)} agrees with our layer at size {size}")
    return min(trials)


def ours(h: Tensor, y: Tensor) -> Tensor:
    """Our layer as a `QpLayer`, with nothing remembered from earlier calls."""
    return ExactLayer()(h[None], y[None]).squeeze(0)


def _both_ways(h: Tensor, y: Tensor, gradient: Tensor, layer: QpLayer) -> tuple[Tensor, ...]:
    z = layer(h.requires_grad_(), y.requires_grad_())
    return z.detach(), *torch.autograd.grad(z, (h, y), gradient)


def _gap(found: tuple[Tensor, ...], expected: tuple[Tensor, ...]) -> float:
    gaps = [(a - b).norm() / b.norm() for a, b in zip(found, expected, strict=True)]
    return float(torch.stack(gaps).max())
