"""The optional sections of a spec. A setting that is None here is derived from the others."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from conf.faults import PlugIn, SensorFault
from conf.names import check_name
from conf.schema import (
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

MAX_HORIZON = 200
MAX_DIRECT_STEPS = 18
MAX_LAYER_SIZE = 16
MAX_RELU_UNITS, RELU_UNITS_LIMIT = 105, 256
"""The most that a search grows to, and the most that a spec may ask for."""
MAX_HIDDEN_LAYERS, MAX_WIDTH, MAX_WEIGHTS = 8, 256, 20_000
"""Of a deep network."""
MAX_WAVEFORM_POINTS = 2_000
MAX_SAMPLES = 1_000_000

Name = Annotated[str, AfterValidator(check_name)]
Share = Annotated[Number, Field(ge=0, le=1)]
Enforcement = Literal["hard", "soft", "none"]


def _as_rows(weights: Any) -> Any:
    """One number, a diagonal or a whole matrix, as a list of rows. One row is a diagonal."""
    if not isinstance(weights, list | tuple):
        return [[weights]]
    return weights if weights and isinstance(weights[0], list | tuple) else [weights]


def _as_list(items: Any) -> Any:
    return [items] if isinstance(items, str | int) else items


def _as_text(path: Any) -> Any:
    return str(path) if isinstance(path, PurePath) else path


def _as_pair(choice: Any) -> Any:
    return [choice, choice] if isinstance(choice, str) else choice


Matrix = Annotated[tuple[tuple[Number, ...], ...], BeforeValidator(_as_rows)]
_EnforcedEnds = Annotated[tuple[Enforcement, Enforcement], BeforeValidator(_as_pair)]
_LayerSize = Annotated[Count, Field(ge=0, le=MAX_LAYER_SIZE)]
_Widths = Annotated[
    tuple[Annotated[Count, Field(ge=1, le=MAX_WIDTH)], ...], BeforeValidator(_as_list)
]
_OF_ADAM = {"learning_rate", "epochs"}


class Mpc(Section):
    """The optimal control problem. Weights multiply squared deviations in SI units."""

    horizon: Annotated[Count, Field(ge=1, le=MAX_HORIZON)] | None = None
    state_weights: Matrix | None = None
    input_weight: Matrix | None = None
    cost: Literal["discrete", "continuous"] = "discrete"
    terminal: Literal["lqr_set", "lqr_cost"] = "lqr_cost"
    enforce: dict[str, _EnforcedEnds] = Field(default_factory=dict)
    soft_weight: Number = Field(10.0, gt=0)
    unaided: bool = False
    """In the first step, the input that moves a state most keeps its limits by itself."""
    slew: Annotated[Number, Field(gt=0)] | None = None
    blocks: tuple[Annotated[Count, Field(ge=1)], ...] | None = None
    tighten: bool = False
    backoff: dict[str, Unparsed] = Field(default_factory=dict)
    max_regions: Count = Field(20_000, ge=0, le=100_000)


class Preview(Section):
    """Velocity-form MPC that knows the next `steps` samples of the reference.

    The weights multiply squared changes from one sample to the next, against 1 on the error.
    """

    steps: Count = Field(4, ge=0, le=8)
    state_weights: tuple[Annotated[Number, Field(ge=0)], ...] | None = None
    input_weight: Matrix | None = None


class OneStep(Section):
    """MPC over one period of the exact sampled-data model, in place of the linear MPC."""

    method: Literal["improved", "exact", "polynomial"] = "improved"


class Direct(Section):
    """MPC that sets a boost converter's switch itself in every sample, with no modulator.

    It looks `fine_steps` samples ahead, then `coarse_steps` of `coarse_factor` samples each.
    `switch_weight` is the price of one change of the switch, in volts of error. The `energy` cost
    counts the inductor's energy `inductor_weight` times.
    """

    cost: Literal["energy", "voltage"] = "energy"
    inductor_weight: Number = Field(1.5, ge=1, le=10)
    disturbance: Literal["load", "offsets"] = "load"
    switch_weight: Annotated[Volts, Field(ge=0)] | None = None
    fine_steps: Count = Field(8, ge=1, le=MAX_DIRECT_STEPS)
    coarse_steps: Count = Field(6, ge=0, lt=MAX_DIRECT_STEPS)
    coarse_factor: Count = Field(4, ge=1, le=64)


class Compensator(Section):
    """A further baseline: duty = gain * error * product(1 + s / zero) / product(1 + s / pole).

    Zeros and poles are in rad/s, and a pole at 0 is an integrator.
    """

    gain: Number
    zeros: tuple[Annotated[Number, Field(gt=0)], ...] = ()
    poles: tuple[Annotated[Number, Field(ge=0)], ...] = Field((0.0,), min_length=1)


class Tracking(Section):
    """The range of each quantity that moves, and so becomes a parameter of the law."""

    reference: Unparsed = None
    v_in: Unparsed = None
    load: Unparsed = None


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


class Hardware(Section):
    """The Verilog law: `children` of each node of its tree, and clocks for each step through it."""

    children: Count = Field(2, ge=2, le=16)
    pipeline: Count = Field(2, ge=1, le=4)


class Losses(Section):
    """What the circuit's values do not tell. `switch_energy` is lost in every period."""

    switch_power: Watts = 0.0
    switch_energy: Joules = 0.0
    adc_power: Watts = 0.0


class Codesign(Section):
    """The values that `python -m training.codesign` combines. A size of 0 is the exact law."""

    switching_frequency: tuple[Hertz, ...] | None = Field(None, min_length=1)
    size: tuple[_LayerSize, ...] = Field((0, 2, 3), min_length=1)
    fraction_bits: tuple[Annotated[Count, Field(ge=1, le=15)], ...] = Field((3, 5, 8), min_length=1)
    children: tuple[Annotated[Count, Field(ge=2, le=16)], ...] = Field((2, 4), min_length=1)
    pipeline: tuple[Annotated[Count, Field(ge=1, le=4)], ...] = Field((1, 3), min_length=1)
    clock: tuple[Hertz, ...] = Field((10e6, 20e6, 50e6, 100e6, 150e6, 200e6, 300e6), min_length=1)
    bits: tuple[Annotated[Count, Field(ge=2, le=24)], ...] = Field((6, 8, 10, 12, 16), min_length=1)
    losses: Losses = Losses()


class Target(Section):
    """The board that runs the controller. `family` and `timer` choose its port.

    `adc_conversion` is the time of one conversion, and `adc_ranks` the most in one sequence.
    `adcs` convert at the same time. The handler runs from `ccm_ram`, if there is some.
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
    alignment: Literal["center", "edge"] = "center"
    delay: Seconds | None = None
    dead_time: Seconds | None = None
    min_on: Seconds | None = None
    min_off: Seconds | None = None


class Firmware(Section):
    """What the interrupt body does around the law.

    `soft_start` is the time of a ramp to the reference. Switching stops while the input is under
    `lockout`, and for `hiccup` after a lasting overload. An output that has been calm, and then
    misses its prediction by over `load_step_threshold`, shows a step of the load, and the load's
    estimate takes the whole error in one sample. `surprise` is another name of that key.
    """

    estimator: Literal["balance", "blend", "kalman"] | None = None
    blend: Number = Field(0.5, gt=0, le=1)
    observer_speed: Number = Field(1.0, ge=0.01, le=100)
    input_rate: Annotated[Number, Field(ge=0.001, le=0.25)] | None = None
    surprise: Annotated[Volts, Field(ge=0)] | None = None
    integrator: bool | None = None
    fallback: bool = True
    fallback_state_weights: Matrix | None = None
    fallback_input_weight: Matrix | None = None
    soft_start: Annotated[Seconds, Field(le=10)] | None = None
    lockout: Annotated[Volts, Field(gt=0)] | None = None
    hiccup: Annotated[Seconds, Field(gt=0, le=10)] | None = None
    cpu_share: Number = Field(0.8, ge=0.01, le=1)
    """The most of the processor that the handler may take, in the mean."""

    SYNONYMS: ClassVar[Mapping[str, str]] = {"load_step_threshold": "surprise"}

    @property
    def load_step_threshold(self) -> float | None:
        return self.surprise


class Waveform(Section):
    """From `start` to `to`, beginning `at` a time and taking `over`; plus a sine from `at` on."""

    start: Unparsed = None
    to: Unparsed = None
    at: Seconds = 0.0
    over: Seconds = 0.0
    amplitude: Unparsed = None
    frequency: Hertz | None = None
    points: tuple[tuple[Seconds, Unparsed], ...] | None = Field(
        None, min_length=1, max_length=MAX_WAVEFORM_POINTS
    )
    """Times after `at`, and values, joined by straight lines. `file` in a spec becomes these."""


def _as_waveform(load: Any) -> Any:
    """A load on its own stays as it is."""
    alone = isinstance(load, str | int | float) or (isinstance(load, Mapping) and "voltage" in load)
    return {"start": load} if alone else load


class Scenario(Section):
    """A simulation. A quantity with no waveform stays at its nominal value.

    At `rest` the input has long been present. If `discharged`, it is connected at time 0.
    """

    start: Literal["discharged", "rest", "settled"] = "settled"
    duration: Annotated[Seconds, Field(gt=0)] | None = None
    load: Annotated[Waveform | None, BeforeValidator(_as_waveform)] = None
    v_in: Waveform | None = None
    reference: Waveform | None = None
    sensor: SensorFault | None = None
    plug_in: PlugIn | None = None
    noise: Annotated[Number, Field(ge=0, le=1000)] | None = None
    """In place of `sensing.noise`."""
    parts: dict[str, Annotated[Number, Field(gt=0, le=1000)]] | None = None
    """Factors on values of `circuit`, named as in `monte_carlo.tolerances`."""


class MonteCarlo(Section):
    """`tolerances` maps a key of `circuit` to the share by which it may be off.

    For a sensor they are `NAME_gain`, and `NAME_offset` as a share of the ADC's range.
    """

    runs: Count = Field(32, ge=0, le=10_000)
    tolerances: dict[str, Annotated[Number, Field(ge=0, lt=1)]] | None = None


class Acceptance(Section):
    """What the closed loop must achieve, as shares of a limit's range or of the reference.

    In the standard trials the load takes `load_edge` to change. Without `envelope`, their
    regulation is reported and only their limits and faults are judged. With `excuse_inductor`,
    a current may be over by as much more as its inductor is small.
    """

    margin: Share = 0.01
    band: Share = 0.02
    offset: Share = 0.01
    overcurrent: Share = 0.1
    excuse_inductor: bool | None = None
    settling: Annotated[Number, Field(ge=0)] = 0.1
    overshoot: Share = 0.05
    dip: Share | None = None
    sensitivity: Annotated[Number, Field(gt=1, le=100)] | None = None
    load_edge: Annotated[Seconds, Field(le=1)] = 0.0
    envelope: bool = True


class Samples(Section):
    """How many uniformly drawn states label the training set and the separate test set."""

    train: Annotated[Count, Field(ge=100, le=MAX_SAMPLES)] | None = None
    test: Count = Field(5_000, ge=100, le=MAX_SAMPLES)


class Network(Section):
    """The network and how it is fitted. Without a size it grows until the tolerance is met.

    With `max_regions`, the aim is instead the least mean squared error within that many regions.
    """

    size: Annotated[Count, Field(ge=1, le=MAX_LAYER_SIZE)] | None = None
    max_size: Count = Field(MAX_LAYER_SIZE, ge=1, le=MAX_LAYER_SIZE)
    max_regions: Annotated[Count, Field(ge=1)] | None = None
    coupling: Literal["auto", "full", "none"] = "auto"
    """Of the layer's units, by H. With none it is a ReLU layer, whose size is given as `units`."""
    units: Annotated[Count, Field(ge=1, le=RELU_UNITS_LIMIT)] | None = None
    layer: Literal["exact", "cvxpylayers"] = "exact"
    optimizer: Literal["lm", "adam"] = "lm"
    starts: Annotated[Count, Field(ge=1, le=256)] | None = None
    steps: Annotated[Count, Field(ge=1, le=100_000)] | None = None
    hidden: Annotated[_Widths, Field(min_length=1, max_length=MAX_HIDDEN_LAYERS)] | None = None
    """The widths of a deep ReLU network, which Adam trains for `epochs` at `learning_rate`."""
    learning_rate: Annotated[Number, Field(gt=0, le=1)] | None = None
    epochs: Annotated[Count, Field(ge=1, le=100_000)] | None = None
    file: Annotated[str, BeforeValidator(_as_text), Field(min_length=1)] | None = None
    """A float ONNX model to ship, in SI units."""

    @property
    def is_open(self) -> bool:
        """Whether everything about it is left to the run."""
        return self.model_dump() == Network().model_dump()

    @model_validator(mode="after")
    def _one_kind(self) -> "Network":
        relu = self.units or self.coupling == "none"
        if relu and (self.size or self.max_regions or self.coupling == "full"):
            raise ValueError(
                "units is for a ReLU layer (coupling: none), and size and max_regions are for a "
                "coupled one (coupling: full). Give the keys of one of them."
            )
        given = set(self.model_dump(exclude_defaults=True))
        if self.file and (others := given - {"file"}):
            raise ValueError(f"a file is shipped as it is, untrained. Leave out {min(others)}.")
        if self.hidden and (others := given - {"hidden", "optimizer", *_OF_ADAM}):
            raise ValueError(f"{min(others)} is not for a deep network. Leave out it, or hidden.")
        if not self.hidden and (others := given & _OF_ADAM):
            raise ValueError(f"{min(others)} is for a deep network. Give its widths as hidden.")
        return self
