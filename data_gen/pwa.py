"""Piecewise-affine laws. The exact MPC and the trained network both become one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from data_gen.geometry.polyhedron import Polyhedron, bounding_boxes, homogeneous


@dataclass(frozen=True, eq=False)
class PwaLaw:
    """u = clip(gains[r] @ [x, 1], -1, 1) for x in regions[r]. Both x and u are scaled.

    The regions cover the convex `domain`. Where two overlap, they give the same u.
    """

    domain: Polyhedron
    regions: tuple[Polyhedron, ...]
    gains: np.ndarray

    @property
    def outputs(self) -> int:
        return self.gains.shape[1]

    @cached_property
    def boxes(self) -> np.ndarray:
        return bounding_boxes(self.regions)

    def locate(self, points: np.ndarray) -> np.ndarray:
        """The region that holds each point or, outside them all, the one it violates least."""
        best, least = np.zeros(len(points), int), np.full(len(points), np.inf)
        searching = np.arange(len(points))
        for index, region in enumerate(self.regions):
            excess = region.excess(points[searching])
            closer = excess < least[searching]
            best[searching[closer]], least[searching[closer]] = index, excess[closer]
            searching = searching[excess > 0]
        return best

    def __call__(self, points: np.ndarray) -> np.ndarray:
        unclipped = np.einsum("pij,pj->pi", self.gains[self.locate(points)], homogeneous(points))
        return np.clip(unclipped, -1, 1)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {
            "domain": self.domain.rows,
            "faces": np.vstack([region.rows for region in self.regions]),
            "faces_per_region": np.array([len(region.b) for region in self.regions]),
            "gains": self.gains,
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "PwaLaw":
        faces = np.split(arrays["faces"], np.cumsum(arrays["faces_per_region"])[:-1])
        if len(faces) != len(arrays["gains"]):
            raise ValueError("the numbers of regions and of gains differ")
        domain, *regions = (
            Polyhedron(np.ascontiguousarray(rows[:, :-1]), -rows[:, -1])
            for rows in (arrays["domain"], *faces)
        )
        return cls(domain, tuple(regions), arrays["gains"])

    @classmethod
    def of(cls, domain: Polyhedron, parts: Sequence[tuple[Polyhedron, np.ndarray]]) -> "PwaLaw":
        """The law made of (region, gain) pairs."""
        regions, gains = zip(*parts, strict=True)
        return cls(domain, regions, np.array(gains).reshape(len(parts), -1, domain.dimension + 1))

    def restricted(self, lift: np.ndarray, domain: Polyhedron) -> "PwaLaw":
        """The law of y on `domain`, where [x, 1] = lift [y, 1]. Only empty regions are dropped."""
        parts = [
            (domain.cut(region.grown(1e-12).rows @ lift), gain @ lift)
            for region, gain in zip(self.regions, self.gains, strict=True)
        ]
        return PwaLaw.of(
            domain, [(part.reduced(), gain) for part, gain in parts if not part.is_empty()]
        )

    def split_at_saturation(self, output: int) -> "PwaLaw":
        """One output's law, on regions where it is either affine or the constant -1 or 1."""
        one = np.eye(self.domain.dimension + 1)[-1]
        parts = []
        for region, gain in zip(self.regions, self.gains[:, output], strict=True):
            highest, minus_lowest = region.upper(np.array([gain, -gain]))
            if np.abs(gain[:-1]).max() < 1e-9 and abs(gain[-1]) > 1 - 1e-9:
                parts.append((region, np.sign(gain[-1]) * one))
            elif max(highest, minus_lowest) < 1 + 1e-8:
                parts.append((region, gain))
            else:
                between = region.cut(np.array([gain - one, -gain - one]))
                cuts = (
                    (region.cut(one - gain), one),
                    (region.cut(gain + one), -one),
                    (between, gain),
                )
                parts += [(part.reduced(), law) for part, law in cuts if part.has_interior]
        return PwaLaw.of(self.domain, parts)
