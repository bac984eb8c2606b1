"""The spec: everything that decides a run's result.

A setting that is None here is derived from the others. A run stores its spec with all of them
filled in, so a stored run does not depend on the defaults of the release that opens it.
"""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from conf.names import check_name
from conf.schema import Bytes, Count, Hertz, Number, Section, Unparsed, Volts

FORMAT = 1
MAX_HORIZON = 200
MAX_LAYER_SIZE = 16
MAX_SAMPLES = 1_000_000

Name = Annotated[str, AfterValidator(check_name)]


def _as_rows(weights: Any) -> Any:
    """One number, a diagonal or a whole matrix, as a list of rows. One row is a diagonal."""
    if not isinstance(weights, list | tuple):
        return [[weights]]
    return weights if weights and isinstance(weights[0], list | tuple) else [weights]


def _check_format(version: int) -> int:
    if version != FORMAT:
        raise ValueError(f"this release reads format {FORMAT}, not {version}. Upgrade neural-empc.")
    return version


Weights = Annotated[tuple[tuple[Number, ...], ...], BeforeValidator(_as_rows)]


class Mpc(Section):
    """The optimal control problem. Weights multiply squared deviations in SI units."""

    horizon: Annotated[Count, Field(ge=1, le=MAX_HORIZON)] | None = None
    state_weights: Weights | None = None
    input_weight: Weights | None = None
    terminal: Literal["lqr_set", "lqr_cost"] = "lqr_cost"
    max_regions: Count = Field(5_000, ge=1, le=100_000)


class Target(Section):
    """The board that runs the controller."""

    name: Name
    cpu: Literal["cortex-m0plus", "cortex-m3", "cortex-m4"] | None = None
    clock: Hertz | None = None
    flash: Bytes | None = None
    ram: Bytes | None = None
    adc_bits: Count = Field(12, ge=6, le=16)
    adc_reference: Volts = Field(3.3, gt=0)


class Sensor(Section):
    """Volts at the ADC pin = offset + gain * signal."""

    gain: Unparsed
    offset: Volts = 0.0


class Sensing(Section):
    """How signals become ADC codes."""

    adc_bits: Annotated[Count, Field(ge=6, le=16)] | None = None
    adc_reference: Annotated[Volts, Field(gt=0)] | None = None
    sensors: dict[str, Sensor] = Field(default_factory=dict)


class Samples(Section):
    """How many uniformly drawn states label the training set and the separate test set."""

    train: Count = Field(2_000, ge=100, le=MAX_SAMPLES)
    test: Count = Field(5_000, ge=100, le=MAX_SAMPLES)


class Network(Section):
    """The network and how it is fitted. Without a size it grows until the tolerance is met."""

    size: Annotated[Count, Field(ge=1, le=MAX_LAYER_SIZE)] | None = None
    max_size: Count = Field(10, ge=1, le=MAX_LAYER_SIZE)
    layer: Literal["exact", "cvxpylayers"] = "exact"
    optimizer: Literal["lm", "adam"] = "lm"
    starts: Annotated[Count, Field(ge=1, le=256)] | None = None
    steps: Annotated[Count, Field(ge=1, le=100_000)] | None = None


class Spec(Section):
    """A converter, the controller wanted for it, and how to make that controller."""

    format: Annotated[Count, AfterValidator(_check_format)] = FORMAT
    name: Name
    description: str = Field("", max_length=500)
    topology: str
    circuit: dict[str, Unparsed]
    switching_frequency: Hertz
    sample_rate: Hertz | None = None
    reference: Unparsed
    limits: dict[str, Unparsed]
    mpc: Mpc = Mpc()
    target: Target = Target(name="generic")
    sensing: Sensing = Sensing()
    samples: Samples = Samples()
    network: Network = Network()
    deploy: Literal["network", "exact"] = "network"
    tolerance: Number = Field(0.001, gt=0)
    bits: Count = Field(16, ge=2, le=24)
    form: Literal["auto", "tree", "min_max"] = "auto"
    seed: Count = Field(0, ge=0, lt=2**32)
