"""Checks of the ground truth itself, each by a method that did not produce it."""

import numpy as np

from conf.checks import Check
from data_gen.invariant import escape
from data_gen.partition import measure_partition
from data_gen.reference import solve_reference
from data_gen.sampling import Dataset
from data_gen.truth import Truth

_REFERENCE_SAMPLES = 24


def check_truth(truth: Truth) -> list[Check]:
    checks = [_against_cvxpy(truth), _against_daqp(truth), _tiling(truth)]
    if truth.problem.terminal_set:
        problem = truth.problem
        excess = escape(problem.lqr_loop, problem.lqr_set)
        detail = f"{len(problem.lqr_set.b)} faces; one LQR step leaves it by {max(excess, 0):.0e}"
        checks.append(Check("Terminal set is invariant", excess <= 1e-7, "computed", detail))
    return checks


def _against_cvxpy(truth: Truth) -> Check:
    # Saturated samples would agree however wrong the weights were, so they go last.
    saturated = (np.abs(truth.test.targets) > 1 - 1e-9).all(axis=1)
    points = truth.test.points[np.argsort(saturated, kind="stable")[:_REFERENCE_SAMPLES]]
    inputs, solved = solve_reference(truth.problem, points)
    gap = _largest_gap(truth, Dataset(points, inputs)[solved])
    passed = gap <= 1e-5 and solved.sum() > len(points) / 2
    detail = f"largest difference {gap:.0e} at {solved.sum()} states"
    return Check("DAQP agrees with cvxpy", passed, "sampled", detail)


def _against_daqp(truth: Truth) -> Check:
    law = truth.law
    points = np.vstack([[region.ball[0] for region in law.regions], truth.test.points[:2_000]])
    gap = _largest_gap(truth, Dataset(points, law(points)))
    detail = (
        f"largest difference {gap:.0e} at every region's centre and {len(points):,} states in all"
    )
    return Check("Explicit law agrees with DAQP", gap <= 1e-7, "sampled", detail)


def _tiling(truth: Truth) -> Check:
    partition = measure_partition(truth.law)
    detail = f"{partition.coverage:.6%} of its volume; deepest overlap {partition.overlap:.0e}"
    return Check("Regions tile the feasible set", partition.is_tiling, "computed", detail)


def _largest_gap(truth: Truth, claimed: Dataset) -> float:
    """In physical units. A state that the teacher finds infeasible counts as the whole range."""
    inputs, feasible = truth.teacher(claimed.points)
    gaps = np.where(feasible[:, None], np.abs(inputs - claimed.targets), 2)
    return float((gaps * truth.teacher.inputs.half_range).max(initial=0))
