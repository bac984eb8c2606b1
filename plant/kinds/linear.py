"""What a kind of controller asks of the plant's timing, models and estimator."""

from conf.spec import Spec


class Kind:
    modulated = True
    """Whether a PWM stands between the law and the switch."""
    can_blend = True
    """Whether the estimator may be `blend`."""
    balance_blend = 1.0
    """The default `firmware.blend` of the balance observer."""
    averaged = True
    """Whether the law takes means over a period, so that all ripple is taken off its samples."""
    sampled_data = False
    """Whether a duty's effect is predicted by the sampled-data model, and not the averaged one."""

    def timed(self, spec: Spec) -> Spec:
        """The spec with the timing that the kind implies."""
        return spec

    def takes_load(self, spec: Spec) -> bool:
        """Whether the law can have an estimated load as a parameter."""
        return True

    def steps_ahead(self, spec: Spec) -> int:
        """How far the law sees the reference coming."""
        return 0
