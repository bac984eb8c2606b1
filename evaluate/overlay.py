"""The largest difference between two piecewise-affine laws, by overlaying their partitions."""

import numpy as np

from data_gen.geometry.polyhedron import near
from data_gen.pwa import PwaLaw


def overlay(
    scalar: PwaLaw, exact: PwaLaw, output: int, *, slack: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Proved bounds on +-(scalar - exact[output]) where two regions meet, and the maximisers.

    On each overlap the difference is affine, so its extremes are linear programs. `scalar` must
    have saturation as regions of its own. The exact regions are first grown by `slack`.
    """
    grown = [region.grown(slack) for region in exact.regions]
    boxes = np.array([region.bounds for region in grown]) if slack else exact.boxes
    bounds, points = [np.zeros(0)], [np.zeros((0, exact.domain.dimension))]
    signs = np.array([[1.0], [-1.0]])
    for cell, gain in zip(scalar.regions, scalar.gains[:, 0], strict=True):
        for index in near(cell, boxes):
            found, where = (cell & grown[index]).maximise(
                signs * (gain - exact.gains[index, output])
            )
            if found.min() > -np.inf:
                bounds.append(found)
                points.append(where)
    return np.concatenate(bounds), np.vstack(points)
