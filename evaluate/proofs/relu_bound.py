"""The largest difference between a ReLU layer and the exact law, by branch and bound.

On a part of an exact region, a unit whose hinge misses the part is affine. Any other lies between
two parallel planes. So one linear program bounds the difference there, and a part whose bound is
above the worst error seen is cut along the hinge that leaves the most doubt. Cuts lose no point and
only parts that are proved empty are dropped, so the largest bound of any last part holds for all.
"""

from functools import partial

import numpy as np
from numba import njit

from compress.networks.relu import Relus
from conf.display.progress import Report, silent
from conf.errors import SolverError
from conf.execution.worker import side_by_side
from data_gen.geometry.polyhedron import homogeneous
from data_gen.geometry.simplex import maximise
from data_gen.pwa import PwaLaw
from data_gen.solvers.explicit import sliver_allowance, thickened

_GAP = 0.002
"""A part is not cut further for the sake of this share of the error."""

_DOUBLES = 1e-11
"""Of the sum of all terms' sizes: ample for the rounding of doubles outside the programs."""


def relu_overlay(
    network: Relus,
    exact: PwaLaw,
    units: np.ndarray,
    report: Report = silent,
    *,
    tight_from: float = np.inf,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each exact region: a proved bound on |network - exact|, its scaled point and its output.

    Each output's error is multiplied by its entry of `units`. The bounds cover whatever the
    explicit solver stepped over between the regions. Only the largest of them are tight, and those
    above `tight_from`.
    """
    regions = thickened(exact).regions
    _ = thickened(exact).boxes  # before the work is shared out
    numbers = network.hinges, network.gains, network.direct, exact.gains, *(r.b for r in regions)
    if not all(np.isfinite(array).all() for array in numbers):
        raise SolverError("A law holds a NaN or an infinity, so nothing can be proved of it.")
    centres = np.array([region.ball[0] for region in exact.regions])
    targets = np.einsum("rij,rj->ri", exact.gains, homogeneous(centres))
    scale = units.max()  # the programs' unknowns, the error among them, must stay within `REACH`
    seen = np.abs(network(centres) - targets) * units / scale
    order = np.argsort(-seen.max(axis=1), kind="stable")  # the worst first, to prune the rest
    search = partial(_search, network, exact, units / scale, float(seen.max()), tight_from / scale)
    shares = [partial(search, order[::2], report), partial(search, order[1::2], silent)]
    found = side_by_side(shares) if len(order) > 500 else [share() for share in shares]
    bounds, points, outputs = (np.concatenate(part) for part in zip(*found, strict=True))
    return bounds * scale, points, outputs


def _search(
    network: Relus,
    exact: PwaLaw,
    units: np.ndarray,
    worst: float,
    tight_from: float,
    indices: np.ndarray,
    report: Report,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """An aim is an output's error in one direction: first all too high, then all too low."""
    count, thick, hinges = len(units), thickened(exact), np.ascontiguousarray(network.hinges)
    signed = np.vstack([np.diag(units), -np.diag(units)])
    gains, direct, limits = signed @ network.gains, signed @ network.direct, np.tile(units, 2)
    size = np.abs(gains) @ np.abs(hinges).sum(axis=1) + np.abs(direct).sum(axis=1)
    bounds, aims = np.zeros(len(indices)), np.zeros(len(indices), int)
    points = np.zeros((len(indices), exact.domain.dimension))
    for k, index in enumerate(indices):
        region, law = thick.regions[index], signed @ exact.gains[index]
        law[:, -1] -= sliver_allowance(exact.gains[index]).max() * limits + _DOUBLES * size
        aim = gains, direct - law, np.outer(limits, np.eye(law.shape[1])[-1]) - law
        bounds[k], aims[k], worst = _bound(
            region.a, region.b, thick.boxes[index], hinges, *aim, min(worst, tight_from), points[k]
        )
        if not k % 200:
            report(f"bounding the error, {k / len(indices):.0%} done")
    return bounds, points, aims % count


@njit(cache=True)
def _bound(
    faces: np.ndarray,
    offsets: np.ndarray,
    box: np.ndarray,
    hinges: np.ndarray,
    gains: np.ndarray,
    direct: np.ndarray,
    ceiling: np.ndarray,
    worst: float,
    point: np.ndarray,
) -> tuple:
    """Bound min(gains max(hinges x, 0) + direct x, ceiling x) over a region, for every aim.

    The ceiling is the clip. The clip on the other side can only make this direction's error zero.
    Returns the bound, its aim, and the worst error seen so far; its point is left in `point`.
    """
    own, n = faces.shape
    size, aims = len(hinges), len(gains)
    # The unknowns are x and the error. Row `own + depth` is a cut, and two rows follow the last.
    a, b = np.zeros((own + size + 3, n + 1)), np.zeros(own + size + 3)
    for row in range(own):
        b[row] = offsets[row]
        for j in range(n):
            a[row, j] = faces[row, j]
    plain = np.zeros((own + size + 1, n))
    ends = np.zeros((size + 1, size, 2))
    live = np.ones((size + 1, aims), np.bool_)
    cut, taken = np.zeros(size + 1, np.int64), np.zeros(size + 1, np.int64)
    for k in range(size):
        for side in range(2):
            ends[0, k, side] = hinges[k, n]
            for j in range(n):
                ends[0, k, side] += hinges[k, j] * box[side if hinges[k, j] > 0 else 1 - side, j]
    best, best_aim, depth, x, up = 0.0, 0, 0, np.zeros(n + 1), np.zeros(n + 1)
    up[n] = 1.0
    while depth >= 0:
        rows, reach = own + depth, ends[depth]
        if not taken[depth]:
            cut[depth] = -1
            for tight in range(2):  # the ranges that were inherited often suffice
                if tight and not _tighten(a, b, rows, plain, hinges, reach):
                    cut[depth] = -1
                    break
                cut[depth], doubt = -1, 0.0
                for aim in range(aims):
                    if not live[depth, aim]:
                        continue
                    unit, gap = _relax(hinges, reach, gains[aim], direct[aim], a[rows], b[rows:])
                    b[rows + 1], a[rows + 1, n] = ceiling[aim, n], 1.0
                    for j in range(n):
                        a[rows + 1, j] = -ceiling[aim, j]
                    bound = maximise(a[: rows + 2], b[: rows + 2], up, x)
                    if bound > worst:
                        seen = _error(x, hinges, gains[aim], direct[aim], ceiling[aim])
                        worst = max(worst, min(seen, bound))
                    if unit < 0 or bound <= worst * (1 + _GAP):
                        live[depth, aim] = False
                        if bound > best:
                            best, best_aim = bound, aim
                            for j in range(n):
                                point[j] = x[j]
                    elif gap >= doubt:
                        cut[depth], doubt = unit, gap
                if cut[depth] < 0:
                    break
        if cut[depth] < 0 or taken[depth] == 2:
            depth -= 1
            continue
        unit, sides = cut[depth], taken[depth]
        sign = 1.0 - 2 * sides  # first where the unit is off, then where it is on
        a[rows, n], b[rows] = 0.0, -sign * hinges[unit, n]
        for j in range(n):
            a[rows, j] = sign * hinges[unit, j]
        for k in range(size):
            ends[depth + 1, k, 0], ends[depth + 1, k, 1] = reach[k, 0], reach[k, 1]
        for aim in range(aims):
            live[depth + 1, aim] = live[depth, aim]
        ends[depth + 1, unit, 1 - sides] = 0.0
        taken[depth], taken[depth + 1], depth = sides + 1, 0, depth + 1
    return best, best_aim, worst


@njit(cache=True)
def _tighten(
    a: np.ndarray, b: np.ndarray, rows: int, plain: np.ndarray, hinges: np.ndarray, ends: np.ndarray
) -> bool:
    """Narrow the ranges of the units in doubt. False if the part is proved empty."""
    n = plain.shape[1]
    for row in range(rows):
        for j in range(n):
            plain[row, j] = a[row, j]
    x, direction = np.zeros(n), np.zeros(n)
    for k in range(len(hinges)):
        for side in range(2):
            if ends[k, 0] >= 0 or ends[k, 1] <= 0:
                break
            sign = 2.0 * side - 1
            for j in range(n):
                direction[j] = sign * hinges[k, j]
            reach = maximise(plain[:rows], b[:rows], direction, x)
            if reach == -np.inf:
                return False
            ends[k, side] = sign * min(sign * ends[k, side], reach + sign * hinges[k, n])
    return True


@njit(cache=True)
def _relax(
    hinges: np.ndarray,
    ends: np.ndarray,
    gains: np.ndarray,
    direct: np.ndarray,
    row: np.ndarray,
    offset: np.ndarray,
) -> tuple:
    """Write that the error is under a plane. Returns the unit that loosens it most, and how much.

    For y in [low, high] around zero, max(y, 0) lies between s y and s (y - low), where s is the
    chord's slope. The unit is -1 if the plane is exact.
    """
    n, loosest, most = len(row) - 1, -1, 0.0
    row[n], offset[0] = 1.0, direct[n]
    for j in range(n):
        row[j] = -direct[j]
    for k in range(len(hinges)):
        low, high = ends[k, 0], ends[k, 1]
        if high <= 0:
            continue
        slope = gains[k] * (high / (high - low) if low < 0 else 1.0)
        gap = -slope * min(low, 0.0)
        offset[0] += slope * hinges[k, n] + max(gap, 0.0)
        for j in range(n):
            row[j] -= slope * hinges[k, j]
        if abs(gap) > most:
            loosest, most = k, abs(gap)
    return loosest, most


@njit(cache=True)
def _error(
    x: np.ndarray, hinges: np.ndarray, gains: np.ndarray, direct: np.ndarray, ceiling: np.ndarray
) -> float:
    n = len(x) - 1
    error, most = direct[n], ceiling[n]
    for j in range(n):
        error, most = error + direct[j] * x[j], most + ceiling[j] * x[j]
    for k in range(len(hinges)):
        y = hinges[k, n]
        for j in range(n):
            y += hinges[k, j] * x[j]
        error += gains[k] * max(y, 0.0)
    return min(error, most)
