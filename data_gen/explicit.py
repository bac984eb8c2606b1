"""The explicit solution of a parametric QP, by walking from region to region across facets.

A facet is done when the regions found beyond it cover all of it, or when the far side is
infeasible. Nothing assumes that one facet has one neighbour, which fails under degeneracy. As the
feasible set is convex, a walk that leaves no facet open has covered it.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np
from scipy.optimize import linprog

from conf.errors import SolverError
from conf.progress import Report, silent
from data_gen.geometry.polyhedron import Polyhedron, homogeneous
from data_gen.pwa import PwaLaw
from data_gen.qp import ParametricQp, QpSolver

RESOLUTION = 1e-7
"""Regions thinner than this, in scaled coordinates, may be stepped over."""

_STEPS = RESOLUTION * np.array([0.5, 0.8, 0.2, 0.7, 0.05, 0.6, 0.4, 0.8])
_ZERO = 1e-9


def solve_explicit(
    qp: ParametricQp, start: np.ndarray, *, max_regions: int, report: Report = silent
) -> PwaLaw:
    """The law u(x) on the whole feasible set. `start` is a point in that set's interior.

    Raises SolverError rather than return a law with a facet left open.
    """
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
        self.parts: list[tuple[Polyhedron, np.ndarray]] = []
        self.open: deque[Polyhedron] = deque()
        self.known: dict[bytes, Polyhedron | None] = {}
        self.frontier: list[np.ndarray] = []
        self.rng = np.random.default_rng(0)
        self.perturbation = self.rng.uniform(1, 2, len(qp.normals))
        for distance in 10.0 ** -np.linspace(3, 7, 20):
            x = start + distance * self.rng.standard_normal(len(start))
            if (solution := self.solver.solve(x)) and self._region(x, solution[1]):
                return
        raise SolverError("its feasible set has no interior")

    def cross_facets(self, region: Polyhedron) -> None:
        for row, normal in enumerate(region.a):
            facet = region & Polyhedron(-normal[None], 1e-11 - region.b[row, None])
            uncovered = [facet]
            while uncovered:
                uncovered += self._cover(uncovered.pop(), normal, region)

    def _cover(
        self, facet: Polyhedron, normal: np.ndarray, own: Polyhedron
    ) -> Iterator[Polyhedron]:
        """Find what lies beyond the middle of a facet, and yield the parts that it leaves open."""
        along = facet.a - np.outer(facet.a @ normal, normal)
        middle, radius = facet.largest_ball(np.linalg.norm(along, axis=1))
        if radius < RESOLUTION:
            return
        for attempt, step in enumerate(_STEPS):
            foot = middle
            if attempt:  # the middle may lie on a line of symmetry, where regions meet
                aside = self.rng.standard_normal(len(normal))
                aside -= (aside @ normal) * normal
                foot = middle + min(radius, 1) / 2 * aside / np.maximum(np.linalg.norm(aside), 1)
            x = foot + step * normal
            solution = self.solver.solve(x)
            if solution is None:
                self.frontier.append(np.append(normal, -normal @ middle))
                return
            beyond = self._region(x, solution[1])
            if beyond is not None and beyond is not own and beyond.excess(x) < RESOLUTION / 10:
                yield from facet.minus(beyond.grown(RESOLUTION))
                return
        raise SolverError("its regions are too ill-conditioned to resolve")

    def _region(self, x: np.ndarray, multipliers: np.ndarray) -> Polyhedron | None:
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
        region = self.known[active.tobytes()] = region.reduced()
        self.parts.append((region, self.qp.free_output + self.qp.output @ z))
        self.open.append(region)
        return region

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
            furthest = linprog(aim, lifted, limits, bounds=(None, None))
            wall[-1] = min(wall[-1], furthest.fun) if furthest.success else -np.inf
        return domain.cut(walls).reduced()
