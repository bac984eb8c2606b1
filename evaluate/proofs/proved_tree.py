"""A `FittedTree`, taught on the certificate's worst points until it is within the tolerance."""

from contextlib import suppress

from compress.fitted_tree import FittedTree
from compress.network import Weights
from conf.display.progress import Report, silent
from conf.errors import SolverError
from data_gen.truth import Truth
from evaluate.proofs.certificate import certify_error
from evaluate.proofs.tree_bound import tree_overlay

_GOALS = 0.85, 0.96, 0.96, 0.96, 0.96, 0.9, 0.9, 0.8, 0.8, 0.7, 0.6, 0.6
"""Of the tolerance, on the samples, in each round. The first leaves room for what it cannot see."""

_BITS = 16


def proved_tree(
    truth: Truth, network: Weights, most_bytes: int, report: Report = silent
) -> FittedTree | None:
    """Certified with weights of 16 bits or more. None if no tree of that size was found."""
    spec, teacher = truth.spec, truth.teacher
    if spec.weight_bits < _BITS or spec.fraction_bits:
        truth = truth.with_spec(spec.replace(bits=_BITS, fraction_bits=None))
    row_bytes, outputs = 2 * len(teacher.parameters) + 6, range(len(teacher.inputs))
    most_leaves = most_bytes // (row_bytes * (len(outputs) + 1) + 2)
    with suppress(SolverError):
        tree = FittedTree(truth, network, report)
        tree.grow(_GOALS[0] * spec.tolerance, most_leaves)
        tree.flatten(_GOALS[0] * spec.tolerance)
        for share in _GOALS:
            tree.grow(share * spec.tolerance, most_leaves)
            law = tree.quantised(truth)
            bound = certify_error(law, truth).bound
            report(f"a tree of {law.table_bytes:,} bytes, certified to {bound:.2g}")
            if bound <= spec.tolerance:
                return tree if law.table_bytes <= most_bytes else None
            peaks = tree_overlay(law, truth.explicit, teacher, outputs)
            high = peaks.bounds > 0.8 * share * spec.tolerance
            tree.learn(peaks.pieces[high], peaks.points[high])
    return None
