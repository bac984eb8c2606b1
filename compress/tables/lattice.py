"""A min/max form within a given distance of a law that has too many regions to merge.

A steep law needs thousands of leaves in a tree, as each boundary is stored many times over. The
min/max form stores each gain once, and no boundary (see `min_max.py`). Here a term is made for one
region: of the gains that are nowhere far below the law on it, a few are chosen whose minimum is
nowhere far above the law at all. Regions that an earlier term reaches need none of their own.
"""

import numpy as np

from compress.tables.min_max import Term
from conf.errors import IllConditionedError
from data_gen.geometry.polyhedron import Polyhedron, homogeneous
from data_gen.pwa import PwaLaw

_SATURATED = 1 - 1e-9


def approximate_terms(
    law: PwaLaw, output: int, slacks: np.ndarray
) -> tuple[np.ndarray, tuple[Term, ...]]:
    """The gains, and the terms over them. Each region has a scaled slack of its own.

    The search trusts computed vertices. The certificate has the last word.
    """
    cover = _Cover(law, output, slacks)
    terms: list[Term] = []
    reached = cover.highest <= slacks - 1  # by the clip alone
    for region in np.argsort(cover.allowed.sum(axis=1), kind="stable"):
        if not reached[region]:
            terms.append(cover.term_for(region, ~reached))
            reached |= cover.allowed[:, terms[-1]].all(axis=1)
    terms = _needed(terms, cover.allowed[cover.highest > slacks - 1]) or [(0,)]
    used = sorted({piece for term in terms for piece in term})
    return cover.pieces[used], tuple(sorted(tuple(map(used.index, term)) for term in terms))


def highest_minimum(region: Polyhedron, rows: np.ndarray) -> tuple[float, np.ndarray]:
    """A proved bound on the smallest of some affine functions, over a region, and its point.

    The smallest must stay under the programs' REACH. The bound is -inf if it is far below zero.
    """
    lifted = Polyhedron(np.pad(region.a, ((0, 0), (0, 1))), region.b)
    under = np.column_stack([-rows[:, :-1], np.ones(len(rows)), -rows[:, -1]])
    bound, point = lifted.cut(under).maximise(np.eye(under.shape[1])[None, -2])
    return float(bound[0]), point[0, :-1]


class _Cover:
    def __init__(self, law: PwaLaw, output: int, slacks: np.ndarray) -> None:
        self._regions, self._gains, self._slacks = law.regions, law.gains[:, output], slacks
        flat = np.abs(self._gains[:, :-1]).max(axis=1) < 1e-9
        limited = flat & (np.abs(self._gains[:, -1]) > _SATURATED)
        free = self._gains[~limited]
        free = free if len(free) else self._gains
        self.pieces = free[np.unique(free.round(6), axis=0, return_index=True)[1]]
        corners = [homogeneous(region.vertices) for region in law.regions]
        own = [x @ gain for x, gain in zip(corners, self._gains, strict=True)]
        gaps = [x @ self.pieces.T - u[:, None] for x, u in zip(corners, own, strict=True)]
        self.highest = np.array([u.max() for u in own])
        self.allowed = np.array([gap.min(axis=0) for gap in gaps]) >= -slacks[:, None]
        """[region, piece]: whether the piece is nowhere too low on the region."""
        self._capped = np.flatnonzero([u.min() for u in own] < 1 - slacks)
        self._low_enough = np.array([gaps[k].max(axis=0) <= slacks[k] for k in self._capped])
        centres = np.array([gaps[k].mean(axis=0) for k in self._capped])
        self._settles = centres <= slacks[self._capped, None]
        """[witness point, piece]: a term needs a piece that is True in every row."""

    def term_for(self, region: int, wanted: np.ndarray) -> Term:
        """It favours pieces that the `wanted` regions allow too, so that it reaches many."""
        while self._find_witnesses(term := self._shortest(region, wanted)):
            pass
        return term

    def _shortest(self, region: int, wanted: np.ndarray) -> Term:
        choices = np.flatnonzero(self.allowed[region])
        settles, shared = self._settles[:, choices], self.allowed[wanted][:, choices]
        pending, chosen = settles, list[int]()
        while len(pending) or not chosen:
            scores = (pending.sum(axis=0) if len(pending) else 1) * (1 + shared.sum(axis=0)) ** 0.5
            if not np.any(scores):
                raise IllConditionedError("The law is too steep for a min/max form.")
            chosen.append(best := int(np.argmax(scores)))
            pending, shared = pending[~pending[:, best]], shared[shared[:, best]]
        for piece in chosen[::-1]:
            others = [k for k in chosen if k != piece]
            chosen = others if others and settles[:, others].any(axis=1).all() else chosen
        return tuple(sorted(choices[chosen].tolist()))

    def _find_witnesses(self, term: Term) -> bool:
        """Add points where the term is too high. False if there are none."""
        found = []
        for region in self._capped[~self._low_enough[:, term].any(axis=1)]:
            gaps = self.pieces - self._gains[region]
            rows = np.vstack([gaps[list(term)], np.eye(gaps.shape[1])[-1] - self._gains[region]])
            point = homogeneous(highest_minimum(self._regions[region], rows)[1])
            inside = self._regions[region].excess(point[:-1]) < 1e-7
            if inside and (rows @ point).min() > 1.01 * self._slacks[region]:
                found.append(gaps @ point <= self._slacks[region])
        self._settles = np.vstack([self._settles, *found])
        return bool(found)


def _needed(terms: list[Term], allowed: np.ndarray) -> list[Term]:
    """Without those, the longest first, whose regions the others reach too."""
    reach = {term: allowed[:, term].all(axis=1) for term in terms}
    counts = np.sum(list(reach.values()), axis=0)
    for term in sorted(reach, key=len, reverse=True):
        if (counts[reach[term]] > 1).all():
            counts = counts - reach.pop(term)
    return list(reach)
