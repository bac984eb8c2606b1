"""A binary search tree over a law's regions (Tondel, Johansen and Bemporad 2003).

A branch ends as soon as one gain, clipped, is right all over it, so saturated regions mostly need
no leaf. Outside the law's domain the tree extends the nearest gains.

A network often has several pieces where the law that it learned has one. With `Slack`, a gain
counts as right where it is close enough, and such pieces share a leaf.
"""

from dataclasses import dataclass

import numpy as np

from compress.tables.merging import HIGH, LOW, TOLERANCE, ScalarLaw
from data_gen.geometry.polyhedron import Polyhedron

MAX_NODES = 4_000
_CANDIDATES = 64
_RETRY_BUDGET = 600
"""Regions times trees: a small law is worth several randomised attempts, a large one is not."""

_Fragment = tuple[Polyhedron, int]


@dataclass(frozen=True, eq=False)
class Slack:
    """The tree may be `error` off the law, scaled, except in the region of the point `rest`."""

    error: float
    rest: np.ndarray


@dataclass(frozen=True, eq=False)
class Split:
    """Go to `above` where test @ [x, 1] >= 0. A child that is an int is a row of the law's values.

    `anchor` is a point of the boundary amid the states that reach it.
    """

    test: np.ndarray
    anchor: np.ndarray
    below: "Split | int"
    above: "Split | int"


def grow_tree(
    law: ScalarLaw, max_nodes: int = MAX_NODES, slack: Slack | None = None
) -> Split | int | None:
    """The shallowest tree found, or None if it would exceed `max_nodes`."""
    attempts = min(max(_RETRY_BUDGET // len(law.regions) ** 2 * 4, 1), 8)
    fragments = [(region, int(k)) for region, k in zip(law.regions, law.labels, strict=True)]
    try:
        trees = [_Grower(law, seed, max_nodes, slack).grow(fragments) for seed in range(attempts)]
    except (_TooLargeError, RecursionError):
        return None
    return min(trees, key=_depth_and_size)


def _depth_and_size(tree: Split | int) -> tuple[int, int]:
    if isinstance(tree, int):
        return 0, 0
    depths, sizes = zip(_depth_and_size(tree.below), _depth_and_size(tree.above), strict=True)
    return 1 + max(depths), 1 + sum(sizes)


class _TooLargeError(Exception):
    pass


class _Grower:
    def __init__(self, law: ScalarLaw, seed: int, max_nodes: int, slack: Slack | None) -> None:
        self.law, self.nodes_left, self.slack = law, max_nodes, slack
        self.rng = np.random.default_rng(seed)
        self.noise = 0.7 if seed else 0.0

    def grow(self, fragments: list[_Fragment]) -> Split | int:
        labels = np.array([label for _, label in fragments])
        pieces = np.unique(labels[labels >= 0])
        options = pieces if pieces.size else np.array([*range(len(self.law.pieces)), LOW, HIGH])
        served = np.array([self._served(fragment, options) for fragment in fragments])
        if (enough := served.all(axis=0)).any():
            return int(options[enough][0])
        served = served[:, : len(pieces)]
        if self.slack:
            labels = _shared_labels(labels, pieces, served)
            served = served[:, np.isin(pieces, labels)]
        tests = self._candidates(fragments)
        reach = np.array([part.upper(np.vstack([-tests, tests])) for part, _ in fragments])
        sides = (reach > TOLERANCE).reshape(len(fragments), 2, len(tests))
        splits = sides.any(axis=0).all(axis=0)
        if not splits.any():  # only slivers disagree
            return max(fragments, key=lambda fragment: fragment[0].ball[1])[1]
        scores = np.where(splits, self._scores(sides, labels, served), np.inf)
        best = int(scores.argmin())
        self.nodes_left -= 1
        if self.nodes_left < 0:
            raise _TooLargeError
        test = tests[best]
        below, above = (
            [
                (part.cut(sign * test).reduced() if touches.all() else part, label)
                for (part, label), touches in zip(fragments, sides[:, :, best], strict=True)
                if touches[side]
            ]
            for side, sign in enumerate((1, -1))
        )
        middle = np.mean([part.ball[0] for part, _ in fragments], axis=0)
        anchor = middle - (test[:-1] @ middle + test[-1]) * test[:-1]
        return Split(test, anchor, self.grow(below), self.grow(above))

    def _served(self, fragment: _Fragment, options: np.ndarray) -> np.ndarray:
        """Which of the gains, once clipped, give the law all over the fragment."""
        part, label = fragment
        exact = self.slack is None or part.excess(self.slack.rest) <= 0
        if label >= 0 and exact:
            return options == label
        allowed = TOLERANCE + (self.slack.error if self.slack else 0)
        shortfall = self.law.values[label] - self.law.values[options]
        sides = {HIGH: [shortfall], LOW: [-shortfall]}.get(label, [shortfall, -shortfall])
        return np.all([part.upper(side) < allowed for side in sides], axis=0)

    def _candidates(self, fragments: list[_Fragment]) -> np.ndarray:
        """Faces of the fragments that are not outer walls of them all."""
        rows = np.vstack([part.rows for part, _ in fragments])
        centres = np.array([part.ball[0] for part, _ in fragments])
        rows = rows[(centres @ rows[:, :-1].T + rows[:, -1]).max(axis=0) > 0]
        rows *= np.sign(rows[:, :-1] @ np.pi ** -np.arange(self.law.domain.dimension))[:, None]
        rows = rows[np.unique(rows.round(7), axis=0, return_index=True)[1]]
        above = (centres @ rows[:, :-1].T + rows[:, -1] > 0).mean(axis=0)
        return rows[np.argsort(np.abs(above - 0.5), kind="stable")[:_CANDIDATES]]

    def _scores(self, sides: np.ndarray, labels: np.ndarray, served: np.ndarray) -> np.ndarray:
        """Lower for tests that leave fewer gains to tell apart on their worse side."""
        touches = sides.reshape(len(labels), -1).T.astype(float)
        present = touches @ (labels[:, None] == np.unique(labels[labels >= 0])) > 0
        unserved = (touches > 0) & (present.astype(float) @ served.T == 0)
        needs = present.sum(axis=1) + sum(unserved[:, labels == k].any(axis=1) for k in (LOW, HIGH))
        work = (needs + 0.1 * touches.sum(axis=1)).reshape(2, -1)
        jitter = self.noise * self.rng.normal(size=work.shape[1])
        return work.max(axis=0) + 0.5 * work.sum(axis=0) + jitter


def _shared_labels(labels: np.ndarray, pieces: np.ndarray, served: np.ndarray) -> np.ndarray:
    """The labels after a greedy choice of few pieces that serve every unsaturated fragment."""
    shared, waiting = labels.copy(), labels >= 0
    while waiting.any():
        best = served[waiting].sum(axis=0).argmax()
        shared[waiting & served[:, best]] = pieces[best]
        waiting &= ~served[:, best]
    return shared
