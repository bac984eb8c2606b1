"""The largest difference between a tree of affine pieces and the exact law.

Each exact region is sent down the tree, and cut by every test that passes through it. On what
reaches a leaf both laws are affine up to the clip, so one linear program bounds the difference.
Cuts lose no point, and a part is dropped only if it is proved to miss a side of a test.
"""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numba import njit

from compress.tables.cells import scaled_tree
from compress.tables.table_law import TableLaw
from conf.errors import SolverError
from conf.execution.worker import side_by_side
from data_gen.geometry.simplex import maximise
from data_gen.pwa import PwaLaw
from data_gen.solvers.explicit import sliver_allowance, thickened
from data_gen.teacher import Teacher

_DOUBLES = 1e-12
"""Of the sum of a row's terms' sizes: ample for the rounding of doubles outside the programs."""


class Peaks(NamedTuple):
    """For parts of exact regions: the bound, its scaled point, its output, and the tree's piece."""

    bounds: np.ndarray
    points: np.ndarray
    outputs: np.ndarray
    pieces: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Peaks"]) -> "Peaks":
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))


@lru_cache(1)
def tree_overlay(law: TableLaw, exact: PwaLaw, teacher: Teacher, outputs: range) -> Peaks:
    """Proved bounds on |unrounded law - exact|, in the inputs' units, for outputs of one tree.

    They cover whatever the explicit solver stepped over between the regions.
    """
    tests, children, gains = scaled_tree(law, teacher, outputs)
    regions = thickened(exact).regions
    if not all(np.isfinite(x).all() for x in (tests, gains, exact.gains, *(r.b for r in regions))):
        raise SolverError("A law holds a NaN or an infinity, so nothing can be proved of it.")
    # An aim is an output's error in one direction: first all too high, then all too low.
    aims = np.ascontiguousarray(np.concatenate([gains, -gains], axis=1))
    aims[..., -1] += _DOUBLES * np.abs(aims).sum(axis=-1)
    chosen, units = np.tile(outputs, 2), np.tile(teacher.inputs.half_range[outputs], 2)

    def search(indices: range) -> Peaks:
        found, room = [], len(tests) + 1  # a leaf for each, as no node has two parents
        for index in indices:
            own = exact.gains[index, outputs]
            own = np.vstack([own, -own])
            own[:, -1] -= sliver_allowance(own)
            bounds, points = np.empty(room), np.empty((room, exact.domain.dimension))
            marks, region = np.empty((room, 2), np.int64), regions[index]
            count = _descend(
                region.a, region.b, tests, children, aims, own, units, bounds, points, marks
            )
            aim, piece = marks[:count].T.copy()
            found.append(Peaks(bounds[:count].copy(), points[:count].copy(), chosen[aim], piece))
        return Peaks.joined(found)

    if len(regions) < 500:
        return search(range(len(regions)))
    return Peaks.joined(side_by_side([partial(search, range(k, len(regions), 2)) for k in (0, 1)]))


@njit(cache=True)
def _descend(
    faces: np.ndarray,
    offsets: np.ndarray,
    tests: np.ndarray,
    children: np.ndarray,
    aims: np.ndarray,
    exact: np.ndarray,
    units: np.ndarray,
    bounds: np.ndarray,
    points: np.ndarray,
    marks: np.ndarray,
) -> int:
    """Fill a row of the last three for each leaf that the region may reach. Returns how many."""
    own, n = faces.shape
    nodes = len(tests)
    a, b = np.empty((own + nodes + 1, n)), np.empty(own + nodes + 1)
    for row in range(own):
        b[row] = offsets[row]
        for j in range(n):
            a[row, j] = faces[row, j]
    # Each entry is a node, the rows that bound its part, and the test and side that cut it off.
    stack, waiting, count, x = np.zeros((nodes + 2, 4), np.int64), 1, 0, np.zeros(n)
    stack[0, 1] = own
    while waiting:
        waiting -= 1
        at, rows, cut, side = stack[waiting]
        if side:
            b[rows] = side * tests[cut, n]
            for j in range(n):
                a[rows, j] = -side * tests[cut, j]
            rows += 1
        if at >= nodes:
            bounds[count], marks[count, 1] = -np.inf, at - nodes
            for aim in range(len(exact)):
                bound = units[aim] * excess_over(a, b, rows, aims[at - nodes, aim], exact[aim], x)
                if bound > bounds[count]:
                    bounds[count], marks[count, 0] = bound, aim
                    for j in range(n):
                        points[count, j] = x[j]
            count += bounds[count] > -np.inf
            continue
        below = maximise(a[:rows], b[:rows], -tests[at, :n], x) - tests[at, n] >= 0
        above = maximise(a[:rows], b[:rows], tests[at, :n].copy(), x) + tests[at, n] >= 0
        for branch in range(2):
            if above if branch else below:
                stack[waiting, 0], stack[waiting, 1] = children[at, branch], rows
                stack[waiting, 2], stack[waiting, 3] = at, (2 * branch - 1) * (above and below)
                waiting += 1
    return count


@njit(cache=True)
def excess_over(
    a: np.ndarray, b: np.ndarray, rows: int, piece: np.ndarray, exact: np.ndarray, x: np.ndarray
) -> float:
    """Bound min(piece, 1) - exact over the first rows of a x <= b. The maximiser is left in x.

    That is the error upwards. The clip at -1 can only make it zero.
    """
    n = len(x)
    bound = maximise(a[:rows], b[:rows], piece[:n] - exact[:n], x) + piece[n] - exact[n]
    value, length = piece[n], 1e-30
    for j in range(n):
        value, length = value + piece[j] * x[j], length + piece[j] ** 2
    if bound == -np.inf or value <= 1:
        return bound
    length, other = np.sqrt(length), np.zeros(n)
    b[rows] = (1 - piece[n]) / length
    for j in range(n):
        a[rows, j] = piece[j] / length
    free = maximise(a[: rows + 1], b[: rows + 1], piece[:n] - exact[:n], x) + piece[n] - exact[n]
    b[rows] = -b[rows]
    for j in range(n):
        a[rows, j] = -a[rows, j]
    clipped = maximise(a[: rows + 1], b[: rows + 1], -exact[:n], other) + 1 - exact[n]
    if clipped > free:
        for j in range(n):
            x[j] = other[j]
    return min(bound, max(free, clipped))
