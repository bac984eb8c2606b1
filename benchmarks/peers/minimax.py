"""Fitting a peer for the least worst error, by the recipe that fits our own network."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from benchmarks.peers.approximators import Approximator
from data_gen.sampling import Dataset

_HEATS = ((1_000, 40, 4), (2_000, 120, 4))
"""Samples, steps, and the factor by which the field is then thinned."""

_POWERS = (2, 3, 4, 4, 6, 6, 8, 8, 12, 16, 16, 24, 32, 32)
_WORST_POINTS = 150


@dataclass(frozen=True, eq=False)
class Fitted:
    model: Approximator
    theta: np.ndarray

    def errors(self, data: Dataset) -> np.ndarray:
        """Zero where output and target saturate on the same side."""
        outputs, targets = self.model.outputs(self.theta, data.points), data.targets[:, 0]
        return np.where(
            (np.abs(targets) > 1 - 1e-9) & (outputs * targets >= 1), 0, outputs - targets
        )

    def stored_errors(self, data: Dataset) -> np.ndarray:
        """The size of each error, with 16-bit parameters and the output clipped."""
        outputs = self.model.outputs(self.model.rounded(self.theta), data.points)
        return np.nan_to_num(np.abs(outputs.clip(-1, 1) - data.targets[:, 0]), nan=2)


def best_fit(
    models: list[Approximator], train: Dataset, judged: Dataset, finalists: int = 5
) -> Fitted:
    """Each of `models` is one start. The best are refitted on their worst points of `judged`."""
    rng = np.random.default_rng(0)
    train = train[rng.permutation(len(train))]
    field = [Fitted(model, model.start(train.points, rng)) for model in models]
    for samples, steps, thinning in _HEATS:
        field = [_descend(each, train[:samples], steps, power=2) for each in field]
        field.sort(key=lambda each: _loss(each.errors(train), power=4))
        field = field[: max(len(field) // thinning, finalists)]
    refined = [_refine(each, train[:2_000], judged, rng) for each in field[:finalists]]
    return min(refined, key=lambda each: each.stored_errors(judged).max())


def _refine(fitted: Fitted, data: Dataset, judged: Dataset, rng: np.random.Generator) -> Fitted:
    errors = fitted.stored_errors(judged)
    best, least = fitted, errors.max()
    for power in _POWERS:
        worst = np.argsort(-errors)[: 20 * _WORST_POINTS]
        data += judged[np.append(worst[:_WORST_POINTS], rng.choice(worst, _WORST_POINTS))]
        fitted = _descend(fitted, data, 60, power)
        if (errors := fitted.stored_errors(judged)).max() < least:
            best, least = fitted, errors.max()
    return best


def _descend(fitted: Fitted, data: Dataset, steps: int, power: float) -> Fitted:
    """Levenberg-Marquardt on the sum of |error|^power."""
    errors, damping, moved = fitted.errors(data), 1e-2, True
    for _ in range(steps):
        if moved:
            weights = (np.abs(errors) / np.abs(errors).max()) ** (power / 2 - 1) * (errors != 0)
            rows = weights > 1e-4
            jacobian = fitted.model.jacobian(fitted.theta, data.points[rows]) * weights[rows, None]
            curvature, gradient = jacobian.T @ jacobian, (weights * errors)[rows] @ jacobian
        diagonal = curvature.diagonal()
        scale = np.sqrt(diagonal * diagonal.mean()) + 1e-6 * diagonal.max()
        try:
            stride = cho_solve(cho_factor(curvature + np.diag(damping * scale)), gradient)
        except LinAlgError:
            break
        trial = replace(fitted, theta=fitted.theta - stride / (power - 1))
        if moved := _loss(found := trial.errors(data), power) < _loss(errors, power):
            fitted, errors = trial, found
        if (damping := max(damping * (0.25 if moved else 5), 1e-10)) > 1e6:
            break
    return fitted


def _loss(errors: np.ndarray, power: float) -> float:
    with np.errstate(over="ignore"):
        return float(np.mean(np.abs(errors) ** power))
