"""The largest difference between two piecewise-affine laws, by overlaying their partitions."""

import numpy as np

from conf.errors import SolverError
from data_gen.geometry.polyhedron import near
from data_gen.pwa import PwaLaw
from data_gen.solvers.explicit import sliver_allowance, thickened


def overlay(
    scalar: PwaLaw, exact: PwaLaw, output: int, *, slivers: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Proved bounds on +-(scalar - exact[output]) where two regions meet, and the maximisers.

    On each overlap the difference is affine, so its extremes are linear programs. `scalar` must
    have saturation as regions of its own. With `slivers`, the bounds also cover whatever the
    explicit solver stepped over between the exact regions.
    """
    exact = thickened(exact) if slivers else exact
    regions, boxes, gains = exact.regions, exact.boxes, exact.gains[:, output]
    allowance = sliver_allowance(gains) * slivers
    numbers = gains, scalar.gains, *(region.b for region in (*regions, *scalar.regions))
    if not all(np.isfinite(array).all() for array in numbers):
        raise SolverError("A law holds a NaN or an infinity, so nothing can be proved of it.")
    bounds, points = [np.zeros(0)], [np.zeros((0, exact.domain.dimension))]
    signs = np.array([[1.0], [-1.0]])
    for cell, gain in zip(scalar.regions, scalar.gains[:, 0], strict=True):
        for index in near(cell, boxes):
            found, where = (cell & regions[index]).maximise(signs * (gain - gains[index]))
            if not (found == -np.inf).any():
                bounds.append(found + allowance[index])
                points.append(where)
    return np.concatenate(bounds), np.vstack(points)
