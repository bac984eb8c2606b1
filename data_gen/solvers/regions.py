"""The critical regions of a parametric QP, each made once from the constraints that bind in it."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from data_gen.geometry import faces
from data_gen.geometry.polyhedron import Polyhedron, homogeneous
from data_gen.solvers.qp import ActiveSet, ParametricQp

DOMAIN = -1
"""In place of a constraint's index, for a face that the QP's domain sets."""

_ZERO = 1e-9

TIES = _ZERO, 1e-11
"""Constraints whose slack is this small a share of their size bind together.

A symmetry that holds only to seven digits, as with weights that were typed, leaves slacks just
around the first. Neighbouring regions then disagree on what is a tie, and the second is used.
"""


@dataclass(frozen=True, eq=False)
class Region:
    """Where `active` is optimal, and u = gain [x, 1]. The ball at `centre` of `radius` is inside.

    On face k, constraint `causes[k]` starts or ceases to bind.
    """

    active: ActiveSet
    shape: Polyhedron
    causes: list[int]
    gain: np.ndarray
    centre: np.ndarray
    radius: float


class Regions:
    """The regions met so far, in `found`. No two of them overlap."""

    def __init__(self, qp: ParametricQp, rng: np.random.Generator, tie: float = _ZERO) -> None:
        self.found: list[Region] = []
        self.has_doubtful_ties = False
        self._qp, self._tie = qp, tie
        self._known: dict[tuple[int, ...], Region | None] = {}
        self._sizes = np.abs(qp.bounds).max(axis=1)
        self._prices = rng.uniform(1, 2, len(qp.normals))

    def at(self, x: np.ndarray, multipliers: np.ndarray) -> Region | None:
        """The region of the QP's solution at x, or None if that region is flat."""
        rows = tuple(np.flatnonzero(multipliers > 0).tolist())
        if rows in self._known:
            return self._known[rows]
        active = self._qp.holding(rows)
        binding, idle = self._binding(active), _idle(active)
        if binding.sum() > len(rows) or idle.any():
            rows = self._break_tie(np.flatnonzero(binding), active, idle, x)
            if rows in self._known:
                self.has_doubtful_ties |= self._known[rows] is None
                return self._known[rows]
            active = self._qp.holding(rows)
            binding, tied = self._binding(active), binding
            self.has_doubtful_ties |= bool((tied & ~binding).any())
        return self._record(rows, self._region(active, binding))

    def plain(self, rows: tuple[int, ...], least_radius: float) -> Region | None:
        """The region in which just these independent rows bind, unless it is degenerate or thin."""
        if rows in self._known:
            return self._known[rows]
        active = self._qp.holding(rows)
        binding = self._binding(active)
        if np.count_nonzero(binding) != len(rows) or _idle(active).any():
            return None
        region = self._region(active, binding)
        return self._record(rows, region) if region and region.radius > least_radius else None

    def _record(self, rows: tuple[int, ...], region: Region | None) -> Region | None:
        self._known[rows] = region
        if region:
            self.found.append(region)
        return region

    def _binding(self, active: ActiveSet) -> np.ndarray:
        """A mask of the constraints whose slack is zero at every x."""
        return np.abs(active.slacks).max(axis=1) < self._tie * (
            self._sizes + np.abs(active.z).max()
        )

    def _region(self, active: ActiveSet, binding: np.ndarray) -> Region | None:
        (loose,) = (~binding).nonzero()
        conditions = np.concatenate([-active.multipliers, -active.slacks.take(loose, axis=0)])
        a, b, sources = faces.from_functions(conditions)
        whole = self._qp.domain & Polyhedron(a, b)
        if not whole.has_interior:
            return None
        constraints = [*active.rows, *loose.tolist()]
        causes = [DOMAIN] * len(self._qp.domain.b) + [constraints[k] for k in sources.tolist()]
        (keep,), centre = whole.essential().nonzero(), whole.ball[0]
        return Region(
            active,
            Polyhedron(whole.a.take(keep, axis=0), whole.b[keep]),
            [causes[k] for k in keep.tolist()],
            self._qp.free_output + self._qp.output @ active.z,
            centre,
            (whole.b - whole.a @ centre).min(),
        )

    def _break_tie(
        self, binding: np.ndarray, found: ActiveSet, idle: np.ndarray, x: np.ndarray
    ) -> tuple[int, ...]:
        """One definite active set where dependent constraints bind together.

        The multipliers are then not unique, and different choices give overlapping regions. Those
        that are cheapest at fixed generic prices are the ones left if each bound is relaxed by a
        vanishing amount. That problem is not degenerate, so its regions do not overlap.
        """
        z = found.z @ homogeneous(x)
        if not (scale := np.linalg.norm(z)):
            return ()
        cheapest = linprog(
            self._prices[binding],
            A_eq=self._qp.normals[binding].T,
            b_eq=-z / scale,
            method="highs-ds",
            options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
        )
        chosen = binding[cheapest.x > 1e-11] if cheapest.success else np.array(found.rows)[~idle]
        # The program's noise can keep a row that only follows another, as an unweighted move does.
        return tuple(chosen[~_idle(self._qp.holding(tuple(chosen.tolist())))].tolist())


def _idle(active: ActiveSet) -> np.ndarray:
    """A mask of the active rows whose multiplier is zero at every x."""
    sizes = np.abs(active.multipliers).max(axis=1)
    return sizes < _ZERO * sizes.max(initial=0)
