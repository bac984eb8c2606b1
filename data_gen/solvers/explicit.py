"""The explicit solution of a parametric QP, by walking from region to region across facets.

A facet is done when the regions found beyond it cover all of it, or when the far side is
infeasible. Nothing assumes that one facet has one neighbour, which fails under degeneracy. As the
feasible set is convex, a walk that leaves no facet open has covered it.

Most facets are settled by a pivot: the constraint that causes the facet enters or leaves the active
set, or shows that nothing beyond is feasible. A pivot is only a guess, and counts once it is
checked. Every other facet is searched by solving the QP beyond it.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from conf.display.progress import Report, silent
from conf.errors import IllConditionedError, SolverError, TooLargeError
from data_gen.geometry import faces
from data_gen.geometry.polyhedron import Polyhedron, homogeneous
from data_gen.pwa import PwaLaw
from data_gen.solvers.qp import ParametricQp, QpSolver
from data_gen.solvers.regions import DOMAIN, TIES, Region, Regions
from data_gen.solvers.walls import Walls

RESOLUTION = 1e-7
"""Regions thinner than this, in scaled coordinates, may be stepped over if the law hardly changes
across them. `sliver_allowance` bounds that change. A larger one ends the walk with an error."""

_STEPS = RESOLUTION * np.array([0.5, 0.8, 0.2, 0.7, 0.05, 0.6, 0.4, 0.8])
_SLIVER = 2e-9
_THICK = 10 * RESOLUTION
"""A pivot leaves thinner regions to the search."""
_NO_SHARE = 1e-5
_MAX_PIECES = 2_000
_FEW_REGIONS = 30
_UNRESOLVED = "its regions are too thin or too steep to resolve in double precision"


def sliver_allowance(gains: np.ndarray) -> np.ndarray:
    """For each affine function: how far the law may be from it within RESOLUTION of its region."""
    return RESOLUTION * (20 + 4 * np.linalg.norm(gains[..., :-1], axis=-1))


@lru_cache(2)
def thickened(law: PwaLaw) -> PwaLaw:
    """The law on regions that also cover what the walk may have stepped over.

    A sharp wedge grows far along its edge, and that loosens a bound. So a few regions grow much
    less, if they are proved to cover the whole box even so.
    """
    if len(law.regions) <= _FEW_REGIONS:
        close = tuple(region.grown(_SLIVER) for region in law.regions)
        if _cover(close, Polyhedron.cube(law.domain.dimension).grown(_SLIVER / 100)):
            return PwaLaw(law.domain, close, law.gains)
    return PwaLaw(law.domain, tuple(region.grown(RESOLUTION) for region in law.regions), law.gains)


def _cover(regions: Sequence[Polyhedron], whole: Polyhedron) -> bool:
    """Whether they are proved to. A part counts as gone only if its radius is proved negative."""
    left = [whole]
    for rows in (region.rows for region in regions):
        beyond = [np.vstack([rows[:k], -rows[k]]) for k in range(len(rows))]
        left = [x for part in left for cut in beyond if not (x := part.cut(cut)).ball[1] < 0]
        if len(left) > _MAX_PIECES:
            return False
    return not left


def _require_no_jump(jump: np.ndarray, *gains: np.ndarray) -> None:
    if not (np.abs(jump) <= np.max([sliver_allowance(gain) for gain in gains], axis=0)).all():
        raise IllConditionedError(_UNRESOLVED)


def solve_explicit(
    qp: ParametricQp, start: np.ndarray, *, max_regions: int, report: Report = silent
) -> PwaLaw:
    """The law u(x) on the whole feasible set. `start` is a point in that set's interior.

    Raises SolverError rather than return a law with a facet left open.
    """
    if not max_regions:
        raise SolverError("mpc.max_regions is 0")
    if np.abs(qp.bounds[:, :-1]).max(initial=0) > 0.1 / RESOLUTION:
        raise IllConditionedError(f"{_UNRESOLVED}: the inputs have almost no effect on some limit")
    walk = _Walk(qp, start, TIES[0])
    try:
        return _explored(walk, max_regions, report)
    except IllConditionedError:
        if not walk.regions.has_doubtful_ties:
            raise
    return _explored(_Walk(qp, start, TIES[1]), max_regions, report)


def _explored(walk: "_Walk", max_regions: int, report: Report) -> PwaLaw:
    found = walk.regions.found
    for done, region in enumerate(found, start=1):  # breadth first: the list grows as it is read
        walk.cross_facets(region)
        if len(found) > max_regions:
            raise TooLargeError(f"it has over {max_regions:,} regions")
        report(f"{len(found):,} regions found, {done / len(found):.0%} of them explored")
    if (feasible := walk.walls.feasible_set(RESOLUTION)) is None:
        raise IllConditionedError(_UNRESOLVED)
    return PwaLaw.of(feasible, [(region.shape, region.gain) for region in found])


class _Walk:
    def __init__(self, qp: ParametricQp, start: np.ndarray, tie: float) -> None:
        self.qp, self.solver, self.rng = qp, QpSolver(qp), np.random.default_rng(0)
        self.regions, self.walls = Regions(qp, self.rng, tie), Walls(qp)
        for distance in 10.0 ** -np.linspace(3, 7, 20):
            x = start + distance * self.rng.standard_normal(len(start))
            if (solution := self.solver.solve(x)) and self.regions.at(x, solution[1]):
                return
        raise SolverError("its feasible set has no interior")

    def cross_facets(self, own: Region) -> None:
        for face, plane in enumerate(own.shape.rows):
            if own.causes[face] != DOMAIN and not self._pivot(own, face, plane):
                self._search(own, plane)

    def _pivot(self, own: Region, face: int, plane: np.ndarray) -> bool:
        """Whether the constraint that causes a facet settles all of it, with no QP to solve."""
        active, cause = own.active, own.causes[face]
        rows = {*active.rows} ^ {cause}
        if cause in rows and active.spans(self.qp.normals[cause]):
            shares = active.coefficients(self.qp.normals[cause])
            if shares.max() < _NO_SHARE:
                return self.walls.prove(plane, [*active.rows, cause], np.append(-shares, 1))
            # The new row takes over from the one whose multiplier it drives to zero first.
            foot = own.centre - (plane[:-1] @ own.centre + plane[-1]) * plane[:-1]
            multipliers = active.multipliers[:, :-1] @ foot + active.multipliers[:, -1]
            (able,) = (shares >= _NO_SHARE).nonzero()
            rows.remove(active.rows[able[(multipliers[able] / shares[able]).argmin()]])
        beyond = self.regions.plain(tuple(sorted(rows)), _THICK)
        return beyond is not None and _continues(own, face, beyond)

    def _search(self, own: Region, plane: np.ndarray) -> None:
        """Cover a facet piece by piece, with the regions of the QP's solutions just beyond it."""
        uncovered = [own.shape & Polyhedron(-plane[None, :-1], plane[-1:] + faces.THICKNESS)]
        for _ in range(_MAX_PIECES):
            uncovered += self._cover(uncovered.pop(), plane, own)
            if not uncovered:
                return
        raise IllConditionedError(_UNRESOLVED)

    def _cover(self, facet: Polyhedron, plane: np.ndarray, own: Region) -> list[Polyhedron]:
        """Find what lies beyond the middle of a facet, and return the parts that it leaves open."""
        normal, (middle, radius) = plane[:-1], _middle(facet, plane)
        if radius < RESOLUTION:
            return []
        if self.qp.domain.excess(middle + _SLIVER * normal) > 0:
            return []
        for attempt, step in enumerate(_STEPS):
            foot = middle
            if attempt:  # the middle may lie on a line of symmetry, where regions meet
                sideways = self.rng.standard_normal(len(normal))
                sideways -= (sideways @ normal) * normal
                foot = middle + radius / 2 * sideways / np.maximum(np.linalg.norm(sideways), 1)
            x = foot + step * normal
            if (solution := self.solver.solve(x)) is None:
                self.walls.suspect(np.append(normal, -normal @ middle))
                if sliver := self.solver.solve(x := foot + _SLIVER * normal):
                    u = self.qp.free_output @ homogeneous(x) + self.qp.output @ sliver[0]
                    _require_no_jump(own.gain @ homogeneous(x) - u, own.gain)
                return []
            beyond = self.regions.at(x, solution[1])
            if beyond and beyond is not own and beyond.shape.excess(x) < RESOLUTION / 10:
                _require_no_jump((own.gain - beyond.gain) @ homogeneous(x), own.gain, beyond.gain)
                return list(facet.minus(beyond.shape.grown(RESOLUTION)))
        raise IllConditionedError(_UNRESOLVED)


def _middle(facet: Polyhedron, plane: np.ndarray) -> tuple[np.ndarray, float]:
    """The centre and radius of the largest ball in a facet, within its plane."""
    normal = plane[:-1]
    # Within the plane, each face is itself less its part along the normal. That leaves a prism,
    # which needs ends, or the centre may lie so far along it that rounding moves it sideways.
    rows = np.vstack([facet.rows - np.outer(facet.a @ normal, plane), plane, -plane])
    rows[:-2, -1] -= faces.THICKNESS
    rows[-2:, -1] -= 1
    centre, radius = Polyhedron.where_nonpositive(rows).ball
    centre = centre - (plane @ homogeneous(centre)) * normal
    if radius >= RESOLUTION and not facet.excess(centre) < RESOLUTION / 10:
        raise IllConditionedError(_UNRESOLVED)
    return centre, radius


def _continues(own: Region, face: int, beyond: Region) -> bool:
    """Whether a region lies on the far side of a facet, holds all of it, and has no jump there."""
    a, b, other = own.shape.a, own.shape.b, beyond.shape
    return (
        beyond.radius > 0
        and a[face] @ beyond.centre - b[face] > _THICK
        and faces.facet_excess(a, b, face, other.a, other.b) < RESOLUTION / 10
        and faces.largest_on_plane(own.gain - beyond.gain, a[face], b[face]) < RESOLUTION
    )
