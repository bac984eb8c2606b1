"""The spec: everything that decides a run's result.

A run stores its spec with every derived setting filled in, so a stored run does not depend on the
defaults of the release that opens it.
"""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from conf import sections
from conf.errors import InputError
from conf.schema import Bytes, Count, Hertz, Number, Seconds, Section, Unparsed
from conf.sections import Pins, Trips
from conf.topology_names import topology_name

FORMAT = 1


def _check_format(version: int) -> int:
    if version != FORMAT:
        raise ValueError(f"this release reads format {FORMAT}, not {version}. Upgrade neural-empc.")
    return version


def _read_bits(given: object) -> object:
    if given != "auto" and str(given) not in map(str, range(2, 25)):
        raise ValueError(f"got {given!r}. Give a whole number from 2 to 24, or auto.")
    return given if given == "auto" else int(str(given))


class Spec(Section):
    """A converter, the controller wanted for it, and how to make and judge that controller."""

    format: Annotated[Count, AfterValidator(_check_format)] = FORMAT
    name: sections.Name
    description: str = Field("", max_length=500)

    topology: str
    circuit: dict[str, Unparsed]
    switching_frequency: Hertz | None = None
    sample_rate: Hertz | None = None
    reference: Unparsed = None
    limits: dict[str, Unparsed] = Field(default_factory=dict)
    constraints: tuple[sections.Constraint, ...] | None = Field(None, max_length=64)
    tracking: sections.Tracking = sections.Tracking()
    mpc: sections.Mpc = sections.Mpc()
    preview: sections.Preview | None = None
    one_step: sections.OneStep | None = None
    direct: sections.Direct | None = None

    target: sections.Target = sections.Target(name="generic")
    sensing: sections.Sensing = sections.Sensing()
    pwm: sections.Pwm = sections.Pwm()
    firmware: sections.Firmware = sections.Firmware()
    trips: Trips = Trips()
    port: Pins = Pins()
    hardware: sections.Hardware = sections.Hardware()

    samples: sections.Samples = sections.Samples()
    network: sections.Network = sections.Network()
    deploy: Literal["network", "exact", "auto"] = "network"
    tolerance: Number = Field(0.001, gt=0)
    bits: Annotated[int | Literal["auto"], BeforeValidator(_read_bits)] = 16
    fraction_bits: Annotated[Count, Field(ge=1, le=15)] | None = None
    form: Literal["auto", "tree", "min_max", "solver"] = "auto"
    table_budget: Bytes = 16_000
    seed: Count = Field(0, ge=0, lt=2**32)
    law_only: bool = False
    """Stop after the law, its checks and its exports: no step, trials or ports."""
    time_limit: Annotated[Seconds, Field(gt=0)] | None = None
    """Searches stop this long after the run's start, and give the best that they have."""

    scenarios: dict[str, sections.Scenario] | None = Field(None, max_length=32)
    compensator: sections.Compensator | None = None
    monte_carlo: sections.MonteCarlo = sections.MonteCarlo()
    acceptance: sections.Acceptance = sections.Acceptance()
    codesign: sections.Codesign = sections.Codesign()

    @model_validator(mode="before")
    @classmethod
    def _named_topology(cls, settings: Any) -> Any:
        if not isinstance(settings, Mapping) or not isinstance(settings.get("topology"), str):
            return settings
        return {
            **settings,
            "topology": topology_name(settings["topology"], settings.get("reference")),
        }

    @model_validator(mode="after")
    def _has_a_reference(self) -> "Spec":
        if self.reference is None and self.topology != "state_space":
            raise InputError("reference", "missing", "Add it to the spec.")
        return self

    @model_validator(mode="after")
    def _ships_what_it_names(self) -> "Spec":
        if key := "file" if self.network.file else "hidden" if self.network.hidden else "":
            if self.form != "auto":
                remedy = "Leave out form: such a network ships as its own weights."
                raise InputError("form", f"given together with network.{key}", remedy)
            if self.direct and key == "hidden":
                remedy = "Give network.size, or train it yourself and give network.file."
                raise InputError("network.hidden", "it does not combine with direct", remedy)
        return self

    def reference_for(self, signal: str) -> Any:
        """The nominal reference, if the step's input of that name is one. Otherwise None.

        Those are `reference`, its preview `reference_K`, and `reference_` with an output's name.
        """
        if isinstance(self.reference, Mapping):
            tracked = self.tracking.reference or ()
            return next((self.reference[x] for x in tracked if signal == f"reference_{x}"), None)
        return self.reference if re.fullmatch(r"reference(_\d+)?", signal) else None

    def is_reference(self, signal: str) -> bool:
        return self.reference_for(signal) is not None

    @property
    def weight_bits(self) -> int:
        """The weights' word length. `fraction_bits` sets every word, and wins over `bits`."""
        if self.fraction_bits:
            return self.fraction_bits + 1
        return 16 if self.bits == "auto" else self.bits
