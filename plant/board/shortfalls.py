"""What a run assumes of its timer and ADC that its board cannot deliver."""

from collections.abc import Iterator

import numpy as np

from conf.quantities import format_quantity
from conf.settled import SettledSpec
from plant.board.processors import discarded_conversions
from plant.board.timers import load_delays, timer_of
from plant.board.timing import Timing
from plant.signals import Signals

_NEAR = 0.03
"""A delay within this share of a switching period is as good as the one assumed."""


def timer_shortfalls(spec: SettledSpec, timing: Timing, duties: Signals | None) -> Iterator[str]:
    """Each such setting, with the nearest that the timer has. `duties` are those of a modulator."""
    timer = timer_of(spec.target, spec.switching_frequency, centred=timing.centred)
    if timer is None:
        return
    if timing.counts > timer.steps:
        yield (
            f"at {format_quantity(spec.switching_frequency, 'Hz')} the timer has {timer.steps:,} "
            f"steps of duty, not {timing.counts:,}. Set pwm.counts={timer.steps}"
        )
    if timing.cycles > timer.longest_sample and spec.target.timer:
        rate = _setting(spec.switching_frequency / max(timer.longest_sample, 1), "Hz")
        yield f"the timer cannot count so long a sample period. Set sample_rate={rate}"
    if not timer.loads_anywhere and timing.delay:
        delays = load_delays(timing.instant, timing.cycles, centred=timing.centred)
        gaps = np.abs(delays - timing.delay / timing.switching_period)
        if gaps.min() > _NEAR:
            nearest = _setting(delays[gaps.argmin()] * timing.switching_period, "s")
            yield (
                "the timer loads a compare value only at an end of its count, and none falls "
                f"{format_quantity(timing.delay, 's')} after the sample. Set pwm.delay={nearest}"
            )
    if duties is not None:
        ends = np.array([duties.low.min(), duties.high.max()])
        least = np.ceil(timer.shortest * 1e4) / 1e4
        possible = np.where(ends % 1, ends.clip(least, 1 - least), ends)
        if not np.allclose(ends, possible):
            yield (
                f"the timer makes no pulse or gap under {least:.2%} of the period. Set "
                f"limits.duty=[{possible[0]:.4g},{possible[1]:.4g}]"
            )


def adc_shortfalls(spec: SettledSpec, sensors: int) -> Iterator[str]:
    """The same for an ADC that reads this many sensors."""
    target, most, burst = spec.target, spec.target.adc_ranks, spec.sensing.median
    if target.family not in (None, "stm32g4", "stm32f3"):
        if target.adcs > 1:
            yield f"the port for {target.family} uses one ADC. Set target.adcs=1"
        if target.ccm_ram:
            yield f"the port for {target.family} has no CCM RAM to run from. Set target.ccm_ram=0"
    sensors = -(-sensors // target.adcs)
    most = most and most - discarded_conversions(target)
    if most and sensors * burst > most:
        fitting = max((most // sensors - 1) // 2 * 2 + 1, 1)
        yield (
            f"the ADC's sequence has {most} ranks, and {sensors} bursts of {burst} need "
            f"{sensors * burst}. Set sensing.median={fitting}"
        )


def _setting(value: float, unit: str) -> str:
    return format_quantity(value, unit, 6).replace(" ", "")
