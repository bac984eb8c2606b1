"""The largest difference between a deep integer network and the exact law, by branch and bound.

On a part of an exact region, every value in the network is an affine function of the state, plus
unknowns in [-1, 1]: one for each unit before it. A unit's unknown covers its rounding, and the gap
between its clip and a chord. So one linear program bounds the difference on the part, for the
integers themselves. A part whose bound is above the worst error seen is cut along the kink that
leaves the most doubt. Cuts lose no point and only parts that are proved empty are dropped, so the
largest bound of any last part holds for all.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numba import njit

from compress.networks.network_law import UNIT_MAX
from compress.networks.perceptron import Perceptron
from conf.errors import SolverError, TooLargeError
from conf.execution.worker import side_by_side
from data_gen.geometry.polyhedron import Polyhedron, homogeneous
from data_gen.geometry.simplex import REACH, maximise
from data_gen.pwa import PwaLaw
from data_gen.solvers.explicit import sliver_allowance, thickened
from evaluate.proofs.tree_bound import excess_over

MOST_WORK = 4e6
"""Parts times units, for each half of the regions: some 15 seconds."""

_LEAST_WORK = 50
"""A part of a network with fewer units takes as long as one with this many."""

_GAP = 0.002
"""A part is not cut further for the sake of this share of the error."""

_DOUBLES = 1e-11
"""Of the sum of all terms' sizes: ample for the rounding of doubles outside the programs."""

_Peaks = tuple[np.ndarray, np.ndarray, np.ndarray]


def deep_overlay(
    network: Perceptron, exact: PwaLaw, units: np.ndarray, most_work: float = MOST_WORK
) -> _Peaks:
    """For each exact region: a proved bound on |network - exact|, its scaled point and its output.

    The network's hidden units are codes, each rounded by up to a half before its clip to
    [0, UNIT_MAX]. Its outputs are not rounded, and their errors are multiplied by `units`. Only the
    largest bounds are tight. Raises TooLargeError if the proof takes more than `most_work`.
    """
    regions = thickened(exact).regions
    numbers = *network.layers, exact.gains, *(region.b for region in regions)
    if not all(np.isfinite(array).all() for array in numbers):
        raise SolverError("A law holds a NaN or an infinity, so nothing can be proved of it.")
    centres = np.array([region.ball[0] for region in exact.regions])
    targets = np.einsum("rij,rj->ri", exact.gains, homogeneous(centres))
    seen = (np.abs(network(centres) - targets) * units).max(axis=1)
    order = np.argsort(-seen, kind="stable")  # the worst first, to prune the rest

    def half(indices: np.ndarray) -> _Peaks | None:
        search = _Search(network, units, seen.max(), most_work / max(network.size, _LEAST_WORK))
        found = [search.bound(regions[k], exact.gains[k]) for k in indices]
        bounds, points, outputs = map(np.array, zip(*found, strict=True))
        return (bounds, points, outputs) if search.parts_left > 0 else None

    halves = [partial(half, order[k::2]) for k in range(min(len(order), 2))]
    found = side_by_side(halves) if len(order) > 500 else [each() for each in halves]
    if len(proved := [each for each in found if each]) < len(halves):
        raise TooLargeError("The network has too many kinks for a proof in good time.")
    bounds, points, outputs = map(np.concatenate, zip(*proved, strict=True))
    return bounds, points, outputs


class _Search:
    """No part is cut unless its bound is above `worst`, an error that is known to be reached."""

    def __init__(self, network: Perceptron, units: np.ndarray, worst: float, parts: float) -> None:
        self._units, self._worst, self.parts_left = units, worst, parts
        self._widths = widths = np.array(network.widths)
        self._layers = np.zeros((len(network.layers), widths[1:].max(), widths[:-1].max() + 1))
        for padded, rows in zip(self._layers, network.layers, strict=True):
            padded[: len(rows), : rows.shape[1]] = rows
        self._forms = np.zeros((2, widths.max(), widths[0] + network.size + 2))
        self._kinks = np.zeros((network.size, widths[0] + 2))

    def bound(self, region: Polyhedron, gains: np.ndarray) -> tuple[float, np.ndarray, int]:
        """With its point and its output. It means nothing once no parts are left."""
        best, waiting = (0.0, np.zeros(region.dimension), 0), [region]
        allowances = sliver_allowance(gains)
        while waiting and self.parts_left > 0:
            part, kink = waiting.pop(), None
            self.parts_left -= 1
            for output, bound, point, loosest in self._errors(part, gains, allowances):
                if loosest is not None and bound > self._worst * (1 + _GAP):
                    kink = loosest
                elif bound > best[0]:
                    best, self._worst = (bound, point, output), max(self._worst, bound / (1 + _GAP))
            if kink is not None:
                waiting += [part.cut(kink), part.cut(-kink)]
        return best

    def _errors(
        self, part: Polyhedron, gains: np.ndarray, allowances: np.ndarray
    ) -> Iterator[tuple[int, float, np.ndarray, np.ndarray | None]]:
        """For each output, upwards and downwards: a bound, its point, and a kink worth a cut."""
        n, forms, kinks = part.dimension, self._forms, self._kinks
        if not _enclose(part.a, part.b, self._layers, self._widths, forms, kinks, np.zeros((4, n))):
            return
        a, b = np.vstack([part.a, np.zeros(n)]), np.append(part.b, 0)
        for output, unit in enumerate(self._units):
            form = forms[len(self._layers) % 2, output]
            doubts = np.abs(form[n + 1 : -1])
            loosest = np.where(kinks[:, -1], doubts, -1).argmax()
            kink = kinks[loosest, :-1].copy() if kinks[loosest, -1] else None
            spread = doubts.sum() + _DOUBLES * form[-1]
            for sign in 1, -1:
                piece, point = sign * form[: n + 1], np.zeros(n)
                piece[n] += spread
                bound = unit * excess_over(a, b, len(part.b), piece, sign * gains[output], point)
                self._worst = max(self._worst, bound - 2 * unit * spread)
                yield output, bound + unit * allowances[output], point, kink


@njit(cache=True)
def _enclose(
    a: np.ndarray,
    b: np.ndarray,
    layers: np.ndarray,
    widths: np.ndarray,
    forms: np.ndarray,
    kinks: np.ndarray,
    vectors: np.ndarray,
) -> bool:
    """Run the network on all of a x <= b. False if that is proved empty.

    A form multiplies [x, 1, the unknowns], and its last entry bounds its terms' sizes. The outputs'
    are left in forms[len(layers) % 2]. A unit's row of `kinks` is a plane along its kink, and then
    1 if a cut there would help, else 0.
    """
    n, length, unit = a.shape[1], forms.shape[2], 0
    box, x, direction = vectors[:2], vectors[2], vectors[3]
    for j in range(n):
        for side in range(2):
            for other in range(n):
                direction[other] = (2.0 * side - 1) * (other == j)
            furthest = maximise(a, b, direction, x)
            if furthest == -np.inf:
                return False
            box[side, j] = direction[j] * furthest
        for entry in range(length):
            forms[0, j, entry] = entry == j
        forms[0, j, -1] = REACH
    for k in range(len(layers)):
        before, known = forms[k % 2], n + 1 + unit
        for i in range(widths[k + 1]):
            form = forms[1 - k % 2, i]
            for entry in range(length):
                form[entry] = 0.0
            form[n], form[-1] = layers[k, i, widths[k]], abs(layers[k, i, widths[k]])
            for j in range(widths[k]):
                weight = layers[k, i, j]
                form[-1] += abs(weight) * before[j, -1]
                for entry in range(known if before[j, -1] > 0 else 0):
                    form[entry] += weight * before[j, entry]
            if k < len(layers) - 1:
                rounding, spread = 0.5 + _DOUBLES * form[-1], 0.0
                for entry in range(n + 1, known):
                    spread += abs(form[entry])
                low, high = _range(a, b, box, form, rounding + spread, x, direction)
                _clip(form, low, high, rounding, spread, n + 1 + unit, kinks[unit])
                unit += 1
    return True


@njit(inline="always")
def _range(
    a: np.ndarray,
    b: np.ndarray,
    box: np.ndarray,
    form: np.ndarray,
    doubt: float,
    x: np.ndarray,
    direction: np.ndarray,
) -> tuple:
    """Bounds on a form's affine part. The box serves, unless that leaves a kink within `doubt`."""
    n = len(x)
    low = high = form[n]
    for j in range(n):
        low += min(form[j] * box[0, j], form[j] * box[1, j])
        high += max(form[j] * box[0, j], form[j] * box[1, j])
    for side in range(2):
        if low - doubt < 0 < high + doubt or low - doubt < UNIT_MAX < high + doubt:
            for j in range(n):
                direction[j] = (1 - 2 * side) * form[j]
            furthest = maximise(a, b, direction, x)
            if furthest > -np.inf and side:
                low = max(low, form[n] - furthest)
            elif furthest > -np.inf:
                high = min(high, form[n] + furthest)
    return min(low, high), max(low, high)  # they cross if the part is empty


@njit(cache=True)
def _clip(
    form: np.ndarray,
    low: float,
    high: float,
    rounding: float,
    spread: float,
    own: int,
    kink: np.ndarray,
) -> None:
    """Turn the form of a sum y into that of clip(y + its rounding, 0, UNIT_MAX).

    The affine part is within [low, high], and the earlier unknowns add up to `spread`. The clip
    departs most from its chord at a kink or an end.
    """
    n, doubt = len(kink) - 2, rounding + spread
    level = 0.0 if low < -doubt and high > doubt else 1.0 * UNIT_MAX
    for j in range(n + 1):
        kink[j] = form[j]
    kink[n] -= level
    kink[n + 1] = low < level - doubt and high > level + doubt
    low, high = low - doubt, high + doubt
    first, last = min(max(low, 0.0), 1.0 * UNIT_MAX), min(max(high, 0.0), 1.0 * UNIT_MAX)
    slope = (last - first) / (high - low)
    least = most = first - slope * low
    if low < 0 < high:
        least, most = min(least, 0.0), max(most, 0.0)
    if low < UNIT_MAX < high:
        least, most = min(least, UNIT_MAX * (1 - slope)), max(most, UNIT_MAX * (1 - slope))
    for entry in range(own):
        form[entry] *= slope
    form[n] += (least + most) / 2
    form[own] = (most - least) / 2 + slope * rounding
    form[-1] = 0.0
    for entry in range(own + 1):
        form[-1] += abs(form[entry]) * (REACH if entry < n else 1.0)
