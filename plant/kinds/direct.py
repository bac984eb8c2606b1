"""Direct switching: a PWM of one count, with one period for each sample."""

from math import isclose

from conf.errors import InputError
from conf.spec import Spec
from plant.kinds import linear


class Kind(linear.Kind):
    modulated = False

    def takes_load(self, spec: Spec) -> bool:
        return spec.direct is not None and spec.direct.disturbance == "load"

    def timed(self, spec: Spec) -> Spec:
        if spec.sample_rate is None:
            remedy = "With direct, give how often the switch is set, like 400 kHz."
            raise InputError("sample_rate", "missing", remedy)
        implied = {
            "switching_frequency": (spec.switching_frequency, spec.sample_rate),
            "pwm.counts": (spec.pwm.counts, 1),
            "pwm.delay": (spec.pwm.delay, 1 / spec.sample_rate),
            "sensing.instant": (spec.sensing.instant, 0),
        }
        for field, (given, value) in implied.items():
            if given is not None and not isclose(given, value, rel_tol=2e-3):
                problem = "with direct, each sample sets the switch for the whole of the next one"
                raise InputError(field, problem, "Leave it out.")
        return spec.replace(
            switching_frequency=spec.sample_rate,
            pwm=spec.pwm.replace(counts=1, alignment="edge"),
            sensing=spec.sensing.replace(instant=0.0),
        )
