"""The spec as the stages receive it: with its rates, timer and ADC derived."""

from conf import sections
from conf.spec import Spec


class SettledPwm(sections.Pwm):
    counts: int
    delay: float


class SettledSensing(sections.Sensing):
    adc_bits: int
    adc_reference: float


class SettledSpec(Spec):
    switching_frequency: float
    sample_rate: float
    pwm: SettledPwm
    sensing: SettledSensing

    def __eq__(self, other: object) -> bool:
        """It is the same spec as one that gives these values itself."""
        return isinstance(other, Spec) and self.model_dump() == other.model_dump()

    @property
    def deadline(self) -> float:
        """The time from a sample until its result is due."""
        return self.pwm.delay or (0.0 if self.target.clock else 1 / self.sample_rate)
