"""The sample rate and the delay that a board's handler allows."""

from dataclasses import dataclass
from itertools import count
from math import ceil

import numpy as np

from conf.errors import InputError
from conf.quantities import format_quantity
from conf.spec import Spec
from plant.board.processors import conversion_time, core_of, cycles_on, processor_clock
from plant.board.timers import Timer, load_delays, timer_of
from plant.kinds import kind_of
from plant.models.linear import LinearModel

_BASE, _PER_PHASE, _PER_TRACKED, _NONLINEAR, _PER_CONVERSION = np.array(
    [[-50, 20], [260, 490], [40, 70], [25, 190], [5, 5]]
)
"""The cycles of a Cortex-M4 that are set aside for a handler before it exists: to the write, and in
all. A diode or a boost's switch is nonlinear. A run then measures the handler, and corrects
this."""

_FALL, _RISE, _CLEARANCE = 1.15, 1.4, 0.03
"""A duty is taken to leave its steady range by these factors, and then by this much. A step of the
load must find room above it."""


@dataclass(frozen=True)
class HandlerTime:
    """Seconds for the ADC's conversions; and after them, to the compare write and to the return.

    The next sample's conversions overlap the handler's end. `mean` is its time in regulation.
    """

    conversion: float
    to_write: float
    whole: float
    mean: float

    def times(self, factor: float) -> "HandlerTime":
        own = (factor * x for x in (self.to_write, self.whole, self.mean))
        return HandlerTime(self.conversion, *own)

    def answer(self, spec: Spec) -> float:
        """From the sample until its compare values are written."""
        return self.conversion + (self.to_write if answers_early(spec) else self.whole)

    def shortest_period(self, spec: Spec) -> float:
        return max(self.whole, self.mean / spec.firmware.cpu_share, self.answer(spec))


def expected_time(spec: Spec, model: LinearModel, *, nonlinear: bool) -> HandlerTime | None:
    """None unless the target is a processor with a clock."""
    if not (clock := processor_clock(target := spec.target)):
        return None
    tracked, burst = spec.tracking.model_dump(exclude_none=True), spec.sensing.median
    sensors = len(model.state) if spec.sensing.current_sensor else 1
    sensors += ("v_in" in tracked) + spec.sensing.load_sensor
    if measured := target.step_time:
        whole = measured + (core_of(target).entry + core_of(target).exit) / clock
        return HandlerTime(conversion_time(target, sensors, burst), whole, whole, whole)
    step = _BASE + len(model.input) * (_PER_PHASE + _PER_TRACKED * len(tracked))
    step += _NONLINEAR * nonlinear + _PER_CONVERSION * sensors * burst**2
    to_write, whole = ((core_of(target).entry + cycles_on(target, x)) / clock for x in step)
    return HandlerTime(conversion_time(target, sensors, burst), to_write, whole, whole)


def answers_early(spec: Spec) -> bool:
    """Whether a compare value may be written before the rest of the step: never in an FPGA."""
    return not spec.target.fpga and spec.target.timer != "epwm"


def paced(
    spec: Spec, needed: HandlerTime | None, duties: np.ndarray, *, discrete: bool = False
) -> tuple[int, float]:
    """The switching periods in a sample, and the delay: as given, or else the least that do.

    `spec` has its switching frequency and sampling instant. `duties` has a row of the steady ones
    for each corner of the envelope. A `discrete` model takes a whole delay.
    """
    switching, needed = spec.switching_frequency or 1, needed or HandlerTime(0, 0, 0, 0)
    timer = timer_of(spec.target, switching, centred=spec.pwm.alignment == "center")
    if spec.sample_rate:
        choices = iter([_whole_periods(switching, spec.sample_rate)])
    else:
        choices = count(max(ceil(needed.shortest_period(spec) * switching), 1))
    due = needed.answer(spec) * switching
    for cycles in choices:
        if spec.pwm.delay is not None:
            return cycles, spec.pwm.delay
        delays = [cycles] if discrete or not due else _delays(spec, timer, cycles, due, duties)
        if fitting := [delay for delay in delays if delay >= due]:
            return cycles, fitting[0] / switching
    return cycles, delays[-1] / switching


def _delays(
    spec: Spec, timer: Timer | None, cycles: int, due: float, duties: np.ndarray
) -> list[float]:
    """Those worth choosing from, in switching periods. Each lies clear of the pulse's edges."""
    if timer is None:
        return [cycles]
    centred, kind = spec.pwm.alignment == "center", kind_of(spec)
    delays = load_delays(spec.sensing.instant or 0, cycles, centred=centred).tolist()
    delays += [cycles] * timer.loads_anywhere
    if not (answers_early(spec) and kind.averaged and kind.modulated):
        return delays[-1:]
    # A load between the ends of the count can cut a pulse in two, which a driver may not pass.
    anywhere = spec.target.timer == "hrtim" and not (spec.pwm.min_on or spec.pwm.min_off)
    later = next((delay for delay in delays if delay >= due), None)
    if anywhere and later and _spares_an_edge(spec, duties, due, later):
        return sorted([due, *delays])
    return delays


def _spares_an_edge(spec: Spec, duties: np.ndarray, sooner: float, later: float) -> bool:
    """Whether an edge falls between the two delays, and none comes near the `sooner` one."""
    centred, phases = spec.pwm.alignment == "center", duties.shape[1]
    middles = np.arange(phases) / phases - (spec.sensing.instant or 0) + centred / 2

    def passed(delay: float, duty: float) -> np.ndarray:
        edges = np.add.outer(middles, [-duty / 2, duty / 2] if centred else [duty])
        return np.floor(delay - edges)

    least, most = duties.min() / _FALL - _CLEARANCE, duties.max() * _RISE + _CLEARANCE
    is_clear = np.array_equal(passed(sooner, max(least, 0)), passed(sooner, min(most, 1)))
    return is_clear and bool((passed(sooner, duties[0, 0]) != passed(later, duties[0, 0])).any())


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
