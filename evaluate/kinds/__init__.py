"""Where the kinds of controller differ in this stage. `linear.Kind` lists what can."""

from typing import TYPE_CHECKING

from conf.kinds import kind_in
from conf.spec import Spec

if TYPE_CHECKING:
    from evaluate.kinds.linear import Kind


def kind_of(spec: Spec) -> "Kind":
    return kind_in(__name__, spec)
