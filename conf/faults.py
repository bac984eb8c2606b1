"""The sections of a spec that say what goes wrong in a scenario, and what hardware answers it."""

from typing import Annotated

from pydantic import Field

from conf.schema import Amperes, Count, Farads, Seconds, Section, Volts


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


class Trips(Section):
    """The board's comparators, which turn every gate off until the next start.

    They watch the size of each inductor's `current` and of the output's `voltage`, ripple and all.
    """

    current: Annotated[Amperes, Field(gt=0)] | None = None
    voltage: Annotated[Volts, Field(gt=0)] | None = None
    delay: Annotated[Seconds, Field(le=1e-3)] = 200e-9
