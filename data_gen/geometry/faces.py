"""The steps on a polyhedron's faces that are too small and too frequent for NumPy."""

import numpy as np
from numba import njit

from data_gen.geometry.simplex import REACH, maximise

THICKNESS = 1e-11
"""A facet is the part of a polyhedron within this distance of one of its planes."""


@njit(cache=True, error_model="numpy")
def from_functions(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Unit normals a and offsets b of the set where rows [x, 1] <= 0, and the row behind each.

    A function that keeps its sign all over the cube holds everywhere or nowhere. The first kind
    gets no face. The second gets two that contradict each other.
    """
    n, count, never = rows.shape[1] - 1, 0, -1
    a, b = np.zeros((len(rows) + 1, n)), np.empty(len(rows) + 1)
    sources = np.empty(len(rows) + 1, np.int64)
    for row in range(len(rows)):
        squares = 0.0
        for j in range(n):
            squares += rows[row, j] * rows[row, j]
        length = np.sqrt(squares)
        if length * REACH * (n + 1) <= abs(rows[row, n]):
            never = row if rows[row, n] > 0 else never
            continue
        for j in range(n):
            a[count, j] = rows[row, j] / length
        b[count], sources[count] = -rows[row, n] / length, row
        count += 1
    if never >= 0:
        for side in (1.0, -1.0):
            a[count, 0], b[count], sources[count] = side, -1.0, never
            count += 1
    return a[:count], b[:count], sources[:count]


@njit(cache=True)
def facet_excess(
    a: np.ndarray, b: np.ndarray, face: int, other_a: np.ndarray, other_b: np.ndarray
) -> float:
    """A proved bound on how far one facet of a x <= b reaches out of another polyhedron."""
    rows, n = a.shape
    facet_a, facet_b, x = np.empty((rows + 1, n)), np.empty(rows + 1), np.empty(n)
    for row in range(rows + 1):
        facet_b[row] = b[row] if row < rows else THICKNESS - b[face]
        for j in range(n):
            facet_a[row, j] = a[row, j] if row < rows else -a[face, j]
    excess = -np.inf
    for row in range(len(other_b)):
        excess = max(excess, maximise(facet_a, facet_b, other_a[row], x) - other_b[row])
    return excess


@njit(cache=True)
def largest_on_plane(functions: np.ndarray, normal: np.ndarray, offset: float) -> float:
    """A bound on the magnitude of all the affine functions where normal . x = offset."""
    n, largest = len(normal), 0.0
    for row in range(len(functions)):
        along = 0.0
        for j in range(n):
            along += functions[row, j] * normal[j]
        bound = abs(functions[row, n] + along * offset)
        for j in range(n):
            bound += REACH * abs(functions[row, j] - along * normal[j])
        largest = max(largest, bound if bound == bound else np.inf)
    return largest


@njit(cache=True)
def boxes_meet(boxes: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """A mask of the boxes [box, low or high, coordinate] that are not apart from one more."""
    meet = np.ones(len(boxes), np.bool_)
    for k in range(len(boxes)):
        for j in range(len(low)):
            if boxes[k, 0, j] > high[j] or boxes[k, 1, j] < low[j]:
                meet[k] = False
                break
    return meet
