"""Checks of the exact MPC itself, each by a method that did not produce it."""

import numpy as np

from conf.checks import Check
from data_gen.exact_mpc import ExactMpc
from data_gen.geometry.polyhedron import homogeneous
from data_gen.invariant import escape
from data_gen.pwa import PwaLaw
from data_gen.sampling import Dataset
from data_gen.solvers.explicit import RESOLUTION
from data_gen.solvers.partition import measure_partition
from data_gen.teacher import Teacher

_REFERENCE_SAMPLES = 24


def check_exact_mpc(exact_mpc: ExactMpc) -> list[Check]:
    teacher, test = exact_mpc.teacher, exact_mpc.test
    checks, problem = [_second_opinion(teacher, test)], teacher.problem
    if exact_mpc.law:
        checks += [_against_daqp(teacher, exact_mpc.law, test), _tiling(teacher, exact_mpc.law)]
    if problem and problem.terminal_set:
        excess = escape(problem.lqr_loop, problem.lqr_set)
        detail = f"{len(problem.lqr_set.b)} faces; one LQR step leaves it by {max(excess, 0):.0e}"
        checks.append(Check("Terminal set is invariant", excess <= 1e-7, "computed", detail))
    return checks


def _second_opinion(teacher: Teacher, test: Dataset) -> Check:
    # Saturated samples would agree however wrong the weights were, so they go last.
    saturated = (np.abs(test.targets) > 1 - 1e-9).all(axis=1)
    points = test.points[np.argsort(saturated, kind="stable")[:_REFERENCE_SAMPLES]]
    points = teacher.points_to_check(points)
    method, inputs, solved = teacher.second_opinion(points)
    gap = _largest_gap(teacher, Dataset(points, inputs)[solved])
    passed = gap <= 1e-4 and solved.sum() > len(points) / 2
    detail = f"largest difference {gap:.0e} of the range, at {solved.sum()} states"
    return Check(f"Teacher agrees with {method}", passed, "sampled", detail)


def _against_daqp(teacher: Teacher, law: PwaLaw, test: Dataset) -> Check:
    thick = [k for k, region in enumerate(law.regions) if region.ball[1] > RESOLUTION]
    centres, drawn = np.array([law.regions[k].ball[0] for k in thick]), test.points[:2_000]
    own = np.einsum("rij,rj->ri", law.gains[thick], homogeneous(centres)).clip(-1, 1)
    points = np.vstack([centres, drawn])
    gap = _largest_gap(teacher, Dataset(points, np.vstack([own, law(drawn)])))
    detail = f"largest difference {gap:.0e} of the range, at {len(points):,} states"
    detail += ", region centres among them"
    return Check("Explicit law agrees with DAQP", gap <= 1e-7, "sampled", detail)


def _tiling(teacher: Teacher, law: PwaLaw) -> Check:
    name, partition, domain = "Regions tile the feasible set", measure_partition(law), law.domain
    # The feasible set is convex, so a wall with nothing feasible just behind its middle is real.
    behind = []
    for normal, offset in zip(domain.a, domain.b, strict=True):
        corners = domain.vertices[np.abs(domain.vertices @ normal - offset) < 1e-8]
        if len(corners) >= domain.dimension:
            behind.append(corners.mean(axis=0) + 1e-5 * normal)
    if teacher(np.array(behind))[1].any():
        return Check(name, False, "computed", "feasible states lie outside them")
    detail = f"{partition.coverage:.6%} of its volume; deepest overlap {partition.overlap:.0e}"
    return Check(name, partition.is_tiling, "computed", detail)


def _largest_gap(teacher: Teacher, claimed: Dataset) -> float:
    """As a share of the input's range, all of which a state counts for if it is infeasible."""
    inputs, feasible = teacher(claimed.points)
    gaps = np.where(feasible[:, None], np.abs(inputs - claimed.targets) / 2, 1)
    return float(gaps.max(initial=0))
