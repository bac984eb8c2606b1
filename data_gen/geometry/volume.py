"""Volumes of bounded polyhedra that have an interior."""

import numpy as np
from scipy.spatial import ConvexHull, QhullError

_ON_FACE = 1e-10


def by_hull(vertices: np.ndarray) -> float:
    """By Qhull, which copes with slivers. Its simplices grow factorially with the dimension."""
    # A sliver is round in the frame of its principal axes, which suits Qhull better.
    points, lengths, _ = np.linalg.svd(vertices - vertices.mean(axis=0), full_matrices=False)
    try:
        hull = ConvexHull(points)
    except QhullError:
        hull = ConvexHull(points, qhull_options="QJ")
    return float(hull.volume * lengths.prod())


def by_pyramids(a: np.ndarray, b: np.ndarray, vertices: np.ndarray) -> float:
    """The volume of a x <= b, with each face of each dimension measured once.

    A face is the union of the pyramids from one of its vertices to its own facets. A face is
    known by its vertices, as a bit mask. Qhull may give points in the middle of an edge as well.
    """
    slacks = b - vertices @ a.T
    planes = [
        int.from_bytes(np.packbits(on, bitorder="little"), "little") for on in slacks.T < _ON_FACE
    ]
    heights, known = slacks.tolist(), dict[tuple[int, int], float]()

    def measure(face: int, dimension: int, normals: np.ndarray) -> float:
        """`normals` are the parts of `a` that lie within the face."""
        if not dimension:
            return 1.0
        apex, total = face.bit_length() - 1, 0.0
        bases = {
            base: row
            for row, plane in enumerate(planes)
            if not plane >> apex & 1 and (base := face & plane).bit_count() >= dimension
        }
        for base, row in bases.items():
            if not (length := float(normals[row] @ normals[row]) ** 0.5):
                continue
            if (base, dimension) not in known:
                unit = normals[row] / length
                within = normals - (normals @ unit)[:, None] * unit
                known[base, dimension] = measure(base, dimension - 1, within)
            total += known[base, dimension] * heights[apex][row] / length
        return total / dimension

    return measure((1 << len(vertices)) - 1, a.shape[1], a)
