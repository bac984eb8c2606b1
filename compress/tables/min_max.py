"""A continuous law as a maximum of minima of its own gains (Tarela and Martinez 1999):

    u = clip(max over terms of (min over the term's pieces), -1, 1)

This needs no region boundaries at all. A term is admissible if it nowhere exceeds the law. Short
admissible terms are added until their maximum reaches the law everywhere.
"""

import numpy as np

from compress.tables.merging import HIGH, LOW, TOLERANCE, ScalarLaw, uncovered
from data_gen.geometry.polyhedron import Polyhedron, homogeneous

Term = tuple[int, ...]

_BUDGET = 20_000
"""In tests of one region against one term: a few seconds."""


def find_terms(law: ScalarLaw) -> tuple[Term, ...] | None:
    """Each term's pieces, or None if finding them takes more than its budget of work."""
    finder = _Finder(law)
    terms: list[Term] = []
    order = sorted(np.flatnonzero(law.labels != LOW), key=lambda k: law.labels[k] == HIGH)
    for index in order:
        label = int(law.labels[index])
        missing = finder.unreached([law.regions[index]], terms, label)
        while missing:
            term = finder.term_at(missing[0], label)
            if term is None or term in terms or finder.work > _BUDGET:
                return None
            terms.append(term)
            missing = finder.unreached(missing, [term], label)
    for term in sorted(terms, key=len, reverse=True):
        others = [other for other in terms if other != term]
        at_stake = (k for k in order if law.labels[k] in (*term, HIGH))
        if not any(finder.unreached([law.regions[k]], others, law.labels[k]) for k in at_stake):
            terms = others
    return tuple(sorted(terms)) or None


class _Finder:
    def __init__(self, law: ScalarLaw) -> None:
        self.law, self.work = law, 0
        self.rng = np.random.default_rng(0)
        self.capped = np.flatnonzero(law.labels != HIGH)  # where a term could be too high
        centres = np.array([law.regions[k].ball[0] for k in self.capped])
        self.too_high = self._above_law(centres, law.labels[self.capped])
        """[witness point, piece]: a term needs a piece that is False in every row."""

    def unreached(self, parts: list[Polyhedron], terms: list[Term], label: int) -> list[Polyhedron]:
        """Where no term reaches the value that `label` stands for. Out of budget, possibly more."""
        values = self.law.values
        nearly = values[label] - 4 * TOLERANCE * values[HIGH]
        for term in terms:
            if (label == HIGH or label in term) and self.work <= _BUDGET:
                self.work += len(parts)
                reached = Polyhedron.where_nonpositive(nearly - values[list(term)])
                parts = uncovered(parts, [reached])
        return parts

    def term_at(self, part: Polyhedron, label: int) -> Term | None:
        """A short admissible term that reaches the law in the middle of `part`."""
        centre, radius = part.ball
        x = centre + radius / len(centre) * self.rng.uniform(-0.5, 0.5, len(centre))
        allowed = (self.law.pieces - self.law.values[label]) @ homogeneous(x) >= -2 * TOLERANCE
        while (term := self._shortest(allowed, label)) is not None:
            if not self._find_witnesses(term):
                return term
        return None

    def _shortest(self, allowed: np.ndarray, label: int) -> Term | None:
        """A greedy choice of allowed pieces that is admissible at every witness."""
        term = [] if label == HIGH else [label]
        while (pending := self.too_high[:, term].all(axis=1)).any():
            settles = (~self.too_high[pending]).sum(axis=0) * allowed
            if not settles.any():
                return None
            term.append(int(settles.argmax()))
        for piece in [k for k in term if k != label]:
            if not self.too_high[:, [k for k in term if k != piece]].all(axis=1).any():
                term.remove(piece)
        return tuple(sorted(term))

    def _find_witnesses(self, term: Term) -> bool:
        """Add points where the term exceeds the law. False if there are none."""
        law, known = self.law, len(self.too_high)
        self.work += len(self.capped) // 3
        for index in self.capped:
            if (label := law.labels[index]) not in term:
                margin = law.values[label] - law.pieces[list(term)]
                margin[:, -1] += 20 * TOLERANCE
                centre, radius = law.regions[index].cut(margin).ball
                if radius > TOLERANCE:
                    witness = self._above_law(centre[None], np.array([label]))
                    self.too_high = np.vstack([self.too_high, witness])
        return len(self.too_high) > known

    def _above_law(self, points: np.ndarray, labels: np.ndarray) -> np.ndarray:
        values = homogeneous(points) @ self.law.values.T
        own = values[np.arange(len(points)), labels]
        return values[:, : len(self.law.pieces)] > own[:, None] + 10 * TOLERANCE
