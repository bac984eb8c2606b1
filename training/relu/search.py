"""Growing a ReLU layer, a few units at a time, until its integer law is within tolerance.

Each round adds the hinges that best explain the largest errors, drops units that others can stand
in for, and refits under a high power of the error, on ordinary samples and the worst known ones.
"""

import numpy as np
import torch

from compress.design import Design
from compress.networks.relu import Relus
from conf.display.progress import Report
from conf.execution.deadline import expired, until_expired
from conf.sections import MAX_RELU_UNITS
from data_gen.exact_mpc import ExactMpc
from data_gen.geometry.faces import boxes_meet
from data_gen.geometry.polyhedron import homogeneous
from data_gen.pwa import PwaLaw
from data_gen.sampling import Dataset, just_inside, label, sample_at_limits
from evaluate.history import SizeTrial
from evaluate.judging import shortfall
from evaluate.proofs.relu_bound import relu_overlay
from evaluate.proofs.statistical import climb
from training.optimizers import errors, levenberg_marquardt, one_thread
from training.relu.one_layer import ReluNetwork
from training.relu.readout import minimax_readout

_GOAL = 0.97
"""Of the tolerance. The rest is left to quantisation."""

_ORDINARY, _WORST, _NEAR_REST = 1_500, 3_000, 300
_OUTER, _FITTED = 8_000, 16_000
_CANDIDATES, _KINKED = 400, 60
_POLISHES, _REACH = 6, 0.6
"""Rounds of polishing, and the share of the worst error that a weight may move in the first."""

_IDLE = 0.002
"""A unit is dropped if the squared error would rise by less than this share without it."""

_LOCAL = 0.1
"""There are extra samples within this distance of the equilibrium, where the loop's gain is set."""


class ReluSearch:
    def __init__(self, exact_mpc: ExactMpc, report: Report) -> None:
        self._exact_mpc, self._report, teacher = exact_mpc, report, exact_mpc.teacher
        self._rng = rng = np.random.default_rng([exact_mpc.spec.seed, 1, 1])
        self._half_range, rest = teacher.inputs.half_range, teacher.equilibrium[0]
        self._known = exact_mpc.train + sample_at_limits(teacher, _OUTER, 1.5, rng)
        nearby = rest + rng.uniform(-_LOCAL, _LOCAL, (_NEAR_REST, len(rest)))
        self._ordinary = exact_mpc.train[:_ORDINARY] + label(teacher, nearby.clip(-1, 1))

    @one_thread()
    def run(self, *, patient: bool) -> tuple[Design, list[SizeTrial]]:
        """Unless `patient`, it ends once the tolerance is out of reach."""
        exact_mpc, trials = self._exact_mpc, []
        tolerance, last = exact_mpc.spec.tolerance, exact_mpc.spec.network.units or MAX_RELU_UNITS
        x = homogeneous(self._ordinary.points)
        direct = np.linalg.lstsq(x, self._ordinary.targets)[0].T
        network, size = Relus(np.zeros((0, x.shape[1])), np.zeros((len(direct), 0)), direct), 0
        while True:
            size = min(size + max(size // 5, 2), last)
            network, curve = self._fit(self._grown(self._pruned(network), size), 4, 15)
            network = self._fit(network, 8, 15)[0]
            error = self._explore(network)
            for power in (16, 24) if error < 2.5 * tolerance or size == last else ():
                network = self._fit(network, power, 20)[0]
                error = self._explore(network)
            if error < 1.3 * tolerance or size == last:
                error = self._confirm(network, error)
            self._report(f"{size} of at most {last} units, worst error {error:.2g}")
            hopeless = not patient and size > 16 and error * size > 4 * tolerance * last
            final = size == last or hopeless or expired()
            if final or (error < 1.1 * tolerance and not exact_mpc.spec.network.units):
                network, error = self._polished(network, error, thorough=size == last)
            trials.append(SizeTrial(size + len(direct), error, curve))
            if final or (error <= tolerance and not exact_mpc.spec.network.units):
                design = Design.of(exact_mpc, network.as_weights())
                # If rounding alone breaks the tolerance, a larger network will not help.
                if final or error < tolerance / 4 or shortfall(design.law, exact_mpc) <= tolerance:
                    return design, trials

    def _polished(self, network: Relus, error: float, *, thorough: bool) -> tuple[Relus, float]:
        """Lower the true worst error: find where it is, add those states, and refit the readout."""
        tolerance, best = self._exact_mpc.spec.tolerance, (network, error)
        rest = self._exact_mpc.teacher.equilibrium[0]
        for round_ in until_expired(range(_POLISHES if thorough else 2), at_least=0):
            if error < _GOAL * tolerance:
                break
            reach = _REACH * 0.7**round_ * error / self._half_range.max()
            network = minimax_readout(network, self._known, rest, reach)
            error = self._confirm(network, self._explore(network))
            self._report(f"{len(network.hinges)} units, refining a worst error of {error:.2g}")
            best = min(best, (network, error), key=lambda pair: pair[1])
        return best

    def _explore(self, network: Relus) -> float:
        """The worst error that a search from the bad samples finds. Its points are remembered."""

        def error(points: np.ndarray) -> np.ndarray:
            targets, feasible = self._exact_mpc.teacher(points)
            return np.where(feasible, self._errors(network, Dataset(points, targets)), np.nan)

        found = self._errors(network, self._known)
        chosen = np.argsort(-found * self._rng.uniform(0.3, 1, len(found)))[:60]
        points, reached = climb(error, self._known.points[chosen], found[chosen], self._rng)
        self._known += label(self._exact_mpc.teacher, points)
        return float(max(reached.max(), found.max()))

    def _confirm(self, network: Relus, found: float) -> float:
        """The proved worst error, if there is a proof. Its points are remembered."""
        if self._exact_mpc.enclosure is None:
            return found
        exact, distance = self._exact_mpc.enclosure
        bounds, points, _ = relu_overlay(
            network, exact, self._half_range, self._report, tight_from=0.85 * found
        )
        worst, teacher = (
            points[np.argsort(-bounds, kind="stable")[:_WORST]],
            self._exact_mpc.teacher,
        )
        self._known += label(teacher, just_inside(worst, teacher))
        return float(bounds.max()) + distance

    def _errors(self, network: Relus, data: Dataset) -> np.ndarray:
        gaps = np.abs(network(data.points) - data.targets.clip(-1, 1))
        return np.asarray((gaps * self._half_range).max(axis=1))

    def _lessons(self, network: Relus, count: int) -> Dataset:
        """The worst samples, blurred so that those which the last fit just corrected stay in."""
        found = self._errors(network, self._known)
        order = np.argsort(-found * self._rng.uniform(0.4, 1, len(found)) ** 2)
        return self._ordinary + self._known[order[:count]]

    def _fit(self, network: Relus, power: float, steps: int) -> tuple[Relus, list[float]]:
        fitted = ReluNetwork(network, self._exact_mpc.teacher.equilibrium)
        curve = levenberg_marquardt(fitted, self._lessons(network, _FITTED), steps, power)[:, 0]
        return fitted.relus(), (curve * self._half_range.max()).tolist()

    def _regression(self, network: Relus) -> tuple[Dataset, np.ndarray, np.ndarray, np.ndarray]:
        """Lessons and their weights; then, weighted, the outputs' ingredients and the errors."""
        data = self._lessons(network, _WORST)
        outputs, x = network.unclipped(data.points), homogeneous(data.points)
        missed = errors(torch.tensor(outputs), torch.tensor(data.targets)).numpy()
        weights = np.abs(missed).max(axis=1, keepdims=True)
        weights += 0.3 * weights.mean() + 1e-12
        features = np.hstack([np.maximum(x @ network.hinges.T, 0), x])
        return data, weights, weights * features, weights * missed

    def _grown(self, network: Relus, size: int) -> Relus:
        """The same function with more units, chosen one by one from hinges through bad samples."""
        data, weights, features, missed = self._regression(network)
        x, odds = homogeneous(data.points), weights[:, 0] ** 4
        tried = self._rng.standard_normal((_CANDIDATES, x.shape[1]))
        through = data.points[self._rng.choice(len(x), _CANDIDATES, p=odds / odds.sum())]
        tried[:, :-1] /= np.linalg.norm(tried[:, :-1], axis=1, keepdims=True)
        tried[:, -1] = -(tried[:, :-1] * through).sum(axis=1)
        if exact := self._exact_mpc.law:  # the law's own kinks there
            tried = np.vstack([tried, *(_faces_around(exact, x) for x in through[:_KINKED])])
        basis, values = np.linalg.qr(features)[0], weights * np.maximum(x @ tried.T, 0)
        floor, chosen = 1e-6 * (weights**2).sum(), []
        for _ in range(size - len(network.hinges)):
            values -= basis @ (basis.T @ values)
            lengths = (values**2).sum(axis=0) + floor
            chosen.append(int((((values.T @ missed) ** 2).sum(axis=1) / lengths).argmax()))
            basis = values[:, chosen[-1:]] / np.sqrt(lengths[chosen[-1]])
        gains = np.pad(network.gains, ((0, 0), (0, len(chosen))))
        return Relus(np.vstack([network.hinges, tried[chosen]]), gains, network.direct)

    def _pruned(self, network: Relus) -> Relus:
        """Without the units that do not pay. The others take over their work."""
        _, weights, features, missed = self._regression(network)
        inverse = np.linalg.inv(
            features.T @ features + 1e-8 * (weights**2).sum() * np.eye(features.shape[1])
        )
        readout, kept = np.hstack([network.gains, network.direct]), [*range(len(network.hinges))]
        while kept:
            costs = (readout[:, kept] ** 2).sum(axis=0) / np.diag(inverse)[kept]
            if costs.min() > _IDLE * (missed**2).sum():
                break
            unit = kept.pop(int(costs.argmin()))
            shares = inverse[unit] / inverse[unit, unit]
            readout -= np.outer(readout[:, unit], shares)
            inverse -= np.outer(inverse[unit], shares)
        return Relus(network.hinges[kept], readout[:, kept], readout[:, len(network.hinges) :])


def _faces_around(law: PwaLaw, point: np.ndarray) -> np.ndarray:
    nearby = (law.regions[k] for k in np.flatnonzero(boxes_meet(law.boxes, point, point)))
    return min(nearby, key=lambda region: region.excess(point), default=law.domain).rows
