"""Learning a switch decision. The network's output is a score, and only its sign counts.

Every target is at a limit, so the usual loss is the squared hinge. Each size is also taught on the
states that the size before it steered into.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import inv, sqrtm

from compress.design import Design
from compress.networks.qp_layer import Weights
from conf.display.progress import Report
from conf.errors import SolverError
from conf.execution.deadline import until_expired
from data_gen.exact_mpc import ExactMpc, training_samples
from data_gen.geometry.polyhedron import homogeneous
from data_gen.sampling import Dataset, label
from evaluate.history import SizeTrial
from evaluate.kinds.regret import direct_teacher, judge_decisions, mean_regret, policy_of
from evaluate.kinds.settling_times import TEACHER, SettlingTimes, lateness
from evaluate.simulation.controllers import baselines, shipped
from evaluate.simulation.scenarios import settling_times
from firmware.step import build_step
from training.kinds import linear
from training.optimizers import descend
from training.qp_layer import starts

_STARTS, _STEPS, _SAMPLES = 12, 40, 3_000
_FULL_STAKE, _LEAST_ODDS = 0.3, 0.07
"""A sample is always kept if the wrong decision would add this share to the cost."""
_PATIENCE = 3
"""The search ends when so many sizes in a row are no better."""
_GOAL = 0.9
"""The share of the tolerance to aim for, as the verdict draws other samples."""


class Kind(linear.Kind):
    def attempts(self, exact_mpc: ExactMpc, report: Report) -> Iterator[linear.Learned]:
        yield learn_decision(exact_mpc, report)


def learn_decision(exact_mpc: ExactMpc, report: Report) -> tuple[Design, list[SizeTrial]]:
    """The first size that meets the tolerance and settles like the teacher, or else the closest."""
    options, learner, examiner = exact_mpc.spec.network, _Learner(exact_mpc), _Examiner(exact_mpc)
    designs, trials, marks = [], [], []
    for size in until_expired(range(1, (options.size or options.max_size) + 1)):
        report(f"size {size}")
        network, curve = learner.grow()
        designs.append(design := Design.of(exact_mpc, network))
        regret = mean_regret(judge_decisions(design.law, exact_mpc, stream=1))
        trials.append(SizeTrial(size, regret, curve))
        if not options.size:
            marks.append(examiner.shortfall(design, regret))
            if not any(marks[-1]) or min(marks) < min(marks[-_PATIENCE:]):
                break
        learner.follow(design)
    return designs[marks.index(min(marks)) if marks else -1], trials


class _Examiner:
    def __init__(self, exact_mpc: ExactMpc) -> None:
        self._exact_mpc = exact_mpc
        self._taught: SettlingTimes | None = None

    def shortfall(self, design: Design, regret: float) -> tuple[float, float]:
        """The excess of the regret and, once there is none, that of the settling times."""
        exact_mpc = self._exact_mpc
        if (excess := regret - _GOAL * exact_mpc.spec.tolerance) > 0:
            return excess, 0
        step = build_step(exact_mpc, design.law)
        if self._taught is None:
            self._taught = settling_times(exact_mpc, baselines(exact_mpc, step)[TEACHER])
        shares = lateness(
            settling_times(exact_mpc, shipped(exact_mpc, step)[1]), self._taught, exact_mpc
        )
        return 0, max([0, *(late - exact_mpc.spec.acceptance.settling for late in shares.values())])


class _Learner:
    """Fits in coordinates in which the states near the reference are a round cloud.

    In the scaled ones, the decision hangs on a difference of a thousandth between two of them.
    """

    def __init__(self, exact_mpc: ExactMpc) -> None:
        self._teacher, self._options = direct_teacher(exact_mpc.converter), exact_mpc.spec.network
        self._rng = np.random.default_rng([exact_mpc.spec.seed, 1])
        self._data = exact_mpc.train[:0]
        self._add(exact_mpc.train)
        visited = exact_mpc.train.points[-training_samples(exact_mpc.spec, exact_mpc.teacher) :]
        whitening = inv(sqrtm(np.cov(visited.T))).real / 2
        self._to_round = np.column_stack([whitening, -whitening @ visited.mean(axis=0)])
        self._last: Weights | None = None

    def grow(self) -> tuple[Weights, list[float]]:
        """The best network with one more unit than the last, and its loss along the way."""
        data = Dataset(self._rounded(self._data.points), self._data.targets)
        data = data[self._rng.permutation(len(data))]
        curve: list[float] = []
        networks = self._starts(data)
        rest, balance = self._teacher.equilibrium
        anchor, steps = (self._rounded(rest), balance), self._options.steps or _STEPS
        for count, survivors in (_SAMPLES, 3), (4 * _SAMPLES, 1):
            networks, losses = descend(networks, data[:count], anchor, self._options, steps=steps)
            networks, curve = networks[:survivors], curve + losses
        if not networks:
            raise SolverError("Every start of the network diverged. Try another seed.")
        self._last = networks[0]
        scaled = np.vstack([self._to_round, np.eye(len(rest) + 1)[-1]])
        return replace(networks[0], F=networks[0].F @ scaled), curve

    def follow(self, design: Design) -> None:
        """Add the states that a design visits in closed loop."""
        policy = policy_of(design.law, self._teacher)
        self._add(label(self._teacher, self._teacher.visited(policy, 4 * _SAMPLES, self._rng)))

    def _rounded(self, points: np.ndarray) -> np.ndarray:
        return homogeneous(points) @ self._to_round.T

    def _add(self, data: Dataset) -> None:
        """Keep each sample with odds that follow its stake, so that ties do not blur the lesson."""
        costs = self._teacher.costs(data.points)
        stake = np.abs(costs[:, 1] - costs[:, 0]) / np.maximum(costs.min(axis=1), 1e-12)
        odds = np.maximum(stake / _FULL_STAKE, _LEAST_ODDS)
        self._data += data[self._rng.random(len(data)) < odds]

    def _starts(self, data: Dataset) -> list[Weights]:
        count, rng = self._options.starts or _STARTS, self._rng
        if (parent := self._last) is None:
            return [starts.at_random(1, data, rng) for _ in range(count)]
        odds = np.abs(starts.outputs(parent, data.points) - data.targets)[:, 0] + 1e-30
        rows = rng.choice(len(data), count, p=odds / odds.sum())
        return [starts.grown(parent, point, rng) for point in data.points[rows]]
