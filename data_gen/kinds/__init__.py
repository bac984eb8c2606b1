"""Where the kinds of controller differ in this stage. `linear.Kind` lists what can.

`kind_of` loads any of them, so nothing that a kind imports may call it.
"""

from typing import TYPE_CHECKING

from conf.kinds import kind_in
from conf.spec import Spec

if TYPE_CHECKING:
    from data_gen.kinds.linear import Kind


def kind_of(spec: Spec) -> "Kind":
    return kind_in(__name__, spec)
