"""Loads as they are: a resistor, a current sink, constant power, and a battery or a bus."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np
from pydantic import Field

from conf.errors import InputError
from conf.quantities import format_quantity, parse_quantity
from conf.schema import Ohms, Section, Volts

OPEN_CIRCUIT = 1e9
"""Ohms."""

SINK_KNEE = 0.1
"""Under this share of the reference a sink is a resistor, as it cannot reverse the output."""

POWER_ON, POWER_OFF = 0.95, 0.5
"""A load draws constant power from when the output has reached the first share of the reference,
until it falls under the second. Meanwhile it is a resistor of that power at the reference."""

Kind = Literal["resistor", "sink", "power", "battery"]
"""In the order in which one decides a design before another."""

_UNITS: dict[Kind, str] = {"resistor": "ohm", "sink": "A", "power": "W"}


class _Battery(Section):
    voltage: Volts
    resistance: Ohms = Field(ge=1e-6)


@dataclass(frozen=True)
class Load:
    """It draws `current`, and `power`, and what `resistance` passes into a source of `voltage`.

    The current and the power are sizes, for a negative output too.
    """

    kind: Kind = "resistor"
    resistance: float = OPEN_CIRCUIT
    voltage: float = 0.0
    current: float = 0.0
    power: float = 0.0

    @classmethod
    def read(cls, given: object, field: str) -> "Load":
        """From `10 ohm`, `2 A`, `300 W` or `{voltage: 12.6 V, resistance: 20 mohm}`."""
        if isinstance(given, Mapping):
            if "capacitance" in given:
                problem = "a bank of capacitors is no load that the pipeline models"
                remedy = "Leave capacitance out, and it is charged as a battery from its voltage."
                raise InputError(f"{field}.capacitance", problem, remedy)
            battery = _Battery.parse(given, field)
            return cls("battery", battery.resistance, battery.voltage)
        problems = []
        for kind, unit in _UNITS.items():
            try:
                value = parse_quantity(given, unit)
            except ValueError as error:
                problems.append(str(error))
                continue
            if kind == "resistor" and not 0 < value <= OPEN_CIRCUIT:
                problem = "it reaches down to zero" if value <= 0 else "it is over 1 Gohm"
                raise InputError(field, problem, "Keep it positive, and write 0 A for no load.")
            if value < 0:
                raise InputError(
                    field, "a load cannot be negative", "Give the size of what it draws."
                )
            key = {"resistor": "resistance", "sink": "current", "power": "power"}[kind]
            return replace(cls(kind), **{key: value})  # type: ignore[arg-type]
        telling = next((text for text in problems if not text.startswith("expected")), problems[0])
        cause, _, remedy = telling.rpartition(". ")
        forms = "Write it like 10 ohm, 2 A, 300 W or {voltage: 12.6 V, resistance: 20 mohm}."
        raise InputError(field, cause, forms if telling.startswith("expected") else remedy)

    def to_spec(self) -> Any:
        """What `read` takes, in SI units."""
        battery = {"voltage": self.voltage, "resistance": self.resistance}
        forms = self.resistance, f"{self.current!r} A", f"{self.power!r} W", battery
        return forms[get_args(Kind).index(self.kind)]

    def __str__(self) -> str:
        if self.kind == "resistor" and self.resistance >= OPEN_CIRCUIT:
            return "no load"
        ohms = format_quantity(self.resistance, "ohm")
        battery = f"{format_quantity(self.voltage, 'V')} behind {ohms}"
        forms = ohms, format_quantity(self.current, "A"), format_quantity(self.power, "W"), battery
        return forms[get_args(Kind).index(self.kind)]

    @property
    def row(self) -> np.ndarray:
        """As the simulator takes it: [resistance, voltage, current, power]."""
        return np.array([self.resistance, self.voltage, self.current, self.power])

    def ohms(self, reference: float) -> float:
        """The resistor that draws as much at that output. It is open if this load draws nothing."""
        return (
            self.resistance if self.kind == "resistor" else float(equivalent(self.row, reference))
        )

    def like(self, ohms: float, reference: float) -> "Load":
        """A load of this kind that draws what that resistor does. A battery's charge is changed."""
        current = abs(reference) / ohms
        if self.kind == "resistor" or ohms >= OPEN_CIRCUIT:
            return Load("resistor", ohms)
        if self.kind == "battery":
            return replace(self, voltage=reference * (1 - self.resistance / ohms))
        if self.kind == "sink":
            return replace(self, current=float(f"{current:.12g}"))
        return replace(self, power=float(f"{current * abs(reference):.12g}"))

    def carried(self, ohms: float, ratio: float) -> float:
        """The resistor that stands for such a load, once the reference is `ratio` times as large.

        A sink keeps its current, and a power its power.
        """
        exponent = {"sink": 1, "power": 2}.get(self.kind, 0)
        return min(ohms * abs(ratio) ** exponent, OPEN_CIRCUIT) if ohms < OPEN_CIRCUIT else ohms

    def linearised(self, reference: float) -> "Load":
        """The resistance and the source that it is for small signals. The first may be negative."""
        conductance = 1 / self.resistance - self.power / reference**2
        resistance = 1 / conductance if abs(conductance) > 1 / OPEN_CIRCUIT else OPEN_CIRCUIT
        voltage = reference * (1 - resistance / self.ohms(reference))
        return Load("battery", resistance, voltage)


RESISTOR, SINK = Load(), Load("sink")


def equivalent(rows: np.ndarray, reference: float | np.ndarray) -> np.ndarray:
    """`Load.ohms` for one `Load.row`, or for many."""
    (resistance, voltage, current, power), size = rows.T, np.abs(reference)
    drawn = size * (1 - voltage / reference) / resistance * (resistance < OPEN_CIRCUIT)
    drawn = drawn + current + power / size
    return np.where(drawn > size / OPEN_CIRCUIT, size / np.maximum(drawn, 1e-300), OPEN_CIRCUIT)


def deciding(loads: Iterable[Load]) -> Load:
    """One of the kind that a design must be made for."""
    return max(loads, key=lambda load: get_args(Kind).index(load.kind))


def between(times: np.ndarray, moments: list[float], loads: list[Load]) -> np.ndarray:
    """A `Load.row` for each time, on straight lines between loads at those moments."""
    resistance, voltage, current, power = np.array([load.row for load in loads]).T
    additive = 1 / resistance, voltage / resistance, current, power
    conductance, injected, *rest = (np.interp(times, moments, x) for x in additive)
    return np.column_stack([1 / conductance, injected / conductance, *rest])
