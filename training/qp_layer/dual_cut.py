"""The network that is the MPC's own dual problem, less the constraints that do not pay.

The MPC's multipliers solve a QP of the layer's form. So a layer with a unit for each constraint,
and one more for each output's linear law, is the exact law. The first move depends on few of them:
5 of the 64 in `buck_stm32`.
"""

import numpy as np

from compress.design import Design, has_few_regions
from compress.networks.qp_layer import Weights
from conf.display.progress import Report, silent
from conf.execution.deadline import expired
from data_gen.exact_mpc import ExactMpc
from data_gen.sampling import Dataset
from data_gen.solvers.qp import QpSolver
from evaluate.deployment import has_small_exact_form, soundest
from evaluate.history import SizeTrial
from training.qp_layer import starts

MOST_UNITS = 60
"""`pivoting` holds a set of units in the bits of one integer."""

_GOAL = 0.25
"""Of the tolerance."""

_SCALE = 300
"""The Hessian is scaled up by the square of this, which leaves the ridge next to no effect."""

_LESSONS, _WORST, _TRIED = 1_200, 300, 3

Rows = tuple[int, ...]


def from_the_exact_law(
    exact_mpc: ExactMpc, report: Report
) -> tuple[Design, list[SizeTrial]] | None:
    """None if more constraints matter than a layer holds.

    The cut stays well within the tolerance if it can, and leaves the rest to the table.
    """
    cut = DualCut(exact_mpc, report)
    rows = cut.leanest_rows(_GOAL * exact_mpc.spec.tolerance)
    if cut.is_full(cut.closest) and cut.error(rows) > exact_mpc.spec.tolerance:
        return None
    network = cut.network(rows)
    report(f"size {network.size}, quantising")
    smaller = [trial for trial in cut.trials if trial.size < network.size]
    last = SizeTrial(network.size, cut.error(rows), [])
    untabulated = len(exact_mpc.teacher.inputs) == 1 and not has_few_regions(
        network, exact_mpc.domain
    )
    if untabulated and exact_mpc.converter.circuit and has_small_exact_form(exact_mpc):
        return Design.of(exact_mpc, network), [*smaller, last]  # no fitted tree would beat that
    return soundest(exact_mpc, network, report)[0], [*smaller, last]


class DualCut:
    """Errors are the worst on the samples, among which are the exact regions' vertices."""

    def __init__(self, exact_mpc: ExactMpc, report: Report = silent) -> None:
        self._qp, self._report = exact_mpc.problem.qp, report
        self._solver, self._half_range = QpSolver(self._qp), exact_mpc.teacher.inputs.half_range
        self._data = exact_mpc.train
        self._lessons = exact_mpc.train[:: max(len(exact_mpc.train) // _LESSONS, 1)]
        self.trials: list[SizeTrial] = []
        self.closest: Rows = ()
        """Where `grown` had come to."""

    def leanest(self, goal: float) -> Weights:
        return self.network(self.leanest_rows(goal))

    def leanest_rows(self, goal: float) -> Rows:
        """The fewest found within `goal`, or within a little more than all of them reach.

        Where nearly parallel constraints bind together, the ridge leaves an error that no further
        unit takes away.
        """
        if (rows := self.grown(goal)) is not None:
            return self.pruned(rows, goal)
        return self.pruned(self.closest, max(goal, 1.2 * self.error(self.closest)))

    def is_full(self, rows: Rows) -> bool:
        return len(rows) + len(self._half_range) >= MOST_UNITS

    def network(self, rows: Rows) -> Weights:
        return starts.from_dual(self._qp, rows, _SCALE)

    def grown(self, goal: float) -> Rows | None:
        """Add what binds at the worst sample, until the error is within `goal`, if it can be."""
        rows: Rows = ()
        while len(rows) + len(self._half_range) <= MOST_UNITS:
            errors, self.closest = self._errors(rows, self._lessons), rows
            if errors.max() <= goal:
                if self._confirmed(rows, goal):
                    return rows
                continue
            self._report(f"size {self.network(rows).size}, worst error {errors.max():.2g}")
            self.trials.append(SizeTrial(self.network(rows).size, float(errors.max()), []))
            missing = self._missing(rows, self._lessons.points[errors.argmax()])
            if not missing or (rows and expired()):
                return None
            worst = self._lessons[np.argsort(-errors, kind="stable")[:_WORST]]
            rows = min(((*rows, x) for x in missing), key=lambda x: self._loss(x, worst))
        return None

    def pruned(self, rows: Rows, goal: float) -> Rows:
        """Drop constraints, the idlest first, for as long as the error stays within `goal`."""
        self._report(f"size {self.network(rows).size}, pruning")
        while not expired():
            costs = {row: self.error(_without(rows, row), self._lessons) for row in rows}
            kept = rows
            for row in sorted((x for x in rows if costs[x] <= goal), key=costs.__getitem__):
                if self.error(fewer := _without(kept, row), self._lessons) <= goal:
                    kept = fewer
            if kept == rows or self._confirmed(kept, goal):
                return kept
        return rows

    def error(self, rows: Rows, data: Dataset | None = None) -> float:
        return float(self._errors(rows, data or self._data).max())

    def _confirmed(self, rows: Rows, goal: float) -> bool:
        """Whether every sample is within the goal. If not, the worst become lessons."""
        errors = self._errors(rows, self._data)
        worst = np.argsort(-errors, kind="stable")[:_WORST]
        self._lessons += self._data[worst[errors[worst] > goal]]
        return bool(errors.max() <= goal)

    def _missing(self, rows: Rows, point: np.ndarray) -> list[int]:
        """The constraints that bind hardest at a point, of those that have no unit."""
        if (solution := self._solver.solve(point)) is None:
            return []
        binding = np.argsort(-solution[1], kind="stable")[: np.count_nonzero(solution[1] > 0)]
        return [int(row) for row in binding if row not in rows][:_TRIED]

    def _loss(self, rows: Rows, data: Dataset) -> float:
        return float((self._errors(rows, data) ** 4).sum())

    def _errors(self, rows: Rows, data: Dataset) -> np.ndarray:
        gaps = np.abs(starts.outputs(self.network(rows), data.points) - data.targets)
        return np.asarray((np.nan_to_num(gaps, nan=2) * self._half_range).max(axis=1))


def _without(rows: Rows, dropped: int) -> Rows:
    return tuple(row for row in rows if row != dropped)
