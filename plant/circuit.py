"""What a topology must tell: its signals, and its linear dynamics in each switch position."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from conf.schema import Farads, Henries, Ohms, Section, Volts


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

    @abstractmethod
    def wiring(self) -> list[tuple[str, str, str]]:
        """The power stage between the nodes `in`, `out` and `0`, as (part, from, to).

        A part is `inductorK`, `diode` (from its anode), `onK` (closed while switch K is driven) or
        `offK` (its complement). This becomes the SPICE netlist, which checks the modes.
        """

    @property
    def inductances(self) -> np.ndarray:
        """Self and mutual inductances, as the inductor currents see them."""
        return np.array([[self.inductance]])

    def varied(self, factors: Mapping[str, float]) -> Self:
        """The circuit with some values multiplied."""
        return self.replace(**{part: getattr(self, part) * x for part, x in factors.items()})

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
