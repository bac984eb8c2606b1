"""The sample rate and the delay that a board's handler allows."""

from dataclasses import dataclass
from itertools import count
from math import ceil

from conf.errors import InputError
from conf.quantities import format_quantity
from conf.spec import Spec
from plant.board.processors import conversion_time, cycles_on, processor_clock
from plant.board.timers import Timer, load_delays, timer_of
from plant.kinds import kind_of
from plant.models.linear import LinearModel

_PER_INPUT, _PER_TRACKED, _TO_PROTECT, _NONLINEAR, _PER_CONVERSION = 520, 210, 690, 270, 10
"""The cycles of a Cortex-M4 that are set aside for a handler before it exists. A diode or a boost's
switch is nonlinear. The run repairs a guess that proves too low."""

_WITHOUT_CURRENT = 0.7
"""The share that is left where no sensor reads the current."""

_AFTER_THE_WRITE = 0.75
"""The share of the protections that can follow the compare write."""


@dataclass(frozen=True)
class HandlerTime:
    """Seconds from the ADC's trigger to the compare write, and to the handler's end."""

    to_write: float
    whole: float

    def times(self, factor: float) -> "HandlerTime":
        return HandlerTime(factor * self.to_write, factor * self.whole)


def expected_time(spec: Spec, model: LinearModel, *, nonlinear: bool) -> HandlerTime | None:
    """None unless the target is a processor with a clock."""
    if not (clock := processor_clock(spec.target)):
        return None
    tracked = spec.tracking.model_dump(exclude_none=True)
    sensors = len(model.state) if spec.sensing.current_sensor else 1
    conversions = (sensors + ("v_in" in tracked) + spec.sensing.load_sensor) * spec.sensing.median
    protection = _TO_PROTECT * (spec.topology != "state_space")
    step = len(model.input) * (_PER_INPUT + _PER_TRACKED * len(tracked)) + protection
    step += _NONLINEAR * nonlinear + _PER_CONVERSION * conversions
    share = 1 if spec.sensing.current_sensor else _WITHOUT_CURRENT
    to_write, whole = (
        conversion_time(spec.target, conversions) + cycles_on(spec.target, share * cycles) / clock
        for cycles in (step - _AFTER_THE_WRITE * protection, step)
    )
    return HandlerTime(to_write, whole)


def answers_early(spec: Spec) -> bool:
    """Whether a compare value may be written before the rest of the step: never in an FPGA."""
    return not spec.target.fpga and spec.target.timer != "epwm"


def paced(spec: Spec, needed: HandlerTime | None, *, discrete: bool = False) -> tuple[int, float]:
    """The switching periods in a sample, and the delay: as given, or else the least that do.

    `spec` has its switching frequency and sampling instant. A `discrete` model takes a whole delay.
    """
    switching, needed = spec.switching_frequency or 1, needed or HandlerTime(0, 0)
    timer = timer_of(spec.target, switching, centred=spec.pwm.alignment == "center")
    if spec.sample_rate:
        choices = iter([_whole_periods(switching, spec.sample_rate)])
    else:
        choices = count(max(ceil(needed.whole * switching), 1))
    due = needed.to_write if answers_early(spec) else needed.whole
    for cycles in choices:
        if spec.pwm.delay is not None:
            return cycles, spec.pwm.delay
        delays = [cycles] if discrete else _delays(spec, timer, cycles)
        if fitting := [delay for delay in delays if delay >= due * switching]:
            return cycles, fitting[0] / switching
    return cycles, delays[-1] / switching


def _delays(spec: Spec, timer: Timer | None, cycles: int) -> list[float]:
    """Those worth choosing from, in switching periods. Each lies clear of the pulse's edges."""
    if timer is None or spec.target.timer is None:
        return [cycles]
    centred, kind = spec.pwm.alignment == "center", kind_of(spec)
    delays = load_delays(spec.sensing.instant or 0, cycles, centred=centred).tolist()
    delays += [cycles] * timer.loads_anywhere
    return delays if timer.loads_early and kind.averaged and kind.modulated else delays[-1:]


def _whole_periods(switching: float, sample_rate: float) -> int:
    cycles = switching / sample_rate
    whole = max(round(cycles), 1)
    if abs(cycles - whole) > 2e-3 * whole:
        raise InputError(
            "sample_rate",
            f"a sample must last a whole number of switching periods, not {cycles:.3g}",
            f"The nearest rate is {format_quantity(switching / whole, 'Hz')}.",
        )
    return whole
