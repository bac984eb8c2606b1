"""The sections that say what is simulated, and what the results must meet."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from conf.schema import (
    Amperes,
    Count,
    Farads,
    Hertz,
    Number,
    Seconds,
    Section,
    Unparsed,
    in_units,
)
from conf.sections.board import Share

MAX_WAVEFORM_POINTS = 2_000

FILTER_TOLERANCES = {"inductance": 0.2, "capacitance": 0.2}
"""The default of `monte_carlo.tolerances`, for a circuit."""


class SensorFault(Section):
    """From the time `at`, the reading of the sensor `name` goes to `code`, and stays for `lasting`.

    It gets there at once, or with the time constant `decay`. Meanwhile a broken wire leaves the
    last reading to fade, while a sensor that is still `connected` follows with a fading gain.
    """

    name: str
    code: Count = Field(0, ge=0)
    at: Seconds = 0.0
    decay: Seconds = 0.0
    connected: bool = False
    lasting: Annotated[Seconds, Field(gt=0)] | None = None


class PlugIn(Section):
    """An empty capacitor that joins the output at the time `at`, as a load's does."""

    capacitance: Farads
    at: Seconds = 0.0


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
    current_limit: Annotated[Amperes, Field(gt=0)] | None = None
    """As `NAME_set_current_limit` sets it, before the start."""
    initial: dict[str, Unparsed] | None = None
    """The states at time 0, in place of `start`. One that is left out is at its equilibrium."""
    references: dict[str, Waveform] | None = None
    """Those of several outputs, by name. They may be given as `reference` too."""
    disturbances: dict[str, Waveform] | None = None
    """A measured one's course; or an unmeasured one on an input, or on a state's slope."""

    @property
    def settles_first(self) -> bool:
        """Whether the loop settles at the first values before the record starts."""
        return self.start == "settled" and self.initial is None

    @model_validator(mode="before")
    @classmethod
    def _references_by_name(cls, settings: Any) -> Any:
        waves = settings.get("reference") if isinstance(settings, Mapping) else None
        named = isinstance(waves, Mapping) and all(isinstance(x, Mapping) for x in waves.values())
        return {**settings, "reference": None, "references": waves} if named and waves else settings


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

    `dip` and `settling_time` are those of `load_step`, which is a step's size or its two loads.
    `current_offset` is that of a current which a limit holds.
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
    load_step: Unparsed = None
    settling_time: Annotated[Seconds, Field(gt=0)] | None = None
    phase_margin: Annotated[float, in_units("deg"), Field(gt=0, le=90)] | None = None
    gain_margin: Annotated[float, in_units("dB"), Field(gt=0, le=40)] | None = None
    current_offset: Share | None = None
