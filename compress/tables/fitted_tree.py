"""One search tree for all outputs of a network that has too many regions to tabulate.

The tests start as boundaries of the network's regions, and each leaf has the gains that fit the
teacher best there. A leaf whose error is too large is split, so the tree keeps only the boundaries
that matter, and only where they do. Around the steady states it is the teacher's own linear law.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from compress.networks.qp_layer import Weights
from compress.quantise import shared_tree
from compress.tables import leaves
from compress.tables.search_tree import Split
from compress.tables.table_law import TableLaw
from conf.display.progress import Report, silent
from conf.errors import SolverError
from conf.execution.deadline import expired, until_expired
from conf.sections import MAX_LAYER_SIZE
from data_gen.exact_mpc import ExactMpc
from data_gen.geometry.polyhedron import Polyhedron, homogeneous
from data_gen.sampling import just_inside, label, near_steady_states, sample_at_limits
from data_gen.solvers.qp import QpSolver

_OUTER, _STEADY, _CORNERS = 12_000, 400, 100
"""Samples on the limits, around the steady states, and at most at the corners of each new leaf."""

_JUDGED, _FITTED = 500, 4_000
"""The samples by which a test is judged, and the most that a leaf is fitted to."""

_PROBES, _NEAREST, _FINALISTS, _NUDGES = 8, 8, 3, 12
"""So many bad samples each offer their nearest boundaries. The best few are then moved about."""

_LEAVES_PER_RETRY, _HEIGHTS = 4, (5, 7, 6, 8)
"""Chance decides much of a branch's depth, so one of about these heights is worth another try."""

_WORTH_MOVING = 0.9
"""A boundary of the network is left where it is, unless the score falls to this share."""


@dataclass(eq=False)
class _Node:
    """A leaf, until it has a `test` and children. `steady` marks samples around steady states."""

    cell: Polyhedron
    x: np.ndarray
    targets: np.ndarray
    steady: np.ndarray
    gains: np.ndarray
    test: np.ndarray | None = None
    children: tuple["_Node", ...] = ()

    @property
    def leaves(self) -> list["_Node"]:
        return [leaf for child in self.children for leaf in child.leaves] or [self]

    @property
    def depth(self) -> int:
        return max((1 + child.depth for child in self.children), default=0)

    def part(self, rows: np.ndarray | slice) -> "_Node":
        samples = self.x[rows], self.targets[rows], self.steady[rows]
        return _Node(self.cell, *samples, self.gains.copy())


class FittedTree:
    """The teacher must be a QP."""

    def __init__(self, exact_mpc: ExactMpc, network: Weights, report: Report = silent) -> None:
        self._exact_mpc, self._report, teacher = exact_mpc, report, exact_mpc.teacher
        self._rng = rng = np.random.default_rng([exact_mpc.spec.seed, 6])
        self._network = QpSolver(network.as_qp(exact_mpc.domain.grown(1)))
        # To finish one side of a test gives the fewest leaves, and to ease the worse one the least
        # depth. A large network's tree would be too deep for the first.
        self._order = 2 if network.size > MAX_LAYER_SIZE else 0.5
        self._linear = exact_mpc.problem.qp.free_output
        outer = sample_at_limits(teacher, _OUTER, 1.3, rng)
        steady = near_steady_states(teacher, exact_mpc.problem, _STEADY, rng)
        data = steady + exact_mpc.train + outer
        marks = np.arange(len(data)) < len(steady)
        samples = homogeneous(data.points), data.targets, marks
        self._root = _Node(exact_mpc.domain, *samples, self._linear.copy())

    def grow(self, goal: float, most_leaves: int) -> None:
        """Split until no sample's error is above `goal`. Raises SolverError past `most_leaves`."""
        self._grow(self._root, goal, most_leaves)

    def ease(self, goal: float, most_leaves: int) -> None:
        """Split the worst leaf, again and again, until `goal` is met or there are that many."""
        errors = {leaf: self._refitted(leaf, goal) for leaf in self._root.leaves}
        for count in until_expired(range(len(errors), most_leaves), at_least=0):
            if errors[worst := max(errors, key=errors.__getitem__)] <= goal:
                break
            self._report(f"a tree of {count} leaves, with a worst error of {errors[worst]:.2g}")
            errors[worst] = 0
            with suppress(SolverError):
                errors |= {child: self._refitted(child, goal) for child in self._split(worst)}

    @property
    def worst_error(self) -> float:
        """On the samples."""
        return max(float(self._errors(leaf).max()) for leaf in self._root.leaves)

    def flatten(self, goal: float) -> None:
        """Grow the deepest branches afresh, and keep those that come out shallower or smaller."""
        attempts = range(len(self._root.leaves) // _LEAVES_PER_RETRY)
        for attempt in until_expired(attempts, at_least=0):
            path = [self._root]
            while path[-1].children:
                path.append(max(path[-1].children, key=lambda node: node.depth))
            old = path[max(len(path) - _HEIGHTS[attempt % len(_HEIGHTS)], 0)]
            self._report(f"a tree of {len(self._root.leaves)} leaves, {len(path) - 1} tests deep")
            with suppress(SolverError):
                self._grow(new := old.part(slice(None)), goal, len(old.leaves) * 5 // 4)
                if (new.depth, len(new.leaves)) < (old.depth, len(old.leaves)):
                    old.test, old.children, old.gains = new.test, new.children, new.gains

    def learn(self, numbers: np.ndarray, points: np.ndarray) -> None:
        """Give each point to the leaf of that number. On a boundary it belongs to either side."""
        for number, leaf in enumerate(self._root.leaves):
            self._add(leaf, points[numbers == number])

    def quantised(self, exact_mpc: ExactMpc) -> TableLaw:
        """At the word length of `exact_mpc`. Piece k of every output is that of leaf k."""
        return self.snapshot()(exact_mpc)

    def snapshot(self) -> Callable[[ExactMpc], TableLaw]:
        """`quantised` for the tree as it is now, however it grows on."""
        ends = self._root.leaves

        def frozen(node: _Node) -> Split | int:
            if node.test is None:
                return ends.index(node)
            middle = node.x[:, :-1].mean(axis=0)
            anchor = middle - node.test @ homogeneous(middle) * node.test[:-1]
            return Split(node.test, anchor, *map(frozen, node.children))

        rest = self._exact_mpc.teacher.equilibrium[0]
        anchors = [rest if x.steady.any() else x.x[:, :-1].mean(axis=0) for x in ends]
        gains = np.array([leaf.gains for leaf in ends])
        return partial(shared_tree, frozen(self._root), gains, np.array(anchors))

    def _grow(self, root: _Node, goal: float, most_leaves: int) -> None:
        waiting = root.leaves
        count = len(waiting)
        for leaf in waiting:  # breadth first: the list grows as it is read
            if self._refitted(leaf, goal) > goal:
                if (count := count + 1) > most_leaves or expired():
                    raise SolverError(f"The tree would have over {most_leaves:,} leaves.")
                self._report(f"a tree of {len(self._root.leaves)} leaves")
                waiting += self._split(leaf)

    def _refitted(self, leaf: _Node, goal: float) -> float:
        """The leaf's worst error on its samples, once it has been fitted again if need be."""
        if self._errors(leaf).max() > goal:
            self._fit(leaf.part(self._worst(leaf, _FITTED)), leaves.FINE, into=leaf)
        return float(self._errors(leaf).max())

    def _add(self, leaf: _Node, points: np.ndarray) -> None:
        data = label(self._exact_mpc.teacher, just_inside(points, self._exact_mpc.teacher))
        leaf.x = np.vstack([leaf.x, homogeneous(data.points)])
        leaf.targets = np.vstack([leaf.targets, data.targets])
        leaf.steady = np.pad(leaf.steady, (0, len(data)))

    def _errors(self, node: _Node) -> np.ndarray:
        gaps = np.abs((node.x @ node.gains.T).clip(-1, 1) - node.targets)
        return np.asarray((gaps * self._exact_mpc.teacher.inputs.half_range).max(axis=1))

    def _worst(self, node: _Node, count: int) -> np.ndarray:
        """Rows of samples, drawn in favour of the bad ones."""
        errors = self._errors(node)
        odds = (errors + 0.3 * errors.max()) * np.sqrt(self._rng.random(len(errors)))
        return np.union1d(np.argsort(-odds)[:count], errors.argmax())

    def _fit(self, data: _Node, powers: np.ndarray, into: _Node) -> float:
        if into.steady.any():
            into.gains = self._linear.copy()
            return float((np.abs((data.x @ into.gains.T).clip(-1, 1) - data.targets) ** 4).sum())
        return leaves.fit(data.x, data.targets, into.gains, powers)

    def _split(self, node: _Node) -> tuple[_Node, ...]:
        steady = np.flatnonzero(node.steady)[:: 1 + node.steady.sum() // 60]
        judged = node.part(np.union1d(self._worst(node, _JUDGED), steady))
        probes = judged.x[self._worst(judged, _PROBES), :-1]
        tests = np.vstack([self._boundaries(point, judged.x) for point in probes])
        tests = tests[np.unique(tests.round(6), axis=0, return_index=True)[1]]
        tests = np.vstack([tests, _halving(judged.x)])
        ranked = sorted((self._tried(judged, test) for test in tests), key=_score)
        best = min((self._nudged(judged, each) for each in ranked[:_FINALISTS]), key=_score)
        if not best.sides:
            raise SolverError("The law is too steep for a tree.")
        above = node.x @ best.test >= 0
        node.test, node.children = best.test, (node.part(~above), node.part(above))
        for child, side, sign in zip(node.children, best.sides, (1, -1), strict=True):
            child.gains = self._linear.copy() if child.steady.any() else side.gains
            child.cell = node.cell.cut(sign * best.test)
            aims = self._rng.standard_normal((_CORNERS, len(best.test)))
            self._add(child, np.unique(child.cell.maximise(aims)[1].round(12), axis=0))
        return node.children

    def _boundaries(self, point: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The faces of the network's region at a point that are nearest to it, and cut `x`."""
        if (solution := self._network.solve(point)) is None:
            return x[:0]
        on = solution[1] > 0
        region = self._network.qp.holding(tuple(np.flatnonzero(on)))
        faces = np.vstack([region.multipliers, region.slacks[~on]])
        faces = faces[(x @ faces.T).min(axis=0) < 0]
        faces /= np.linalg.norm(faces[:, :-1], axis=1, keepdims=True) + 1e-300
        return np.asarray(faces[np.argsort(faces @ homogeneous(point))[:_NEAREST]])

    def _tried(self, node: _Node, test: np.ndarray) -> "_Trial":
        above = node.x @ test >= 0
        if above.all() or not above.any():
            return _Trial(np.inf, test, ())
        sides = node.part(~above), node.part(above)
        losses = [self._fit(side, leaves.ROUGH, into=side) for side in sides]
        return _Trial(float(np.linalg.norm(losses, self._order)) ** 0.5, test, sides)

    def _nudged(self, node: _Node, start: "_Trial") -> "_Trial":
        """Try where the two sides' gains meet, and planes nearby."""
        best, rng, middle = start, self._rng, node.x[:, :-1].mean(axis=0)
        for attempt in range(_NUDGES if start.sides else 0):
            if attempt % 6:
                tilt = rng.normal(0, 0.1, len(middle)) * (attempt % 2 == 0)
                shift = rng.normal(0, 0.3) * (node.x @ best.test).std()
                test = best.test + np.append(tilt, shift - tilt @ middle)
            else:
                test = np.linalg.svd(best.sides[0].gains - best.sides[1].gains)[2][0]
            test = test / (np.linalg.norm(test[:-1]) + 1e-300)
            best = min(best, self._tried(node, test), key=_score)
        return best if best.score < _WORTH_MOVING * start.score else start


@dataclass(frozen=True, eq=False)
class _Trial:
    score: float
    test: np.ndarray
    sides: tuple[_Node, ...]


def _score(trial: _Trial) -> float:
    return trial.score


def _halving(x: np.ndarray) -> np.ndarray:
    """A plane across the samples' longest side, for where no boundary serves."""
    low, high = x.min(axis=0), x.max(axis=0)
    axis = int((high - low).argmax())
    return np.append(np.eye(len(low) - 1)[axis], -(low + high)[axis] / 2)
