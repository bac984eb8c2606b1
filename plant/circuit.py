"""What a topology must tell: its signals, and its linear dynamics in each switch position."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from conf.schema import Farads, Henries, Ohms, Section, Volts


@dataclass(frozen=True, eq=False)
class Mode:
    """dx/dt = a x + b [v_in, 1], and the signals that the controller sees are c x.

    x holds the inductor currents, then the capacitor voltage. It is continuous across switching.
    """

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray


class Circuit(Section):
    """The `circuit` section of a spec: parts that every topology has. Parasitics default to 0."""

    v_in: Volts = Field(gt=0, le=1e6)
    inductance: Henries
    capacitance: Farads
    load: Ohms = Field(gt=0)
    inductor_resistance: Ohms = 0.0
    capacitor_esr: Ohms = 0.0
    switch_resistance: Ohms = 0.0

    @property
    def states(self) -> dict[str, str]:
        """The name and unit of each signal in `c x`. The last one is regulated."""
        return {"i_l": "A", "v_out": "V"}

    @property
    def duties(self) -> tuple[str, ...]:
        """The name of each independently driven switch's duty cycle."""
        return ("duty",)

    @property
    def has_diode(self) -> bool:
        """Whether a diode keeps the inductor current from reversing."""
        return False

    @abstractmethod
    def mode(self, on: Sequence[bool]) -> Mode:
        """The dynamics with each driven switch on or off, while the inductors conduct."""

    def _inductors_feeding_output(
        self, *, inductance: ArrayLike, resistance: ArrayLike, drive: ArrayLike, feed: ArrayLike
    ) -> Mode:
        """The mode of inductors that a source drives into the capacitor, its ESR and the load.

            inductance di/dt = drive [v_in, 1] - resistance i - feed v_out

        and the current `feed . i` flows into the output node.
        """
        feeds = np.atleast_1d(feed).astype(float)
        count, esr = len(feeds), self.capacitor_esr
        divider = self.load / (self.load + esr)
        v_out = divider * np.append(esr * feeds, 1)
        drops = np.hstack([np.diag(np.atleast_1d(resistance)), np.zeros((count, 1))])
        per_henry = np.linalg.inv(np.atleast_2d(inductance))
        into_capacitor = divider * np.append(feeds, -1 / self.load)
        a = [-per_henry @ (drops + np.outer(feeds, v_out)), into_capacitor / self.capacitance]
        b = [per_henry @ np.atleast_2d(drive), np.zeros(2)]
        return Mode(np.vstack(a), np.vstack(b), np.vstack([np.eye(count, count + 1), v_out]))
