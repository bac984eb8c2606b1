"""The check that a law's regions tile its domain, independent of the walk that found them."""

from dataclasses import dataclass

import numpy as np

from data_gen.geometry.polyhedron import homogeneous, near
from data_gen.pwa import PwaLaw
from data_gen.solvers.explicit import RESOLUTION

VOLUME_TOLERANCE = 1e-6

_BATCH = 50_000
"""Distances of a vertex from a face that are held at once."""


@dataclass(frozen=True)
class Partition:
    """`coverage` is the regions' volume over the domain's. Lengths are in scaled coordinates."""

    coverage: float
    overlap: float
    """The radius of the largest ball in two regions at once."""
    overhang: float
    """How far a region reaches out of the domain."""

    @property
    def is_tiling(self) -> bool:
        disjoint = max(self.overlap, self.overhang) <= 10 * RESOLUTION
        return disjoint and abs(self.coverage - 1) <= VOLUME_TOLERANCE


def measure_partition(law: PwaLaw) -> Partition:
    """Regions that lie in the domain, do not overlap, and add up to its volume cover it."""
    overlap = overhang = volume = 0.0
    most = max(len(region.b) for region in law.regions)
    faces = np.array([np.resize(r.rows, (most, r.dimension + 1)) for r in law.regions])
    for index, region in enumerate(law.regions):
        if not region.has_interior:
            continue
        volume += region.volume
        overhang = max(overhang, law.domain.excess(region.vertices).max())
        nearby, corners = near(region, law.boxes[:index], -RESOLUTION), homogeneous(region.vertices)
        for batch in np.array_split(nearby, len(nearby) * most * len(corners) // _BATCH + 1):
            # Most neighbours have a face with all of this region's vertices beyond it.
            beyond = (faces[batch] @ corners.T).min(axis=2) > -RESOLUTION
            for other in batch[~beyond.any(axis=1)]:
                overlap = max(overlap, (region & law.regions[other]).ball[1])
    return Partition(volume / law.domain.volume, overlap, float(overhang))
