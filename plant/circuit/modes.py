"""What a topology must tell: its signals, and its linear dynamics in each switch position."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PrivateAttr, model_validator

from conf.schema import Amperes, Farads, Henries, Number, Ohms, Section, Volts

_BODY_DIODE = 0.7
"""Volts."""


class Plant(Section):
    """The `circuit` section of a spec."""

    @property
    @abstractmethod
    def state_units(self) -> dict[str, str]:
        """The name and unit of each state, as the controller sees it."""

    @property
    @abstractmethod
    def input_units(self) -> dict[str, str]:
        """The name and unit of each input."""

    @property
    def regulated(self) -> int:
        """The index of the state that follows the reference."""
        return len(self.state_units) - 1


@dataclass(frozen=True, eq=False)
class Mode:
    """dx/dt = a x + b [v_in, 1], and the signals that the controller sees are c x.

    x holds the inductor currents, then the capacitor voltage. It is continuous across switching.
    """

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray


class Circuit(Plant):
    """A switched circuit, with the parts that every topology has. Parasitics default to 0."""

    v_in: Volts = Field(gt=0, le=1e6)
    inductance: Henries
    capacitance: Farads
    load: Ohms = Field(gt=0)
    inductor_resistance: Ohms = 0.0
    capacitor_esr: Ohms = 0.0
    switch_resistance: Ohms = 0.0
    saturation: Annotated[Amperes, Field(gt=0)] | None = None
    """The current at which the inductance has fallen by 30 %."""
    input_blocking: bool | None = None
    """Whether a diode keeps current out of the source, so that only the capacitor takes any."""
    input_capacitance: Farads | None = None
    """Behind that diode. By default it is as large as the output's."""
    body_diode_drop: Annotated[Volts, Field(ge=0)] | None = None
    _bank: tuple[tuple[float, float], ...] = PrivateAttr(())
    """Each of several output capacitors, as factors on `capacitance` and `capacitor_esr`."""

    @property
    def state_units(self) -> dict[str, str]:
        return {"i_l": "A", "v_out": "V"}

    @property
    def input_units(self) -> dict[str, str]:
        """One duty cycle for each independently driven switch. Their carriers are interleaved."""
        return {"duty": ""}

    @property
    def has_diode(self) -> bool:
        """Whether a diode keeps the inductor current from reversing while the switch is off."""
        return False

    @abstractmethod
    def mode(self, on: Sequence[bool]) -> Mode:
        """The dynamics with each driven switch on or off, while the inductors conduct."""

    def whole_mode(self, on: Sequence[bool]) -> Mode:
        """`mode`, followed by any states that it leaves out. The simulator follows this one."""
        return self.mode(on)

    @abstractmethod
    def wiring(self) -> list[tuple[str, str, str]]:
        """The power stage between the nodes `in`, `out` and `0`, as (part, from, to).

        A part is `inductorK`, `diode` (from its anode), `onK` (closed while switch K is driven) or
        `offK` (its complement), the coupling `capacitor`, or an ideal transformer's `primary` and
        `secondary`, each from its dot. This becomes the SPICE netlist, which checks the modes.
        """

    @property
    def inductances(self) -> np.ndarray:
        """Self and mutual inductances, as the inductor currents see them."""
        return np.array([[self.inductance]])

    @property
    def windings(self) -> np.ndarray:
        """The same for the parts in `wiring`, if several of them make up one current."""
        return self.inductances

    @property
    def is_coupled(self) -> bool:
        """Whether any inductor's current depends on more than its own volt-seconds."""
        return int(np.count_nonzero(self.windings)) > len(self.input_units)

    @property
    def senses_phases(self) -> bool:
        """Whether each current that the controller sees is that of one switch's inductor."""
        phases = len(self.input_units)
        return np.array_equal(self.mode([True] * phases).c[:-1, :phases], np.eye(phases))

    def steepest_rise(self, v_in: float) -> float:
        """Of a current, in amperes a second: with its switch on, into an empty output."""
        return float(self.mode([True] * len(self.input_units)).b[0] @ [v_in, 1])

    @property
    def coasting_drop(self) -> float:
        """What the body diodes add to an inductor's path while every gate is off."""
        bridges = sum(part == "off1" for part, *_ in self.wiring())
        return bridges * (_BODY_DIODE if self.body_diode_drop is None else self.body_diode_drop)

    def input_current(self, on: Sequence[bool]) -> np.ndarray:
        """As a row on the first states of `whole_mode`."""
        return np.asarray(self.inductances @ self.mode(on).b[:-1, 0])

    @property
    def highest_duty(self) -> float:
        """The default of `limits.duty`."""
        return 1.0

    @property
    def capacitors(self) -> list[Self]:
        """The circuit with each of its output capacitors alone."""
        each = (self.varied({"capacitance": c, "capacitor_esr": esr}) for c, esr in self._bank)
        return [*each] or [self]

    def with_capacitors(self, parts: Sequence[tuple[float, float]], frequency: float) -> Self:
        """With these pairs of capacitance and ESR side by side. `capacitance` and `capacitor_esr`
        become those of the one capacitor that has their impedance at that frequency."""
        omega = 2 * np.pi * frequency
        impedance = 1 / sum(1 / (esr + 1 / (1j * omega * farads)) for farads, esr in parts)
        farads, ohms = -1 / (omega * impedance.imag), impedance.real
        lumped = self.replace(capacitance=float(farads), capacitor_esr=float(ohms))
        lumped._bank = tuple((c / farads, esr / ohms) for c, esr in parts if ohms)
        return lumped

    def varied(self, factors: Mapping[str, float]) -> Self:
        """The circuit with some values multiplied. A factor on anything else is passed over."""
        own = factors.keys() & type(self).model_fields
        return self.replace(**{part: getattr(self, part) * factors[part] for part in own})

    @model_validator(mode="after")
    def _simulable(self) -> Self:
        if self.saturation and self.is_coupled:
            raise ValueError(
                "saturation is modelled only where each switch has an inductor of its own. Leave "
                "it out, and lower the inductance through monte_carlo.tolerances."
            )
        if self.input_capacitance and not self.input_blocking:
            raise ValueError(
                "input_capacitance matters only behind a blocking diode. Leave it out, or give "
                "input_blocking: true."
            )
        if self.body_diode_drop is not None and self.has_diode:
            raise ValueError("body_diode_drop is for a synchronous stage. Give diode_drop.")
        return self

    def _inductors_feeding_output(
        self, *, resistance: ArrayLike, drive: ArrayLike, feed: ArrayLike
    ) -> Mode:
        """The mode of inductors that a source drives into the capacitor, its ESR and the load.

            inductances di/dt = drive [v_in, 1] - resistance i - feed v_out

        and the current `feed . i` flows into the output node.
        """
        feeds = np.atleast_1d(feed).astype(float)
        count, esr = len(feeds), self.capacitor_esr
        divider = self.load / (self.load + esr)
        v_out = divider * np.append(esr * feeds, 1)
        drops = np.hstack([np.diag(np.atleast_1d(resistance)), np.zeros((count, 1))])
        per_henry = np.linalg.inv(self.inductances)
        into_capacitor = divider * np.append(feeds, -1 / self.load)
        a = [-per_henry @ (drops + np.outer(feeds, v_out)), into_capacitor / self.capacitance]
        b = [per_henry @ np.atleast_2d(drive), np.zeros(2)]
        return Mode(np.vstack(a), np.vstack(b), np.vstack([np.eye(count, count + 1), v_out]))


class DiodeCircuit(Circuit):
    """A circuit whose inductor current flows through a diode while the switch is off."""

    diode_drop: Volts = Field(0.0, ge=0)

    @property
    def has_diode(self) -> bool:
        return True


class IsolatedCircuit(DiodeCircuit):
    """`turns_ratio` is the primary's turns over the secondary's."""

    turns_ratio: Number = Field(ge=1e-3, le=1e3)
