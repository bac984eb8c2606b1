"""The largest difference between a large min/max form and the exact law, without its cells.

On an exact region the form is too high only if some term is, and one linear program bounds that
term. It is too low by no more than its best term is, which is no more than that term's worst piece.
The second bound holds for any form, and is tight for one whose terms were made for these regions.
"""

from functools import partial

import numpy as np

from compress.tables.lattice import highest_minimum
from compress.tables.table_law import MinMax
from conf.errors import SolverError
from conf.execution.worker import side_by_side
from data_gen.geometry.polyhedron import Polyhedron
from data_gen.pwa import PwaLaw
from data_gen.solvers.explicit import sliver_allowance, thickened

_DOUBLES = 1e-11
"""Of the sum of a row's terms' sizes: ample for the rounding of doubles outside the programs."""


def lattice_overlay(
    form: MinMax, pieces: np.ndarray, exact: PwaLaw, output: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each exact region: a proved bound on |clipped form - exact[output]|, and its point.

    Everything is scaled. Only the largest bounds are tight.
    """
    regions, gains = thickened(exact).regions, exact.gains[:, output]
    if not all(np.isfinite(x).all() for x in (pieces, gains, *(r.b for r in regions))):
        raise SolverError("A law holds a NaN or an infinity, so nothing can be proved of it.")
    longest = max(map(len, form.terms))
    members = np.array([np.resize(term, longest) for term in form.terms])
    allowances = sliver_allowance(gains) + _DOUBLES * np.abs(pieces).sum(axis=1).max()

    def search(indices: range) -> tuple[np.ndarray, np.ndarray]:
        worst, bounds, points = 0.0, [], []
        for k in indices:
            bound, point = _bound(regions[k], gains[k], pieces, members, worst)
            worst = max(worst, bound)
            bounds.append(bound + allowances[k])
            points.append(point)
        return np.array(bounds), np.array(points)

    halves = [partial(search, range(k, len(regions), 2)) for k in range(min(len(regions), 2))]
    bounds, points = map(np.concatenate, zip(*side_by_side(halves), strict=True))
    return bounds, points


def _bound(
    region: Polyhedron, gain: np.ndarray, pieces: np.ndarray, members: np.ndarray, known: float
) -> tuple[float, np.ndarray]:
    """A term gets a program of its own only if it might be off by more than `known`."""
    one = np.eye(len(gain))[-1]
    above = np.vstack([pieces - gain, one - gain])  # the last row stands for the clip
    below = np.vstack([gain - pieces, gain + one])
    (highs, tops), (lows, bottoms) = region.maximise(above), region.maximise(below)
    weakest = members[np.arange(len(members)), lows[members].argmax(axis=1)]
    row = min([*weakest, -1], key=lows.__getitem__)
    best = max(float(lows[row]), 0.0), bottoms[row]
    for term in members[np.minimum(highs[members].min(axis=1), highs[-1]) > best[0]]:
        row = min([*term, -1], key=highs.__getitem__)
        found = float(highs[row]), tops[row]
        if found[0] > known:
            found = min(found, highest_minimum(region, above[[*set(term), -1]]), key=_first)
        best = max(best, found, key=_first)
    return best


def _first(pair: tuple[float, np.ndarray]) -> float:
    return pair[0]
