"""Lossless simplification of one output of a law: shared gains, merged regions, no saturation.

Where the output sits on a limit it needs no gain of its own, as the final clip provides it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from data_gen.geometry.polyhedron import Polyhedron, bounding_boxes, near
from data_gen.pwa import PwaLaw

LOW, HIGH = -2, -1
"""The labels of saturated regions. They index the last two rows of `ScalarLaw.values`."""

TOLERANCE = 1e-7
"""Gains this close are one gain, and an overlap this thin is none."""

MERGEABLE_REGIONS = 3_000
"""An exact law with more takes minutes to merge, so that is done only if the spec asks for it."""


@dataclass(frozen=True, eq=False)
class ScalarLaw:
    """u = values[labels[r]] @ [x, 1] on regions[r]. `pieces` are the distinct unsaturated gains."""

    domain: Polyhedron
    regions: tuple[Polyhedron, ...]
    labels: np.ndarray
    pieces: np.ndarray

    @cached_property
    def values(self) -> np.ndarray:
        one = np.eye(self.domain.dimension + 1)[-1]
        return np.vstack([self.pieces, -one, one])

    @property
    def unsaturated_regions(self) -> int:
        return int((self.labels >= 0).sum())

    def as_law(self) -> PwaLaw:
        return PwaLaw(self.domain, self.regions, self.values[self.labels, None])


def simplify(law: PwaLaw) -> tuple[ScalarLaw, ...]:
    """Each output's law with as few regions as greedy merging finds."""
    return tuple(_merge(_label(law.split_at_saturation(k))) for k in range(law.outputs))


def _label(law: PwaLaw) -> ScalarLaw:
    one = np.eye(law.domain.dimension + 1)[-1]
    known, labels = np.array([-one, one]), []
    for gain in law.gains[:, 0]:
        same = np.flatnonzero(np.abs(known - gain).sum(axis=1) < TOLERANCE)
        labels.append(same[0] if same.size else len(known))
        if not same.size:
            known = np.vstack([known, gain])
    return ScalarLaw(law.domain, law.regions, np.array(labels) + LOW, known[2:])


def _merge(law: ScalarLaw) -> ScalarLaw:
    boxes = bounding_boxes(law.regions)
    merged = [
        (region, label)
        for label in np.unique(law.labels)
        for region in _merge_group(law, boxes, label)
    ]
    regions, labels = zip(*merged, strict=True)
    return ScalarLaw(law.domain, regions, np.array(labels), law.pieces)


def _merge_group(law: ScalarLaw, boxes: np.ndarray, label: int) -> list[Polyhedron]:
    """Fewer convex regions that cover those with this label, and none with another."""
    centres = np.array([region.ball[0] for region in law.regions])[law.labels != label]

    def union(members: list[int]) -> Polyhedron | None:
        envelope = _envelope([law.regions[k] for k in members]) & law.domain
        if (envelope.excess(centres) < 0).any():
            return None
        for other in near(envelope, boxes, -TOLERANCE):
            if law.labels[other] != label and (envelope & law.regions[other]).ball[1] > TOLERANCE:
                return None
        return envelope.reduced()

    waiting = [int(k) for k in np.flatnonzero(law.labels == label)]
    if len(waiting) > 1 and (whole := union(waiting)):
        return [whole]
    waiting.sort(key=lambda k: -law.regions[k].ball[1])
    group, result = set(waiting), []
    while waiting:
        members = [waiting.pop(0)]
        region, grew = law.regions[members[0]], True
        while grew:  # grow from the largest region left, by one neighbour at a time
            grew = False
            for other in group.intersection(near(region, boxes, TOLERANCE)).difference(members):
                if larger := union([*members, other]):
                    members.append(other)
                    region, grew = larger, True
        waiting = [k for k in waiting if k not in members]
        result.append(region)
    return _without_covered(result)


def _envelope(regions: list[Polyhedron]) -> Polyhedron:
    """The faces of any region that hold for all of them. It is their union if that is convex."""
    a, b = np.vstack([r.a for r in regions]), np.concatenate([r.b for r in regions])
    vertices = np.vstack([region.vertices for region in regions])
    holds = (vertices @ a.T - b).max(axis=0) < TOLERANCE
    return Polyhedron(a[holds], b[holds])


def _without_covered(regions: list[Polyhedron]) -> list[Polyhedron]:
    """Merged regions may overlap, so later ones can make an earlier one needless."""
    for region in list(regions):
        others = [other for other in regions if other is not region]
        if not uncovered([region], others):
            regions = others
    return regions


def uncovered(parts: list[Polyhedron], covers: list[Polyhedron]) -> list[Polyhedron]:
    """What is left of `parts` outside all of `covers`, without slivers."""
    for cover in covers:
        rest = []
        for part in parts:
            if (part & cover).ball[1] > TOLERANCE / 10:
                outside = part.minus(cover.grown(TOLERANCE))
                rest += [piece.reduced() for piece in outside if piece.ball[1] > TOLERANCE]
            else:
                rest.append(part)
        parts = rest
    return parts
