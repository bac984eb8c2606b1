"""The explicit solution of a parametric QP, by walking from region to region across facets.

A facet is done when the regions found beyond it cover all of it, or when the far side is
infeasible. Nothing assumes that one facet has one neighbour, which fails under degeneracy. As the
feasible set is convex, a walk that leaves no facet open has covered it.
"""

from collections import deque

import numpy as np
from scipy.optimize import linprog

from conf.errors import SolverError
from conf.progress import Report, silent
from data_gen.geometry.polyhedron import Polyhedron, homogeneous
from data_gen.pwa import PwaLaw
from data_gen.qp import ParametricQp, QpSolver

RESOLUTION = 1e-7
"""Regions thinner than this, in scaled coordinates, may be stepped over if the law hardly changes
across them. `sliver_allowance` bounds that change. A larger one ends the walk with an error."""

_STEPS = RESOLUTION * np.array([0.5, 0.8, 0.2, 0.7, 0.05, 0.6, 0.4, 0.8])
_SLIVER = 2e-9
_ZERO = 1e-9
_MAX_PIECES = 2_000
_UNRESOLVED = "its regions are too thin or too steep to resolve in double precision"

_Part = tuple[Polyhedron, np.ndarray]


def sliver_allowance(gains: np.ndarray) -> np.ndarray:
    """For each affine function: how far the law may be from it within RESOLUTION of its region."""
    return RESOLUTION * (20 + 4 * np.linalg.norm(gains[..., :-1], axis=-1))


def _require_no_jump(jump: np.ndarray, *gains: np.ndarray) -> None:
    if not (np.abs(jump) <= np.max([sliver_allowance(gain) for gain in gains], axis=0)).all():
        raise SolverError(_UNRESOLVED)


def solve_explicit(
    qp: ParametricQp, start: np.ndarray, *, max_regions: int, report: Report = silent
) -> PwaLaw:
    """The law u(x) on the whole feasible set. `start` is a point in that set's interior.

    Raises SolverError rather than return a law with a facet left open.
    """
    if not max_regions:
        raise SolverError("mpc.max_regions is 0")
    if np.abs(qp.bounds[:, :-1]).max(initial=0) > 0.1 / RESOLUTION:
        raise SolverError(f"{_UNRESOLVED}: the inputs have almost no effect on some limit")
    walk = _Walk(qp, start)
    while walk.open:
        walk.cross_facets(walk.open.popleft())
        if len(walk.parts) > max_regions:
            raise SolverError(f"it has over {max_regions:,} regions")
        report(f"{len(walk.parts):,} regions")
    return PwaLaw.of(walk.feasible_set(), walk.parts)


class _Walk:
    def __init__(self, qp: ParametricQp, start: np.ndarray) -> None:
        self.qp, self.solver = qp, QpSolver(qp)
        self.parts: list[_Part] = []
        self.open: deque[_Part] = deque()
        self.known: dict[bytes, _Part | None] = {}
        self.frontier: list[np.ndarray] = []
        self.rng = np.random.default_rng(0)
        self.perturbation = self.rng.uniform(1, 2, len(qp.normals))
        for distance in 10.0 ** -np.linspace(3, 7, 20):
            x = start + distance * self.rng.standard_normal(len(start))
            if (solution := self.solver.solve(x)) and self._region(x, solution[1]):
                return
        raise SolverError("its feasible set has no interior")

    def cross_facets(self, own: _Part) -> None:
        region = own[0]
        for plane in region.rows:
            uncovered = [region & Polyhedron(-plane[None, :-1], plane[-1:] + 1e-11)]
            for _ in range(_MAX_PIECES):
                if uncovered:
                    uncovered += self._cover(uncovered.pop(), plane, own)
                else:
                    break
            if uncovered:
                raise SolverError(_UNRESOLVED)

    def _cover(self, facet: Polyhedron, plane: np.ndarray, own: _Part) -> list[Polyhedron]:
        """Find what lies beyond the middle of a facet, and return the parts that it leaves open."""
        normal = plane[:-1]
        # Within the plane, each face is itself less its part along the normal.
        rows = facet.rows - np.outer(facet.a @ normal, plane)
        rows[:, -1] -= 1e-11
        middle, radius = Polyhedron.where_nonpositive(rows).ball
        middle = middle - (plane @ homogeneous(middle)) * normal
        if radius < RESOLUTION:
            return []
        if self.qp.domain.excess(middle + _SLIVER * normal) > 0:
            return []
        for attempt, step in enumerate(_STEPS):
            foot = middle
            if attempt:  # the middle may lie on a line of symmetry, where regions meet
                aside = self.rng.standard_normal(len(normal))
                aside -= (aside @ normal) * normal
                foot = middle + min(radius, 1) / 2 * aside / np.maximum(np.linalg.norm(aside), 1)
            x = foot + step * normal
            if (solution := self.solver.solve(x)) is None:
                self.frontier.append(np.append(normal, -normal @ middle))
                if sliver := self.solver.solve(x := foot + _SLIVER * normal):
                    u = self.qp.free_output @ homogeneous(x) + self.qp.output @ sliver[0]
                    _require_no_jump(own[1] @ homogeneous(x) - u, own[1])
                return []
            beyond = self._region(x, solution[1])
            if beyond is not None and beyond is not own and beyond[0].excess(x) < RESOLUTION / 10:
                _require_no_jump((own[1] - beyond[1]) @ homogeneous(x), own[1], beyond[1])
                return list(facet.minus(beyond[0].grown(RESOLUTION)))
        raise SolverError(_UNRESOLVED)

    def _region(self, x: np.ndarray, multipliers: np.ndarray) -> _Part | None:
        """The region of the QP's solution at x, or None if that region is flat."""
        active = np.flatnonzero(multipliers > 0)
        if active.tobytes() in self.known:
            return self.known[active.tobytes()]
        z, duals, slacks = self.qp.critical_region(active)
        size = np.abs(self.qp.bounds).max(axis=1) + np.abs(z).max()
        binding = np.abs(slacks).max(axis=1) < _ZERO * size
        idle = np.abs(duals).max(axis=1, initial=0) < _ZERO * np.abs(duals).max(initial=0)
        if binding.sum() > len(active) or idle.any():
            active = self._break_tie(np.flatnonzero(binding), z @ homogeneous(x), active[~idle])
            if active.tobytes() in self.known:
                return self.known[active.tobytes()]
            z, duals, slacks = self.qp.critical_region(active)
            binding = np.abs(slacks).max(axis=1) < _ZERO * size
        region = self.qp.domain.cut(-np.vstack([duals, slacks[~binding]]))
        if not region.has_interior:
            self.known[active.tobytes()] = None
            return None
        part = region.reduced(), self.qp.free_output + self.qp.output @ z
        self.known[active.tobytes()] = part
        self.parts.append(part)
        self.open.append(part)
        return part

    def _break_tie(self, binding: np.ndarray, z: np.ndarray, found: np.ndarray) -> np.ndarray:
        """One definite active set where dependent constraints bind together.

        The multipliers are then not unique, and different choices give overlapping regions. Those
        that are cheapest at fixed generic prices are the ones left if each bound is relaxed by a
        vanishing amount. That problem is not degenerate, so its regions do not overlap.
        """
        scale = np.linalg.norm(z)
        if not scale:
            return binding[:0]
        normals = self.qp.normals[binding].T
        tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
        cheapest = linprog(
            self.perturbation[binding],
            A_eq=normals,
            b_eq=-z / scale,
            method="highs-ds",
            options=tight,
        )
        return binding[cheapest.x > 1e-11] if cheapest.success else found

    def feasible_set(self) -> Polyhedron:
        """The walls that the walk met, each moved to where the QP really turns infeasible.

        Each offset is a linear program over z and x together, so the result holds every feasible
        parameter even if the walk went wrong, and a missed region shows as missing volume.
        """
        domain, qp = self.qp.domain, self.qp
        walls = np.reshape(self.frontier, (-1, domain.dimension + 1))
        walls = walls[domain.upper(walls) > RESOLUTION]
        walls = walls[np.unique(walls.round(8), axis=0, return_index=True)[1]]
        size = qp.normals.shape[1]
        lifted = np.block(
            [[qp.normals, -qp.bounds[:, :-1]], [np.zeros((len(domain.b), size)), domain.a]]
        )
        limits = np.concatenate([qp.bounds[:, -1], domain.b])
        for wall in walls:
            aim = np.concatenate([np.zeros(size), -wall[:-1]])
            tries = (
                linprog(aim, lifted, limits, bounds=(None, None), method=m)
                for m in ("highs", "highs-ipm")
            )
            furthest = next((result.fun for result in tries if result.success), None)
            if furthest is None:
                raise SolverError(_UNRESOLVED)
            wall[-1] = min(wall[-1], furthest)
        return domain.cut(walls).reduced()
