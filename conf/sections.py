"""The optional sections of a spec. A setting that is None here is derived from the others."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from conf.names import check_name
from conf.schema import Bytes, Count, Hertz, Number, Seconds, Section, Unparsed, Volts

MAX_HORIZON = 200
MAX_LAYER_SIZE = 16
MAX_SAMPLES = 1_000_000

Name = Annotated[str, AfterValidator(check_name)]
Share = Annotated[Number, Field(ge=0, le=1)]
Enforcement = Literal["hard", "soft", "none"]


def _as_rows(weights: Any) -> Any:
    """One number, a diagonal or a whole matrix, as a list of rows. One row is a diagonal."""
    if not isinstance(weights, list | tuple):
        return [[weights]]
    return weights if weights and isinstance(weights[0], list | tuple) else [weights]


def _as_pair(choice: Any) -> Any:
    return [choice, choice] if isinstance(choice, str) else choice


Matrix = Annotated[tuple[tuple[Number, ...], ...], BeforeValidator(_as_rows)]


class Mpc(Section):
    """The optimal control problem. Weights multiply squared deviations in SI units."""

    horizon: Annotated[Count, Field(ge=1, le=MAX_HORIZON)] | None = None
    state_weights: Matrix | None = None
    input_weight: Matrix | None = None
    cost: Literal["discrete", "continuous"] = "discrete"
    terminal: Literal["lqr_set", "lqr_cost"] = "lqr_cost"
    enforce: dict[str, Annotated[tuple[Enforcement, Enforcement], BeforeValidator(_as_pair)]] = {}
    soft_weight: Number = Field(10.0, gt=0)
    slew: Annotated[Number, Field(gt=0)] | None = None
    blocks: tuple[Annotated[Count, Field(ge=1)], ...] | None = None
    tighten: bool = False
    backoff: dict[str, Unparsed] = {}
    max_regions: Count = Field(3_000, ge=0, le=100_000)


class Tracking(Section):
    """The range of each quantity that moves, and so becomes a parameter of the law."""

    reference: Unparsed = None
    v_in: Unparsed = None
    load: Unparsed = None


class Target(Section):
    """The board that runs the controller."""

    name: Name
    cpu: Literal["cortex-m0plus", "cortex-m3", "cortex-m4"] | None = None
    clock: Hertz | None = None
    timer_clock: Hertz | None = None
    flash: Bytes | None = None
    ram: Bytes | None = None
    adc_bits: Count = Field(12, ge=6, le=16)
    adc_reference: Volts = Field(3.3, gt=0)


class Sensor(Section):
    """Volts at the ADC pin = offset + gain * signal."""

    gain: Unparsed
    offset: Volts = 0.0


class Sensing(Section):
    """How signals become ADC codes. `instant` is a share of the switching period."""

    adc_bits: Annotated[Count, Field(ge=6, le=16)] | None = None
    adc_reference: Annotated[Volts, Field(gt=0)] | None = None
    sensors: dict[str, Sensor] = {}
    current_sensor: bool = True
    instant: Share | None = None
    noise: Number = Field(0.5, ge=0, le=100)
    median: Count = Field(1, ge=1, le=15)


class Pwm(Section):
    """`delay` runs from the ADC's sample to the new duty taking effect."""

    counts: Annotated[Count, Field(ge=1, le=65_535)] | None = None
    alignment: Literal["center", "edge"] = "center"
    delay: Seconds | None = None


class Firmware(Section):
    """What the interrupt body does around the law."""

    estimator: Literal["blend", "kalman"] | None = None
    blend: Number = Field(0.5, gt=0, le=1)
    observer_speed: Number = Field(1.0, ge=0.01, le=100)
    integrator: bool | None = None
    fallback_state_weights: Matrix | None = None
    fallback_input_weight: Matrix | None = None


class Waveform(Section):
    """From `start` to `to`, beginning `at` a time and taking `over`; plus a sine from `at` on."""

    start: Unparsed = None
    to: Unparsed = None
    at: Seconds = 0.0
    over: Seconds = 0.0
    amplitude: Unparsed = None
    frequency: Hertz | None = None


class Scenario(Section):
    """A simulation. A quantity with no waveform stays at its nominal value."""

    start: Literal["rest", "settled"] = "settled"
    duration: Annotated[Seconds, Field(gt=0)] | None = None
    load: Waveform | None = None
    v_in: Waveform | None = None
    reference: Waveform | None = None


class MonteCarlo(Section):
    """`tolerances` maps a key of `circuit` to the share by which it may be off."""

    runs: Count = Field(32, ge=0, le=10_000)
    tolerances: dict[str, Annotated[Number, Field(ge=0, lt=1)]] | None = None


class Acceptance(Section):
    """What the closed loop must achieve, as shares of a limit's range or of the reference."""

    margin: Share = 0.01
    band: Share = 0.02
    offset: Share = 0.01
    overcurrent: Share = 0.1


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
    layer: Literal["exact", "cvxpylayers"] = "exact"
    optimizer: Literal["lm", "adam"] = "lm"
    starts: Annotated[Count, Field(ge=1, le=256)] | None = None
    steps: Annotated[Count, Field(ge=1, le=100_000)] | None = None
