"""A `FittedTree`, taught on its worst points: until it is within the tolerance, or out of bytes."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from compress.networks.qp_layer import Weights
from compress.tables.fitted_tree import FittedTree
from compress.tables.table_law import TableLaw
from conf.display.progress import Report, silent
from conf.errors import SolverError
from conf.execution.deadline import until_expired
from data_gen.exact_mpc import ExactMpc
from data_gen.sampling import sample_at_limits
from data_gen.teacher import Teacher
from evaluate.proofs.certificate import certify_error
from evaluate.proofs.statistical import climb
from evaluate.proofs.tree_bound import tree_overlay
from evaluate.proofs.worst_error import errors_at

_GOALS = 0.85, 0.96, 0.96, 0.96, 0.96, 0.9, 0.9, 0.8, 0.8, 0.7, 0.6, 0.6
"""Of the tolerance, on the samples, in each round. The first leaves room for what it cannot see."""

_SHARES = 0.15, 0.3, 0.45, 0.6, 0.7, 0.78, 0.85, 0.9, 0.94, 0.97, 0.99, 1, 1, 1
"""Of the leaves that the bytes allow, in each round. The last are kept for the proof's points."""

_BITS, _SAMPLES = 16, 20_000


def proved_tree(
    exact_mpc: ExactMpc, network: Weights, most_bytes: int, report: Report = silent
) -> FittedTree | None:
    """Certified with weights of 16 bits or more. None if no tree of that size was found."""
    spec, teacher, exact_mpc = exact_mpc.spec, exact_mpc.teacher, _with_long_words(exact_mpc)
    most_leaves = _most_leaves(exact_mpc.teacher, most_bytes)
    with suppress(SolverError):
        tree = FittedTree(exact_mpc, network, report)
        tree.grow(_GOALS[0] * spec.tolerance, most_leaves)
        tree.flatten(_GOALS[0] * spec.tolerance)
        for share in until_expired(_GOALS):
            tree.grow(share * spec.tolerance, most_leaves)
            law = tree.quantised(exact_mpc)
            bound = certify_error(law, exact_mpc).bound
            report(f"a tree of {law.table_bytes:,} bytes, certified to {bound:.2g}")
            if bound <= spec.tolerance:
                return tree if law.table_bytes <= most_bytes else None
            peaks = tree_overlay(law, exact_mpc.explicit, teacher, range(len(teacher.inputs)))
            high = peaks.bounds > 0.8 * share * spec.tolerance
            tree.learn(peaks.pieces[high], peaks.points[high])
    return None


def closest_tree(
    exact_mpc: ExactMpc, network: Weights, most_bytes: int, report: Report = silent
) -> Callable[[ExactMpc], TableLaw]:
    """The tree with the least worst error in that many bytes, at any word length.

    The worst leaf is split first. Between rounds the leaves get the worst points of the
    certificate or, without an explicit law, those that a search finds.
    """
    exact_mpc, goal = _with_long_words(exact_mpc), _GOALS[0] * exact_mpc.spec.tolerance
    tree, most_leaves = (
        FittedTree(exact_mpc, network, report),
        _most_leaves(exact_mpc.teacher, most_bytes),
    )
    found: list[tuple[float, Callable[[ExactMpc], TableLaw]]] = []
    rng = np.random.default_rng([exact_mpc.spec.seed, 7])
    for share in until_expired(_SHARES):
        tree.ease(goal, int(share * most_leaves))
        law = (rounded := tree.snapshot())(exact_mpc)
        if found and law.table_bytes > most_bytes:
            break
        errors, pieces, points = (
            _certified_peaks(law, exact_mpc) if exact_mpc.law else _peaks(law, exact_mpc, rng)
        )
        found.append((errors.max(), rounded))
        report(f"a tree of {law.table_bytes:,} bytes, with a worst error of {errors.max():.2g}")
        if errors.max() <= goal:
            break
        high = errors > 0.5 * tree.worst_error
        tree.learn(pieces[high], points[high])
    return min(found, key=lambda pair: pair[0])[1]


def _certified_peaks(
    law: TableLaw, exact_mpc: ExactMpc
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    peaks = tree_overlay(law, exact_mpc.explicit, exact_mpc.teacher, range(len(law.outputs)))
    return peaks.bounds, peaks.pieces, peaks.points


def _peaks(
    law: TableLaw, exact_mpc: ExactMpc, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Errors at fresh samples and uphill from the worst of them, with their leaves and points."""

    def codes(points: np.ndarray) -> np.ndarray:
        return law.inputs.codes(exact_mpc.teacher.parameters.physical(points))

    def error(points: np.ndarray) -> np.ndarray:
        return np.nan_to_num(errors_at(law, exact_mpc, codes(points)).max(axis=1))

    points = sample_at_limits(exact_mpc.teacher, _SAMPLES, 1.1, rng).points
    uphill, reached = climb(error, points, errors := error(points), rng)
    points, errors = np.vstack([points, uphill]), np.append(errors, reached)
    return (
        errors,
        np.array([law.channels[0].piece_at(np.append(x, 1)) for x in codes(points)]),
        points,
    )


def _with_long_words(exact_mpc: ExactMpc) -> ExactMpc:
    spec = exact_mpc.spec
    short = spec.weight_bits < _BITS or spec.fraction_bits
    return exact_mpc.with_spec(spec.replace(bits=_BITS, fraction_bits=None)) if short else exact_mpc


def _most_leaves(teacher: Teacher, most_bytes: int) -> int:
    row_bytes = 2 * len(teacher.parameters) + 6
    return most_bytes // (row_bytes * (len(teacher.inputs) + 1) + 2)
