"""The readout of a ReLU layer with the least worst error on a dataset, by linear programs."""

import numpy as np
from scipy.optimize import linprog

from compress.networks.relu import Relus
from data_gen.geometry.polyhedron import homogeneous
from data_gen.sampling import Dataset

_BATCHES = 1_200, 400, 400, 400
"""The worst samples join the program in these numbers."""

_SATURATED = 1 - 1e-9


def minimax_readout(network: Relus, data: Dataset, rest: np.ndarray, reach: float) -> Relus:
    """The hinges stay, and so does the output at `rest`. A weight moves an output by about `reach`.

    The error peaks where hinges cross the exact law's faces. So with the hinges still, the worst
    points of one round are those of the next, and the rounds converge.
    """
    x = homogeneous(np.vstack([rest, data.points]))
    features = np.hstack([np.maximum(x @ network.hinges.T, 0), x])
    weights = np.hstack([network.gains, network.direct])
    most = reach / np.append(np.abs(network.hinges).sum(axis=1) / 2, np.ones(x.shape[1]))
    for row, targets in zip(weights, data.targets.T, strict=True):
        row += _change(features[1:], features[1:] @ row, targets, features[0], most)
    return Relus(network.hinges, *np.split(weights, [len(network.hinges)], axis=1))


def _change(
    features: np.ndarray,
    outputs: np.ndarray,
    targets: np.ndarray,
    at_rest: np.ndarray,
    most: np.ndarray,
) -> np.ndarray:
    """The unknowns are the weights' changes and the worst error."""
    change, chosen = np.zeros(len(most)), np.zeros(0, int)
    for count in _BATCHES:
        errors = np.abs((outputs + features @ change).clip(-1, 1) - targets.clip(-1, 1))
        chosen = np.union1d(chosen, np.argsort(-errors, kind="stable")[:count])
        # Past a saturated target, the clip takes the error away.
        under, over = (chosen[side * targets[chosen] < _SATURATED] for side in (1, -1))
        rows = np.vstack([features[under], -features[over]])
        solved = linprog(
            np.append(0 * most, 1),
            np.column_stack([rows, -np.ones(len(rows))]),
            np.append((targets - outputs)[under], (outputs - targets)[over]),
            np.append(at_rest, 0)[None],
            [0],
            bounds=[*zip(-most, most, strict=True), (0, None)],
        )
        if not solved.success:
            break
        change = solved.x[:-1]
    return change
