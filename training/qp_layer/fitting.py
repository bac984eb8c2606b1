"""Fitting a network of one size: many starts thinned to a few, then refined on the worst points."""

from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from compress.networks.qp_layer import Weights
from conf.display.progress import Report, silent
from conf.errors import SolverError
from conf.execution.deadline import expired
from conf.sections import Network
from data_gen.exact_mpc import ExactMpc
from data_gen.sampling import Dataset, just_inside, label
from data_gen.teacher import Teacher
from evaluate.proofs.law_overlay import overlay
from evaluate.proofs.statistical import climb
from training.qp_layer import starts

_REFINEMENT_ROUNDS = 8
_POINTS_PER_ROUND = 100
_CHEAP_OVERLAY = 250
_MANY_STARTS = 8


@dataclass(frozen=True)
class Effort:
    """`steps` and `samples` are those of the first round. Later rounds take more of each."""

    starts: int
    steps: int
    samples: int

    @classmethod
    def of(cls, options: Network, size: int, teacher: Teacher) -> "Effort":
        """A larger network needs more samples and steps, and can afford fewer starts."""
        inputs = len(teacher.parameters)
        if options.layer == "cvxpylayers":  # milliseconds a sample, against a microsecond
            return cls(options.starts or 1, options.steps or 4, 30 * inputs)
        unknowns = cls.unknowns(size, teacher)
        affordable = int(np.clip(2_000 / unknowns, 8, 32))
        steps, samples = options.steps or 20 + unknowns // 10, max(250 * inputs, 8 * unknowns)
        return cls(options.starts or affordable, steps, samples)

    @staticmethod
    def unknowns(size: int, teacher: Teacher) -> int:
        return size * (size // 2 + len(teacher.parameters) + len(teacher.inputs) + 2)


@dataclass(frozen=True, eq=False)
class Fit:
    """A network, its worst error before quantisation, and its RMS error along the way, unscaled."""

    weights: Weights
    error: float
    curve: list[float] = field(default_factory=list)


class Fitter:
    """Fits networks to one teacher. The worst points that one fit finds serve all later ones."""

    def __init__(
        self, exact_mpc: ExactMpc, report: Report = silent, *, uniform: bool = False
    ) -> None:
        """With `uniform`, the regions' centres and vertices are left out of the data."""
        self.exact_mpc, self.report = exact_mpc, report
        self._rng = np.random.default_rng([exact_mpc.spec.seed, 1])
        data = exact_mpc.train[: exact_mpc.spec.samples.train] if uniform else exact_mpc.train
        self._data = data[self._rng.permutation(len(data))]
        self._hard = exact_mpc.train[:0]
        self._dual = exact_mpc.teacher.qp and starts.DualStarts(exact_mpc.teacher.qp)
        self._half_range = exact_mpc.teacher.inputs.half_range

    def fit(self, size: int, parents: list[Weights]) -> list[Fit]:
        """The best few networks found, best first. `parents` are of this size or smaller."""
        effort, networks = self._effort(size), self._starts(size, parents)
        curve: list[float] = []
        for round_, survivors in enumerate((effort.starts // 3, effort.starts // 6 + 1)):
            self.report(f"size {size}, fitting {len(networks)} starts")
            data = self._lessons(effort.samples * 3**round_)
            networks, losses = self._descend(networks, data, effort.steps * 2**round_, power=2)
            networks, curve = networks[: max(survivors, 1)], curve + losses
        if not networks:
            raise SolverError("Every start of the network diverged. Try another seed.")
        data = self._lessons(len(self._data))
        fits = [Fit(w, self._sampled_errors(w, data).max(), curve) for w in networks]
        return sorted(fits, key=lambda fit: fit.error)

    def refine(self, fit: Fit, goal: float, *, rounds: int = _REFINEMENT_ROUNDS) -> Fit:
        """Lower the true worst error: find where it is, add those states, and refit."""
        best, weights, stalled = Fit(fit.weights, np.inf, fit.curve), fit.weights, 0
        effort = self._effort(weights.size)
        for round_ in range(rounds):
            error, points = self._worst_points(weights, goal)
            self.report(f"size {weights.size}, refining a worst error of {error:.2g}")
            stalled = 0 if error < 0.95 * best.error else stalled + 1
            if error < best.error:
                best = Fit(weights, error, fit.curve)
            if error < goal or stalled == 3 or round_ + 1 == rounds or expired():
                break
            self._hard += label(self.exact_mpc.teacher, just_inside(points, self.exact_mpc.teacher))
            data, steps = self._lessons(4 * effort.samples), 2 * effort.steps
            refitted, _ = self._descend([weights], data, steps, power=min(3 + round_, 8))
            weights = refitted[0] if refitted else weights
        return best

    def polished(self, networks: list[Weights]) -> list[Weights]:
        """Networks of one size, fitted on to all of the data by least squares."""
        steps = 3 * self._effort(networks[0].size).steps
        return self._descend(networks, self._data, steps, power=2)[0]

    def mean_squared_error(self, weights: Weights) -> float:
        """On the training data."""
        return float(np.mean(self._sampled_errors(weights, self._data) ** 2))

    def _effort(self, size: int) -> Effort:
        return Effort.of(self.exact_mpc.spec.network, size, self.exact_mpc.teacher)

    def _lessons(self, count: int) -> Dataset:
        """That many ordinary samples, and the latest of the worst points."""
        return self._data[:count] + self._hard[-count // 3 :]

    def _starts(self, size: int, parents: list[Weights]) -> list[Weights]:
        count, rng, data = self._effort(size).starts, self._rng, self._lessons(len(self._data))
        found = [w for w in parents if w.size == size]
        if self._dual:
            few = 3 if count < _MANY_STARTS else 1
            points = self._data[: 600 // few] + self._hard[-400 // few :]
            cuts = self._dual.of_size(size, points, quick=few > 1)
            found = cuts[: max(count // 6, 1)] + found
        for parent in (smaller := [w for w in parents if w.size < size]):
            odds = self._sampled_errors(parent, data).max(axis=1) ** 2 + 1e-30
            shape = -(-count // 2 // len(smaller)), size - parent.size
            for points in data.points[rng.choice(len(odds), shape, p=odds / odds.sum())]:
                found.append(reduce(lambda w, x: starts.grown(w, x, rng), points, parent))
        found += [starts.at_random(size, self._data, rng) for _ in range(count - len(found))]
        return found[:count]

    def _descend(
        self, networks: list[Weights], data: Dataset, steps: int, power: float
    ) -> tuple[list[Weights], list[float]]:
        from training.optimizers import descend  # torch takes seconds to load

        teacher, options = self.exact_mpc.teacher, self.exact_mpc.spec.network
        networks, losses = descend(
            networks, data, teacher.equilibrium, options, steps=steps, power=power
        )
        return networks, [loss * self._half_range.max() for loss in losses]

    def _sampled_errors(self, weights: Weights, data: Dataset) -> np.ndarray:
        errors = np.abs(starts.outputs(weights, data.points) - data.targets)
        return np.nan_to_num(errors, nan=2) * self._half_range

    def _worst_points(self, weights: Weights, goal: float) -> tuple[float, np.ndarray]:
        """By overlay if that is cheap, or needed to confirm the goal. Otherwise by search."""
        exact = self.exact_mpc.law
        cheap = exact is not None and len(exact.regions) <= _CHEAP_OVERLAY
        errors, points = (cheap and self._overlay(weights)) or self._search(weights)
        if exact and not cheap and errors.max() < goal:
            errors, points = self._overlay(weights) or (errors, points)
        points = points[np.argsort(-errors, kind="stable")]
        distinct = np.sort(np.unique(points.round(5), axis=0, return_index=True)[1])
        return float(errors.max()), points[distinct[:_POINTS_PER_ROUND]]

    def _overlay(self, weights: Weights) -> tuple[np.ndarray, np.ndarray] | None:
        """None if the network has no explicit form."""
        exact = self.exact_mpc.explicit
        try:
            law = weights.as_law(exact.domain)
        except SolverError:
            return None
        found = [overlay(law.split_at_saturation(k), exact, k) for k in range(law.outputs)]
        errors = [errors * half for (errors, _), half in zip(found, self._half_range, strict=True)]
        return np.concatenate(errors), np.vstack([points for _, points in found])

    def _search(self, weights: Weights) -> tuple[np.ndarray, np.ndarray]:
        def error(points: np.ndarray) -> np.ndarray:
            targets, feasible = self.exact_mpc.teacher(points)
            errors = self._sampled_errors(weights, Dataset(points, targets.clip(-1, 1)))
            return np.where(feasible, errors.max(axis=1), np.nan)

        known = self._data + self._hard
        found = self._sampled_errors(weights, known).max(axis=1)
        # Climb from anywhere among the bad samples, not just from the one worst spot.
        order = np.argsort(-found * self._rng.uniform(0.3, 1, len(found)))
        chosen = np.append(order[: _POINTS_PER_ROUND // 2], found.argmax())
        points, errors = climb(error, known.points[chosen], found[chosen], self._rng)
        return np.append(errors, found[chosen]), np.vstack([points, known.points[chosen]])
