"""The sections that describe the board: its processor, sensors, modulator and trips."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from conf.names import check_name
from conf.schema import (
    Amperes,
    Bytes,
    Count,
    Hertz,
    Joules,
    Number,
    Seconds,
    Section,
    Unparsed,
    Volts,
    Watts,
    in_units,
)

Name = Annotated[str, AfterValidator(check_name)]
Share = Annotated[Number, Field(ge=0, le=1)]

_ALIGNMENTS = {
    "center": "cent(er|re|red|ered)|updown|symmetric(al)?|triang(le|ular)|phasecorrect|dualedge",
    "edge": "edge|up|left|trailing(edge)?|asymmetric(al)?|sawtooth|singleedge",
}


def _alignment(written: object) -> object:
    """By any of the names that timers' manuals give it."""
    word = re.sub(r"[\W_]|align(ed|ment)?|count(ing|er)?|mode|pwm", "", str(written).lower())
    return next((name for name, x in _ALIGNMENTS.items() if re.fullmatch(x, word)), written)


class Delays(Section):
    """Rough delays with routing, for estimating a netlist's clock rate."""

    lut: Seconds = 0.8e-9
    carry: Seconds = 0.15e-9
    dsp: Seconds = 5e-9
    flip_flop: Seconds = 1e-9


class PowerModel(Section):
    """Rough energies of one toggle of a cell's output with its routing, and of one clock cycle."""

    static: Watts = 0.0
    lut: Joules = 1e-12
    flip_flop: Joules = 0.5e-12
    dsp: Joules = 30e-12
    block_ram: Joules = 50e-12
    clock_per_flip_flop: Joules = 0.05e-12
    clock_tree: Joules = 2e-12
    glitch_time: Seconds = Field(10e-9, gt=0)
    """Logic this deep toggles twice as often as its settled values do."""


class Fpga(Section):
    """A device's family and limits."""

    family: Literal["spartan6", "ice40"]
    luts: Count = Field(ge=0)
    flip_flops: Count = Field(ge=0)
    dsps: Count = Field(0, ge=0)
    block_rams: Count = Field(0, ge=0)
    delays: Delays = Delays()
    power: PowerModel = PowerModel()


class Target(Section):
    """The board that runs the controller. `family` and `timer` choose its port.

    `adc_conversion` is the time of one conversion, and `adc_ranks` the most in one sequence.
    `adcs` convert at the same time. The handler runs from `ccm_ram`, if there is some. `step_time`
    is the longest time of `NAME_step` as the user has measured it, in place of our count.
    """

    name: Name
    cpu: Literal["cortex-m0plus", "cortex-m3", "cortex-m4", "c28x", "dspic33"] | None = None
    family: Literal["stm32g4", "stm32f3", "stm32l4", "stm32g0", "f2802x", "f2837x"] | None = None
    timer: Literal["hrtim", "tim1", "epwm"] | None = None
    fpga: Fpga | None = None
    clock: Hertz | None = None
    timer_clock: Hertz | None = None
    flash: Bytes | None = None
    ram: Bytes | None = None
    ccm_ram: Annotated[int, in_units("B"), Field(ge=0)] = 0
    adc_bits: Count = Field(12, ge=6, le=16)
    adc_reference: Volts = Field(3.3, gt=0)
    adc_conversion: Annotated[Seconds, Field(le=1e-3)] | None = None
    adc_ranks: Annotated[Count, Field(ge=1)] | None = None
    adcs: Count = Field(1, ge=1, le=2)
    wait_states: Annotated[Count, Field(ge=0, le=15)] | None = None
    step_time: Annotated[Seconds, Field(gt=0, le=1)] | None = None

    @model_validator(mode="after")
    def _times_a_processor(self) -> "Target":
        if self.step_time and (self.fpga or not self.clock):
            raise ValueError(
                "step_time is for a processor with a clock. Give target.clock, or leave it out."
            )
        return self


class Sensor(Section):
    """Volts at the ADC pin = offset + gain * signal, through a low-pass of one pole."""

    gain: Unparsed = None
    offset: Volts = 0.0
    bandwidth: Hertz | None = None


class Sensing(Section):
    """How signals become ADC codes. `instant` is a share of the switching period."""

    adc_bits: Annotated[Count, Field(ge=6, le=16)] | None = None
    adc_reference: Annotated[Volts, Field(gt=0)] | None = None
    sensors: dict[str, Sensor] = Field(default_factory=dict)
    current_sensor: bool = True
    load_sensor: bool = False
    instant: Share | None = None
    noise: Number = Field(0.5, ge=0, le=100)
    median: Count = Field(1, ge=1, le=15)


class Pwm(Section):
    """`delay` runs from the ADC's sample to the new duty taking effect."""

    counts: Annotated[Count, Field(ge=1, le=65_535)] | None = None
    alignment: Annotated[Literal["center", "edge"], BeforeValidator(_alignment)] = "center"
    delay: Seconds | None = None
    dead_time: Seconds | None = None
    min_on: Seconds | None = None
    min_off: Seconds | None = None


class Trips(Section):
    """The board's comparators, which turn every gate off until the next start.

    They watch the size of each inductor's `current` and of the output's `voltage`, ripple and all.
    """

    current: Annotated[Amperes, Field(gt=0)] | None = None
    voltage: Annotated[Volts, Field(gt=0)] | None = None
    delay: Annotated[Seconds, Field(le=1e-3)] = 200e-9


class Pins(Section):
    """Where the port finds the power stage.

    `unit` is the first HRTIM timer's letter, or the first ePWM module's number. `fault_input` is
    that of FLT, BKIN or TZ, and `channels` has each sensor's channel of the ADC.
    """

    unit: Literal["A", "B", "C", "D", 1, 2, 3] | None = None
    fault_input: Count = Field(1, ge=1, le=6)
    fault_active: Literal["high", "low"] | None = None
    channels: dict[str, Annotated[Count, Field(ge=0, le=18)]] = Field(default_factory=dict)
