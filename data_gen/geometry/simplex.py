"""Small dense linear programs whose answers are bounds, whatever the solver did.

The problem is: maximise c.x subject to a x <= b and |x_j| <= REACH. For any multipliers y >= 0,

    c.x = y.(a x) + (c - a'y).x <= y.b + REACH |c - a'y|_1,

so a bound needs no trust in the solver (Neumaier and Shcherbina 2004). The dual simplex method
only proposes y. The bound is then recomputed from the data, with an allowance for the rounding of
that sum. Emptiness is claimed on the same terms: with c = 0, a negative bound is a contradiction.
"""

import numpy as np
from numba import njit

REACH = 16.0
"""Every polyhedron is understood as cut to the cube of this half-width."""

_FEASIBLE = 1e-12
_PIVOT = 1e-9
_EPSILON = 2.0**-52


@njit(cache=True)
def maximise(a: np.ndarray, b: np.ndarray, c: np.ndarray, x: np.ndarray) -> float:
    """An upper bound on c.x, or -inf if the set is proved empty. The maximiser is left in x."""
    bound, tight = _dual_simplex(a, b, c, x, 0.0)
    room = 1e-9
    while not tight and room < 1e-4:
        # Nearly parallel faces of a nearly empty set. A slightly larger set is better behaved.
        sound = True
        for row in range(len(b)):
            excess = -b[row]
            for j in range(len(x)):
                excess += a[row, j] * x[j]
            sound = sound and excess <= room
        wider, tight = _dual_simplex(a, b, c, x.copy() if sound else x, room)
        bound, room = min(bound, wider), 30 * room
    return bound


@njit(cache=True)
def _dual_simplex(a: np.ndarray, b: np.ndarray, c: np.ndarray, x: np.ndarray, room: float) -> tuple:
    """A bound for the set itself, by solving with `room` added to b; and whether it is tight."""
    rows, n = a.shape
    # The basis starts as the corner of the cube that c points to. -1 marks a face of the cube.
    basis, normals, offsets = np.full(n, -1), np.zeros((n, n)), np.full(n, REACH)
    aim, y, slope = np.empty(n), np.empty(n), np.empty(n)
    inverse, work = np.empty((n, n)), np.empty((n, n))
    size = 1e-30
    for j in range(n):
        size = max(size, abs(c[j]))
    for j in range(n):
        normals[j, j] = 1.0 if c[j] >= 0 else -1.0
        aim[j] = c[j] + normals[j, j] * size * 1e-13 * (1 + 0.618 * j)  # breaks ties, so no cycling
    bound, last = np.inf, -1
    for _ in range(50 + 30 * n + rows):
        if not _invert(normals, inverse, work):
            break
        for i in range(n):
            x[i], y[i] = 0.0, 0.0
            for j in range(n):
                x[i] += inverse[i, j] * offsets[j]
                y[i] += inverse[j, i] * aim[j]
        bound = min(bound, _dual_bound(a, b, c, basis, y, -1))
        entering, worst = -1, _FEASIBLE
        for row in range(rows):
            excess = -b[row] - room
            for j in range(n):
                excess += a[row, j] * x[j]
            if excess > worst:
                entering, worst = row, excess
        axis = -1
        for j in range(n):
            if entering < 0 and abs(x[j]) > REACH * (1 + 1e-9):
                axis = j
        if axis < 0 and (entering < 0 or (entering == last and worst < 1e-10)):
            reached = 0.0
            for j in range(n):
                reached += c[j] * x[j]
            return bound, bound - reached < 1e-7 * size
        last = entering
        side = 1.0 if x[axis] > 0 else -1.0
        leaving, ratio = -1, np.inf
        for i in range(n):
            slope[i] = side * inverse[axis, i] if entering < 0 else 0.0
            for j in range(n if entering >= 0 else 0):
                slope[i] += inverse[j, i] * a[entering, j]
            if slope[i] > _PIVOT and max(y[i], 0.0) / slope[i] < ratio:
                leaving, ratio = i, max(y[i], 0.0) / slope[i]
        if leaving < 0:  # the dual is unbounded along -slope
            for i in range(n):
                y[i], aim[i] = -slope[i], 0.0
            empty = _dual_bound(a, b, aim, basis, y, entering) < 0
            return -np.inf if empty else bound, empty
        if basis[leaving] == entering and entering >= 0:
            break  # only rounding makes a basic row look violated
        basis[leaving] = entering
        offsets[leaving] = b[entering] + room if entering >= 0 else REACH
        for j in range(n):
            normals[leaving, j] = a[entering, j] if entering >= 0 else side * (j == axis)
    return bound, False


@njit(cache=True)
def maximise_each(a: np.ndarray, b: np.ndarray, directions: np.ndarray) -> tuple:
    """`maximise` along each row of `directions`: the bounds and the maximisers."""
    bounds, points = np.empty(len(directions)), np.zeros(directions.shape)
    for k in range(len(directions)):
        empty = k > 0 and bounds[k - 1] == -np.inf
        bounds[k] = -np.inf if empty else maximise(a, b, directions[k], points[k])
    return bounds, points


@njit(cache=True)
def essential_rows(a: np.ndarray, b: np.ndarray, tolerance: float) -> np.ndarray:
    """A mask of rows that suffice: each of the others cuts off no more than `tolerance`."""
    rows, n = a.shape
    keep, relaxed = np.ones(rows, np.bool_), b.copy()
    x, axis, reach = np.empty(n), np.zeros(n), np.zeros(rows)
    for j in range(n):  # most rows miss the bounding box, and need no program of their own
        axis[j] = 1.0
        high = maximise(a, b, axis, x)
        axis[j] = -1.0
        low = -maximise(a, b, axis, x)
        axis[j] = 0.0
        if high == -np.inf or low == np.inf:
            return keep
        for row in range(rows):
            reach[row] += max(a[row, j] * low, a[row, j] * high)
    for row in range(rows):
        if reach[row] < b[row] - 1e-6:
            keep[row], relaxed[row] = False, np.inf
    for row in range(rows - 1, -1, -1):  # of equal rows, the first stays
        if keep[row]:
            relaxed[row] = np.inf
            keep[row] = maximise(a, relaxed, a[row], x) > b[row] + tolerance
            if keep[row]:
                relaxed[row] = b[row]
    return keep


@njit(cache=True)
def _dual_bound(
    a: np.ndarray, b: np.ndarray, c: np.ndarray, basis: np.ndarray, y: np.ndarray, extra: int
) -> float:
    """The module's inequality for multipliers max(y, 0) on the basis, and 1 on row `extra`."""
    n = len(c)
    bound = magnitude = 0.0
    for j in range(n + 1):  # the columns of [a, b]
        total = -c[j] if j < n else 0.0
        size = abs(total)
        for i in range(n + 1):
            row, weight = (basis[i], y[i]) if i < n else (extra, 1.0)
            if row >= 0 and weight > 0:
                term = weight * (a[row, j] if j < n else b[row])
                total += term
                size += abs(term)
        bound += REACH * abs(total) if j < n else total
        magnitude += REACH * size if j < n else size
    bound += (2 * n + 8) * _EPSILON * magnitude
    return bound if bound == bound else np.inf


@njit(cache=True)
def _invert(matrix: np.ndarray, inverse: np.ndarray, work: np.ndarray) -> bool:
    """Gauss-Jordan with row pivoting, in place of a LAPACK call that would cost more."""
    n = len(matrix)
    for i in range(n):
        for j in range(n):
            work[i, j], inverse[i, j] = matrix[i, j], i == j
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            if abs(work[i, k]) > abs(work[pivot, k]):
                pivot = i
        divisor = work[pivot, k]
        if not abs(divisor) > 1e-300:
            return False
        for j in range(n):
            work[pivot, j], work[k, j] = work[k, j], work[pivot, j] / divisor
            inverse[pivot, j], inverse[k, j] = inverse[k, j], inverse[pivot, j] / divisor
        for i in range(n):
            factor = work[i, k]
            for j in range(n if i != k else 0):
                work[i, j] -= factor * work[k, j]
                inverse[i, j] -= factor * inverse[k, j]
    return True
