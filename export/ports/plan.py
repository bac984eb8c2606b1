"""What a run assumed of its timer and ADC, in the terms that a port needs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from conf.settled import SettledSpec
from export.shipment import WholeShipment
from plant.board.pins import UNITS, legs_of
from plant.board.processors import conversion_time, discarded_conversions
from plant.board.timers import Timer, in_step_with_trigger, timer_of

_DEAD_TIME, _DEAD_SHARE = 100e-9, 0.02
_SAMPLING = 0.2
"""About this share of a conversion passes before the ADC holds its sample."""


class Setting(NamedTuple):
    """A register, the C expression that is written to it, and why."""

    register: str
    value: str
    remark: str = ""


@dataclass(frozen=True)
class Plan:
    """`sensors` are in the order of the ADC's sequence."""

    spec: SettledSpec
    timer: Timer
    phases: int
    sensors: list[str]
    complementary: bool

    @cached_property
    def bridges(self) -> list[int]:
        """The phase whose duty drives each half bridge."""
        return [k for k in range(self.phases) for _ in range(legs_of(self.spec))]

    @property
    def units(self) -> Sequence[str | int]:
        """The timer's unit for each of those."""
        units = UNITS[self.spec.target.timer]
        return units[units.index(self.spec.port.unit or units[0]) :][: len(self.bridges)]

    @property
    def centred(self) -> bool:
        return self.spec.pwm.alignment == "center"

    @property
    def cycles(self) -> int:
        return round(self.spec.switching_frequency / self.spec.sample_rate)

    @property
    def frequency(self) -> float:
        """The switching frequency that whole ticks give."""
        return self.timer.clock / self.timer.ticks

    @property
    def load_at(self) -> float:
        """How far into a switching period the new compare values act."""
        spec = self.spec
        share = (spec.sensing.instant or 0) + spec.pwm.delay * spec.switching_frequency
        sides = 1 + self.centred
        return (share if self.timer.loads_anywhere else round(sides * share) / sides) % 1

    @property
    def trigger_at(self) -> float:
        """The ADC's trigger, as a share of a sample period after new compare values act.

        It is early by as much as centres the first sensor's burst on the sampling instant.
        """
        spec = self.spec
        before = discarded_conversions(spec.target) + spec.sensing.median // 2
        lead = conversion_time(spec.target, 1) * (_SAMPLING + before)
        return -(spec.pwm.delay + lead) * spec.sample_rate % 1

    @property
    def dead_time(self) -> float:
        return dead_time(self.spec) * self.complementary

    @property
    def channels(self) -> list[str]:
        """The macro that names each sensor's channel."""
        return [f"{self.spec.name}_channel_{name}".upper() for name in self.sensors]

    @property
    def sequences(self) -> list[list[str]]:
        """Each ADC's channel for each of its conversions."""
        turns = _turns(self.spec, len(self.sensors)).repeat(self.spec.sensing.median, axis=0)
        return [[self.channels[k] for k in adc] for adc in turns.T]

    @property
    def ranks(self) -> list[str]:
        """Those of the first ADC."""
        return self.sequences[0]

    def scaled(self, compare: str, full: int) -> str:
        """A C expression for a compare value in other units, of which `full` make a period."""
        counts = self.spec.pwm.counts
        if full % counts == 0:
            return f"(uint32_t){compare}" + f" * {full // counts}u" * (full != counts)
        shift = 32 - (full + 2).bit_length()
        factor = (full << shift) // counts
        # A whole period stays one if that can be had without making a pulse of none.
        half = min(max(1 << shift >> 1, (full << shift) - factor * counts), (1 << shift) - 1)
        return f"((uint32_t){compare} * {factor}u + {half}u) >> {shift}"


def plan_for(shipment: WholeShipment, *, complementary: bool) -> Plan | None:
    spec, step = shipment.spec, shipment.step
    timer = timer_of(spec.target, spec.switching_frequency, centred=spec.pwm.alignment == "center")
    sensors = [name for name in step.inputs.names if not spec.is_reference(name)]
    if timer and spec.target.timer == "hrtim":
        timer = in_step_with_trigger(timer, round(spec.switching_frequency / spec.sample_rate))
    return Plan(spec, timer, len(step.outputs), sensors, complementary) if timer else None


def adcs_used(spec: SettledSpec, sensors: int) -> int:
    return min(spec.target.adcs, sensors)


def as_converted(spec: SettledSpec, codes: np.ndarray) -> np.ndarray:
    """A code for each sensor, as the DMA leaves them in memory: [turn, conversion, ADC]."""
    bursts = codes[_turns(spec, len(codes))][:, None].repeat(spec.sensing.median, axis=1)
    return np.asarray(bursts.astype("<u2"))


def _turns(spec: SettledSpec, sensors: int) -> np.ndarray:
    """The sensor of each [turn, ADC]. An ADC that has none left converts its last one again."""
    adcs = adcs_used(spec, sensors)
    order = np.arange(sensors + -sensors % adcs)
    return np.where(order < sensors, order, order - adcs).reshape(-1, adcs)


def dead_time(spec: SettledSpec) -> float:
    """A bridge never goes without one, even if the run has assumed none."""
    if spec.pwm.dead_time is None:
        return min(_DEAD_TIME, _DEAD_SHARE / spec.switching_frequency)
    return spec.pwm.dead_time


def bits(prefix: str, *names: str) -> str:
    """The named bits of a register, joined."""
    return " | ".join(f"{prefix}_{name}" for name in names if name)
