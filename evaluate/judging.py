"""Judging a static law in the way of its kind of controller."""

from compress.integer_law import IntegerLaw
from data_gen.truth import Truth
from evaluate.kinds import kind_of
from evaluate.proofs.static_law import StaticEvidence


def shortfall(law: IntegerLaw, truth: Truth) -> float:
    """What the tolerance applies to, from samples that the final verdict does not use."""
    return kind_of(truth.spec).shortfall(law, truth)


def examine_law(law: IntegerLaw, truth: Truth) -> StaticEvidence:
    return kind_of(truth.spec).examine(law, truth)
