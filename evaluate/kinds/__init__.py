"""Where the kinds of controller differ in this stage. `linear.Kind` lists what can."""

from typing import TYPE_CHECKING

from compress.integer_law import IntegerLaw
from conf.kinds import kind_in
from conf.spec import Spec
from data_gen.truth import Truth
from evaluate.proofs.static_law import StaticEvidence

if TYPE_CHECKING:
    from evaluate.kinds.linear import Kind


def kind_of(spec: Spec) -> "Kind":
    return kind_in(__name__, spec)


def shortfall(law: IntegerLaw, truth: Truth) -> float:
    """What the tolerance applies to, from samples that the final verdict does not use."""
    return kind_of(truth.spec).shortfall(law, truth)


def examine_law(law: IntegerLaw, truth: Truth) -> StaticEvidence:
    return kind_of(truth.spec).examine(law, truth)
