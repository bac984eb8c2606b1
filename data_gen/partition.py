"""The check that a law's regions tile its domain, independent of the walk that found them."""

from dataclasses import dataclass

from data_gen.explicit import RESOLUTION
from data_gen.geometry.polyhedron import near
from data_gen.pwa import PwaLaw

VOLUME_TOLERANCE = 1e-6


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
    for index, region in enumerate(law.regions):
        if not region.has_interior:
            continue
        volume += region.volume
        overhang = max(overhang, law.domain.excess(region.vertices).max())
        for other in near(region, law.boxes[:index], -RESOLUTION):
            neighbour = law.regions[other]
            beyond_faces = region.vertices @ neighbour.a.T - neighbour.b
            if not (beyond_faces.min(axis=0) > -RESOLUTION).any():  # no face separates the two
                overlap = max(overlap, (region & neighbour).ball[1])
    return Partition(volume / law.domain.volume, overlap, float(overhang))
