"""What a kind of controller asks of the plant's timing, models and estimator."""

from typing import TYPE_CHECKING

import numpy as np

from conf.spec import Spec

if TYPE_CHECKING:
    from plant.converter import Converter


class Kind:
    modulated = True
    """Whether a PWM stands between the law and the switch."""
    can_blend = True
    """Whether the estimator may be `blend`."""
    balance_blend = 1.0
    """The default `firmware.blend` of the balance observer."""
    averaged = True
    """Whether the law takes means over a period, so that all ripple is taken off its samples."""

    def timed(self, spec: Spec) -> Spec:
        """The spec with the timing that the kind implies."""
        return spec

    def takes_load(self, spec: Spec) -> bool:
        """Whether the law can have an estimated load as a parameter."""
        return True

    def steps_ahead(self, spec: Spec) -> int:
        """How far the law sees the reference coming."""
        return 0

    def pulse_effect(self, converter: "Converter") -> np.ndarray | None:
        """Columns for the duty's deviation and its square, if their effect is not the average's."""
        return None
