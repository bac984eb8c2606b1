"""Bounded convex polyhedra.

Throughout the project an affine function of x is a row that multiplies [x, 1].
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import HalfspaceIntersection, QhullError

from conf.errors import SolverError
from data_gen.geometry import faces, simplex, volume

FLAT = 1e-9
"""A polyhedron whose inscribed ball is smaller than this has no interior worth the name."""

_MOST_FOR_HULL = 6
"""In more dimensions, one volume can take Qhull minutes."""


def homogeneous(points: np.ndarray) -> np.ndarray:
    """[x, 1] for a point, or for one point per row."""
    return np.concatenate([points, np.ones((*np.shape(points)[:-1], 1), points.dtype)], axis=-1)


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """The points with a x <= b. Rows of `a` have unit length, so slacks are distances."""

    a: np.ndarray
    b: np.ndarray

    @classmethod
    def where_nonpositive(cls, rows: np.ndarray) -> "Polyhedron":
        """The points at which each of the affine functions is at most zero."""
        a, b, _ = faces.from_functions(np.ascontiguousarray(rows, dtype=float))
        return cls(a, b)

    @classmethod
    def box(cls, low: np.ndarray, high: np.ndarray) -> "Polyhedron":
        axes = np.eye(len(low))
        return cls(np.vstack([axes, -axes]), np.concatenate([high, -low]).astype(float))

    @classmethod
    def cube(cls, dimension: int) -> "Polyhedron":
        """[-1, 1] in each coordinate."""
        return cls.box(-np.ones(dimension), np.ones(dimension))

    @property
    def dimension(self) -> int:
        return self.a.shape[1]

    @property
    def rows(self) -> np.ndarray:
        """The affine functions that are at most zero inside."""
        return np.column_stack([self.a, -self.b])

    def __and__(self, other: "Polyhedron") -> "Polyhedron":
        return Polyhedron(np.concatenate([self.a, other.a]), np.concatenate([self.b, other.b]))

    def cut(self, rows: np.ndarray) -> "Polyhedron":
        """The part where one or more further affine functions are at most zero."""
        return self & Polyhedron.where_nonpositive(np.atleast_2d(rows))

    def grown(self, distance: float) -> "Polyhedron":
        """Every face moved outwards."""
        return Polyhedron(self.a, self.b + distance)

    def excess(self, points: np.ndarray) -> np.ndarray:
        """How far each point lies beyond the face it violates most. Negative inside."""
        return (points @ self.a.T - self.b).max(axis=-1, initial=-np.inf)

    def maximise(self, functions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A proved upper bound on each affine function, and the point where it is reached.

        The bounds are -inf if the polyhedron is proved empty.
        """
        directions = np.ascontiguousarray(functions[:, :-1], dtype=float)
        bounds, points = simplex.maximise_each(self.a, self.b, directions)
        return bounds + functions[:, -1], points

    def upper(self, functions: np.ndarray) -> np.ndarray:
        """The bounds of `maximise` alone."""
        return self.maximise(functions)[0]

    def is_empty(self) -> bool:
        """True only if that is proved."""
        return bool(self.upper(np.ones((1, self.dimension + 1)))[0] == -np.inf)

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The low and high corners of the bounding box."""
        axes = np.eye(self.dimension, self.dimension + 1)
        return -self.upper(-axes), self.upper(axes)

    @cached_property
    def ball(self) -> tuple[np.ndarray, float]:
        """The centre and radius of the largest ball inside. The radius is negative if empty."""
        lifted, up = np.ones((len(self.b), self.dimension + 1)), np.zeros((1, self.dimension + 1))
        lifted[:, :-1], up[0, -1] = self.a, 1
        radius, point = simplex.maximise_each(lifted, self.b, up)
        return point[0, :-1], float(radius[0])

    @property
    def has_interior(self) -> bool:
        return self.ball[1] > FLAT

    def essential(self) -> np.ndarray:
        """A mask of the rows that cut something off."""
        return simplex.essential_rows(self.a, self.b, 1e-11)

    def reduced(self, within: "Polyhedron | None" = None) -> "Polyhedron":
        """Without the rows that cut nothing off (`within` another). Rounding only enlarges it."""
        whole = within & self if within else self
        keep = whole.essential()[len(whole.b) - len(self.b) :]
        return Polyhedron(self.a[keep], self.b[keep])

    def minus(self, other: "Polyhedron") -> Iterator["Polyhedron"]:
        """Polyhedra without common interior that cover what lies outside `other`."""
        rest = self
        for row in other.rows[self.upper(other.rows) > 0]:
            yield rest.cut(-row)
            rest = rest.cut(row)

    @cached_property
    def vertices(self) -> np.ndarray:
        """One vertex per row, by Qhull. The polyhedron must have an interior."""
        if self.dimension == 1:
            return np.array(self.bounds)
        for options in None, "QJ":  # the second nudges nearly coincident faces apart
            with suppress(QhullError):
                found = HalfspaceIntersection(self.rows, self.ball[0], qhull_options=options)
                return found.intersections
        raise SolverError("a region is too thin for its vertices to be found")

    @cached_property
    def volume(self) -> float:
        if self.dimension == 1:
            return float(np.ptp(self.vertices))
        if self.dimension <= _MOST_FOR_HULL:
            return volume.by_hull(self.vertices)
        return volume.by_pyramids(self.a, self.b, self.vertices)


def bounding_boxes(polyhedra: "list[Polyhedron] | tuple[Polyhedron, ...]") -> np.ndarray:
    """[polyhedron, low or high, coordinate], for `near`."""
    return np.array([polyhedron.bounds for polyhedron in polyhedra])


def near(polyhedron: Polyhedron, boxes: np.ndarray, distance: float = 0.0) -> np.ndarray:
    """The indices of the boxes that come within `distance` of the polyhedron's own."""
    low, high = polyhedron.bounds
    return np.flatnonzero(faces.boxes_meet(boxes, low - distance, high + distance))
