"""Fitting a network of one size: many starts thinned to a few, then refined on the worst points."""

from dataclasses import dataclass, field

import numpy as np

from compress.network import Weights
from conf.errors import SolverError
from conf.progress import Report, silent
from conf.spec import Network
from data_gen.sampling import Dataset, just_inside, label
from data_gen.truth import Truth
from evaluate.overlay import overlay
from training import starts
from training.layer import ExactLayer, Layer
from training.network import Networks
from training.optimizers import Optimizer, adam, levenberg_marquardt

_REFINEMENT_ROUNDS = 8
_POINTS_PER_ROUND = 100


@dataclass(frozen=True)
class Effort:
    """`steps` and `samples` are those of the first round. Later rounds take more of each."""

    starts: int
    steps: int
    samples: int

    @classmethod
    def of(cls, options: Network, parameters: int) -> "Effort":
        if (
            options.layer == "cvxpylayers"
        ):  # milliseconds a sample, where the exact layer takes 0.1 us
            return cls(options.starts or 1, options.steps or 4, 30 * parameters)
        return cls(options.starts or 32, options.steps or 20, 250 * parameters)


@dataclass(frozen=True, eq=False)
class Fit:
    """A network, its worst error before quantisation, and its RMS error along the way, unscaled."""

    weights: Weights
    error: float
    curve: list[float] = field(default_factory=list)


class Fitter:
    """Fits networks to one teacher. The worst points that one fit finds serve all later ones."""

    def __init__(self, truth: Truth, report: Report = silent) -> None:
        self.truth, self.report = truth, report
        options = truth.spec.network
        self._rng = np.random.default_rng([truth.spec.seed, 1])
        self._effort = Effort.of(options, len(truth.teacher.parameters))
        self._optimizer: Optimizer = adam if options.optimizer == "adam" else levenberg_marquardt
        self._layer = _back_end(options.layer)
        self._data = truth.train[self._rng.permutation(len(truth.train))]
        self._hard = truth.train[:0]
        self._dual = starts.DualStarts(truth.problem.qp, self._data)
        self._half_range = truth.teacher.inputs.half_range

    def fit(self, size: int, parents: list[Weights]) -> list[Fit]:
        """The best few networks found, best first. `parents` are of this size or one smaller."""
        effort, networks = self._effort, self._starts(size, parents)
        curve: list[float] = []
        for round_, survivors in enumerate((effort.starts // 3, effort.starts // 6)):
            self.report(f"size {size}, fitting {len(networks)} starts")
            data = self._lessons(effort.samples * 3**round_)
            networks, losses = self._descend(networks, data, effort.steps * 2**round_, power=2)
            networks, curve = networks[: max(survivors, 1)], curve + losses
        if not networks:
            raise SolverError("Every start of the network diverged. Try another seed.")
        data = self._lessons(len(self._data))
        fits = [Fit(w, self._sampled_errors(w, data).max(), curve) for w in networks]
        return sorted(fits, key=lambda fit: fit.error)

    def refine(self, fit: Fit, goal: float) -> Fit:
        """Lower the true worst error: find where it is, add those states, and refit."""
        best, weights, stalled = Fit(fit.weights, np.inf, fit.curve), fit.weights, 0
        for round_ in range(_REFINEMENT_ROUNDS):
            try:
                error, points = self._worst_points(weights)
            except SolverError:  # no explicit form, so it could not be deployed either
                break
            self.report(f"size {weights.size}, refining a worst error of {error:.2g}")
            stalled = 0 if error < 0.95 * best.error else stalled + 1
            if error < best.error:
                best = Fit(weights, error, fit.curve)
            if error < goal or stalled == 2:
                break
            self._hard += label(self.truth.teacher, just_inside(points, self.truth.teacher))
            data, steps = self._lessons(4 * self._effort.samples), 2 * self._effort.steps
            refitted, _ = self._descend([weights], data, steps, power=min(3 + round_, 8))
            weights = refitted[0] if refitted else weights
        return best

    def _lessons(self, count: int) -> Dataset:
        """That many ordinary samples, and the latest of the worst points."""
        return self._data[:count] + self._hard[-count // 3 :]

    def _starts(self, size: int, parents: list[Weights]) -> list[Weights]:
        count, rng, data = self._effort.starts, self._rng, self._lessons(len(self._data))
        found = self._dual.of_size(size) + [w for w in parents if w.size == size]
        found += [
            starts.pruned(w, unit)
            for w in self._dual.of_size(size + 1)[:1]
            for unit in range(size + 1)
        ][:4]
        for parent in (smaller := [w for w in parents if w.size == size - 1]):
            odds = self._sampled_errors(parent, data).max(axis=1) ** 2 + 1e-30
            rows = rng.choice(len(odds), count // 2 // len(smaller), p=odds / odds.sum())
            found += [starts.grown(parent, x, rng) for x in data.points[rows]]
        found += [starts.at_random(size, self._data, rng) for _ in range(count - len(found))]
        return found[:count]

    def _descend(
        self, networks: list[Weights], data: Dataset, steps: int, power: float
    ) -> tuple[list[Weights], list[float]]:
        """The networks that stayed finite, best first, and the best loss at each step."""
        if not networks:
            return [], []
        batch = Networks(networks, self.truth.teacher.equilibrium, self._layer)
        losses = self._optimizer(batch, data, steps, power).numpy()
        batch.layer = ExactLayer()  # the bias must be exact, whichever back end did the fitting
        fitted = batch.weights()
        sound = [
            fitted[k]
            for k in np.argsort(losses[-1], kind="stable")
            if np.isfinite(losses[-1, k]) and np.isfinite(fitted[k].G).all()
        ]
        return sound, (losses.min(axis=1) * self._half_range.max()).tolist() if sound else []

    def _sampled_errors(self, weights: Weights, data: Dataset) -> np.ndarray:
        errors = np.abs(starts.outputs(weights, data.points) - data.targets)
        return np.nan_to_num(errors, nan=2) * self._half_range

    def _worst_points(self, weights: Weights) -> tuple[float, np.ndarray]:
        exact = self.truth.law
        law = weights.as_law(exact.domain)
        found = [overlay(law.split_at_saturation(k), exact, k) for k in range(law.outputs)]
        errors = np.concatenate(
            [e * half for (e, _), half in zip(found, self._half_range, strict=True)]
        )
        points = np.vstack([points for _, points in found])[np.argsort(-errors, kind="stable")]
        distinct = np.sort(np.unique(points.round(5), axis=0, return_index=True)[1])
        return float(errors.max()), points[distinct[:_POINTS_PER_ROUND]]


def _back_end(name: str) -> Layer:
    if name == "cvxpylayers":
        from training.cvxpy_layer import CvxpyQpLayer

        return CvxpyQpLayer()
    return ExactLayer()
