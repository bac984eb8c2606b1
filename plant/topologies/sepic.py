"""The SEPIC, of whose four states two are sensed: the switch's current, and the output."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from conf.schema import Farads, Henries
from plant.circuit.modes import DiodeCircuit, Mode


class Sepic(DiodeCircuit):
    """`inductance` is at the input, and `second_inductance` behind the `coupling_capacitance`.

    `i_l` is the sum of the two currents, which flows in the switch and then in the diode. With the
    coupling capacitor at the input voltage, that sum is a buck-boost's current, and the law is made
    for that. The simulator and the margins have the resonance of that capacitor as well.
    """

    second_inductance: Henries
    coupling_capacitance: Farads

    @property
    def inductances(self) -> np.ndarray:
        return np.array([[1 / (1 / self.inductance + 1 / self.second_inductance)]])

    @property
    def windings(self) -> np.ndarray:
        return np.diag([self.inductance, self.second_inductance])

    def varied(self, factors: Mapping[str, float]) -> Self:
        """Unless they have tolerances of their own, like parts are off alike."""
        alike = {"second_inductance": "inductance", "coupling_capacitance": "capacitance"}
        return super().varied({key: factors.get(x, 1) for key, x in alike.items()} | dict(factors))

    def mode(self, on: Sequence[bool]) -> Mode:
        """The windings share the current as the switch and the diode do. So they lose what 0.5 to
        0.7 of one resistance would, at a duty from 0.2 to 0.8."""
        return self._inductors_feeding_output(
            resistance=0.6 * self.inductor_resistance + on[0] * self.switch_resistance,
            drive=[1, 0] if on[0] else [0, -self.diode_drop],
            feed=0 if on[0] else 1,
        )

    def whole_mode(self, on: Sequence[bool]) -> Mode:
        """Its further states are the flux L1 i1 - L2 i2, and the coupling capacitor's voltage."""
        first, second, lumped = self.inductance, self.second_inductance, self.mode(on)
        total, stored, flux, coupled, v_in, one = np.eye(6)
        i_first = (second * total + flux) / (first + second)
        i_second, v_out = total - i_first, lumped.c[-1] @ [total, stored]
        switch = (
            self.switch_resistance * total if on[0] else v_out + self.diode_drop * one + coupled
        )
        across_first = v_in - switch - self.inductor_resistance * i_first
        across_second = coupled - switch - self.inductor_resistance * i_second
        rates = np.array(
            [
                across_first / first + across_second / second,
                lumped.a[-1] @ [total, stored],
                across_first - across_second,
                (-i_second if on[0] else i_first) / self.coupling_capacitance,
            ]
        )
        return Mode(rates[:, :4], rates[:, 4:], np.pad(lumped.c, ((0, 0), (0, 2))))

    def input_current(self, on: Sequence[bool]) -> np.ndarray:
        return np.array([self.second_inductance, 0, 1]) / (self.inductance + self.second_inductance)

    def wiring(self) -> list[tuple[str, str, str]]:
        switch = [("inductor1", "in", "sw"), ("on1", "sw", "0"), ("capacitor", "sw", "mid")]
        return [*switch, ("inductor2", "0", "mid"), ("diode", "mid", "out")]

    @model_validator(mode="before")
    @classmethod
    def _from_pairs(cls, settings: Any) -> Any:
        """`inductance: [L1, L2]` and `capacitance: [coupling, output]` name all four."""
        pairs = ("inductance", "second_inductance"), ("coupling_capacitance", "capacitance")
        for key, names in zip(("inductance", "capacitance"), pairs, strict=True):
            given = settings.get(key) if isinstance(settings, Mapping) else None
            if isinstance(given, list | tuple) and len(given) == 2:
                settings = dict(zip(names, given, strict=True)) | {
                    k: x for k, x in settings.items() if k != key
                }
        return settings
