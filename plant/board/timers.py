"""What a board's PWM timer can be set up for."""

from dataclasses import dataclass, replace
from math import ceil, gcd, log2

import numpy as np

from conf.sections import Target

HRTIM_LONGEST, HRTIM_LEAST = 0xFFDF, 0x60
"""The largest period and the smallest compare value, at full resolution."""

_WORD = 0xFFFF
_EPWM_FASTEST = 100e6
EPWM_MARGIN = 3
"""The high-resolution edge does not work within this many clocks of a period's ends."""


@dataclass(frozen=True)
class Timer:
    """A switching period is `ticks` of `clock`, which is the timer's own over `prescaler`."""

    clock: float
    prescaler: int
    ticks: int
    steps: int
    """The most counts of duty that it resolves."""
    plain_steps: int
    """Those with both edges of a centred pulse moving together."""
    shortest: float = 0.0
    """The shortest pulse or gap, as a share of the period."""
    loads_anywhere: bool = True
    """Whether a new compare value can be made to act at any moment of a period."""
    phases: int = 0
    """How many its port interleaves."""
    longest_sample: int = _WORD
    """In switching periods."""


def timer_of(target: Target, switching: float, *, centred: bool) -> Timer | None:
    """None if the board's file gives no `timer_clock`."""
    if not (clock := target.timer_clock):
        return None
    ticks, sides = clock / switching, 1 + centred
    plain = max(round(ticks / sides), 1)
    if target.timer == "hrtim":
        prescaler = 2 ** max(ceil(log2((ticks + 1) / HRTIM_LONGEST)), 0)
        period = round(ticks / prescaler)
        return Timer(
            clock / prescaler,
            prescaler,
            period,
            steps=period,
            plain_steps=min(plain, period),
            shortest=max(HRTIM_LEAST // prescaler, 3) / period,
            phases=4,
            longest_sample=min(128 * (HRTIM_LONGEST - 1) // (period * prescaler), 256),
        )
    if target.timer == "tim1":
        prescaler = ceil(plain / (_WORD - 1))
        reload = max(round(ticks / sides / prescaler), 1)
        return Timer(
            clock / prescaler,
            prescaler,
            sides * reload,
            steps=sides * reload,
            plain_steps=reload,
            loads_anywhere=False,
            phases=sides,
            longest_sample=_WORD // sides,
        )
    if target.timer == "epwm":
        coarse = target.clock or _EPWM_FASTEST
        coarse /= ceil(coarse / _EPWM_FASTEST)
        prescaler = 2 ** max(ceil(log2(coarse / switching / sides / _WORD)), 0)
        period = sides * max(round(coarse / switching / sides / prescaler), 1)
        steps = plain if prescaler == 1 else period // sides
        return Timer(
            coarse / prescaler,
            prescaler,
            period,
            steps=steps,
            plain_steps=steps,
            shortest=sides * EPWM_MARGIN / period,
            loads_anywhere=False,
            phases=1,
            longest_sample=sides * _WORD // period,
        )
    return Timer(clock, 1, round(ticks), max(round(ticks), 1), plain)


def trigger_slowing(timer: Timer, cycles: int) -> int:
    """By what factor an HRTIM's counter must be slower than the others to span a whole sample."""
    needed = 2 ** max(ceil(log2((cycles * timer.ticks + 128) / HRTIM_LONGEST)), 0)
    return int(min(needed, max(128 // timer.prescaler, 1)))


def in_step_with_trigger(timer: Timer, cycles: int) -> Timer:
    """With the nearest period that makes a sample a whole number of the slower counter's ticks."""
    slowing = trigger_slowing(timer, cycles)
    step = slowing // gcd(slowing, cycles)
    return replace(timer, ticks=step * min(round(timer.ticks / step), HRTIM_LONGEST // step))


def load_delays(instant: float, cycles: int, *, centred: bool) -> np.ndarray:
    """The times from a sample to each end of the timer's count, in switching periods, rising."""
    sides = 1 + centred
    delays = np.arange(sides * (cycles + 1) + 1) / sides - instant
    return delays[(delays > 1e-9) & (delays < cycles + 1e-9)]
