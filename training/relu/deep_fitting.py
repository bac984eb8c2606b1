"""Fitting a deep ReLU network of given widths: starts thinned to one, then its worst points."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compress.networks.perceptron import Perceptron
from conf.display.progress import Report, silent
from conf.errors import SolverError
from conf.execution.deadline import until_expired
from data_gen.exact_mpc import ExactMpc
from data_gen.sampling import Dataset, label, sample_at_limits
from evaluate.proofs.statistical import climb
from training.optimizers import adam, levenberg_marquardt, one_thread
from training.relu.perceptrons import Perceptrons, random_perceptron
from training.slopes import around_steady_states

EPOCHS, LEARNING_RATE = 100, 0.01

MOST_UNKNOWNS = 2_500
"""Of a network that Levenberg-Marquardt refines. Its step takes time with their cube."""

_POWERS = 2, 3, 4, 4, 6, 6
_OUTER, _STEADY, _NEARBY = 3_000, 900, 0.04
_EPOCH = 8_000
"""The most samples in an epoch."""


@dataclass(frozen=True, eq=False)
class DeepFit:
    """A network, the worst error found of it, and its RMS error along the way, unscaled."""

    network: Perceptron
    error: float
    curve: list[float]


class DeepFitter:
    """The worst points that one fit finds serve all later ones."""

    def __init__(self, exact_mpc: ExactMpc, report: Report = silent) -> None:
        self._exact_mpc, self._report, teacher = exact_mpc, report, exact_mpc.teacher
        self._rng = rng = np.random.default_rng([exact_mpc.spec.seed, 1, 2])
        self._half_range = teacher.inputs.half_range
        known = exact_mpc.train + sample_at_limits(teacher, _OUTER, 1.3, rng)
        self._known = known[rng.permutation(len(known))]

    @one_thread()
    def quick(self, hidden: Sequence[int]) -> DeepFit:
        """As much work as a rung of the ladder of QP layers gets."""
        fit = self._thinned(hidden, [(4, 700, 12), (1, 1_500, 25)])
        return self._refined(fit, (4, 6), samples=1_500, steps=15)

    @one_thread()
    def thorough(self, hidden: Sequence[int]) -> DeepFit:
        fit = self._thinned(hidden, [(8, 1_500, 25), (3, 3_000, 40), (1, 3_000, 40)])
        return self._refined(fit, _POWERS, samples=4_000, steps=30)

    @one_thread()
    def by_adam(self, hidden: Sequence[int]) -> DeepFit:
        """For the spec's epochs and learning rate. With `optimizer: lm` it is then refined."""
        options, data = self._exact_mpc.spec.network, self._known[:_EPOCH] + self._steady
        batch = self._batch([random_perceptron(hidden, data, self._rng)])
        self._report(f"{sum(hidden)} units, by Adam")
        rate = options.learning_rate or LEARNING_RATE
        losses = adam(batch, data, options.epochs or EPOCHS, 2, rate=rate)[:, 0]
        network = batch.networks()[0]
        fit = DeepFit(network, self._explore(network), (losses * self._half_range.max()).tolist())
        if options.optimizer == "adam" or batch.theta.numel() > MOST_UNKNOWNS:
            return fit
        return self._refined(fit, _POWERS, samples=4_000, steps=12)

    @cached_property
    def _steady(self) -> Dataset:
        return around_steady_states(self._exact_mpc, _STEADY, _NEARBY, self._rng)

    def _thinned(self, hidden: Sequence[int], rounds: list[tuple[int, int, int]]) -> DeepFit:
        """Each round has a number of networks, of samples and of steps."""
        networks = [random_perceptron(hidden, self._known, self._rng) for _ in range(rounds[0][0])]
        curve: list[float] = []
        for count, samples, steps in until_expired(rounds):
            self._report(f"{sum(hidden)} units, fitting {count} starts")
            data = self._known[:samples] + self._steady[: samples // 4]
            networks, losses = self._descend(networks[:count], data, steps, 2)
            curve += losses
        return DeepFit(networks[0], self._explore(networks[0]), curve)

    def _refined(self, fit: DeepFit, powers: Sequence[int], *, samples: int, steps: int) -> DeepFit:
        network, best = fit.network, fit
        for power in until_expired(powers, at_least=0):
            self._report(f"{network.size} units, refining a worst error of {best.error:.2g}")
            # The worst samples are blurred, so that those which the last round corrected stay in.
            odds = self._errors(network, self._known) * self._rng.uniform(0.3, 1, len(self._known))
            worst = self._known[np.argsort(-odds, kind="stable")[: samples // 4]]
            data = self._known[: samples // 2] + self._steady[: samples // 4] + worst
            network = self._descend([network], data, steps, power)[0][0]
            if (error := self._explore(network)) < best.error:
                best = DeepFit(network, error, fit.curve)
        return best

    def _descend(
        self, networks: list[Perceptron], data: Dataset, steps: int, power: int
    ) -> tuple[list[Perceptron], list[float]]:
        """The networks, best first, and the least loss at each step."""
        losses = levenberg_marquardt(batch := self._batch(networks), data, steps, power).numpy()
        if not np.isfinite(losses[-1]).any():
            raise SolverError("Every start of the network diverged. Try another seed.")
        fitted, order = batch.networks(), np.argsort(losses[-1], kind="stable")
        return [fitted[k] for k in order], (losses.min(axis=1) * self._half_range.max()).tolist()

    def _batch(self, networks: list[Perceptron]) -> Perceptrons:
        return Perceptrons(networks, self._exact_mpc.teacher.equilibrium)

    def _explore(self, network: Perceptron) -> float:
        """The worst error that a search from the bad samples finds. Its points are remembered."""

        def error(points: np.ndarray) -> np.ndarray:
            targets, feasible = self._exact_mpc.teacher(points)
            return np.where(feasible, self._errors(network, Dataset(points, targets)), np.nan)

        found = self._errors(network, self._known)
        chosen = np.argsort(-found * self._rng.uniform(0.3, 1, len(found)), kind="stable")[:30]
        points, reached = climb(error, self._known.points[chosen], found[chosen], self._rng)
        self._known += label(self._exact_mpc.teacher, points)
        return float(max(reached.max(), found.max()))

    def _errors(self, network: Perceptron, data: Dataset) -> np.ndarray:
        gaps = np.abs(network(data.points) - data.targets.clip(-1, 1))
        return np.asarray((gaps * self._half_range).max(axis=1))
