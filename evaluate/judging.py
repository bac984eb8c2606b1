"""Judging a static law in the way of its kind of controller."""

from compress.integer_law import IntegerLaw
from data_gen.exact_mpc import ExactMpc
from evaluate.kinds import kind_of
from evaluate.proofs.static_law import StaticEvidence


def shortfall(law: IntegerLaw, exact_mpc: ExactMpc) -> float:
    """What the tolerance applies to, from samples that the final verdict does not use."""
    return kind_of(exact_mpc.spec).shortfall(law, exact_mpc)


def examine_law(law: IntegerLaw, exact_mpc: ExactMpc) -> StaticEvidence:
    return kind_of(exact_mpc.spec).examine(law, exact_mpc)
