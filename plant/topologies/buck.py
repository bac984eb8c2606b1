"""The buck converter with a freewheeling diode."""

from collections.abc import Sequence

from pydantic import Field

from conf.schema import Volts
from plant.circuit import Circuit, Mode


class Buck(Circuit):
    """The switch ties the inductor to the input. While it is off, the diode carries the current."""

    diode_drop: Volts = Field(0.0, ge=0)

    @property
    def has_diode(self) -> bool:
        return True

    def mode(self, on: Sequence[bool]) -> Mode:
        return self._inductors_feeding_output(
            inductance=self.inductance,
            resistance=self.inductor_resistance + on[0] * self.switch_resistance,
            drive=[1, 0] if on[0] else [0, -self.diode_drop],
            feed=1,
        )
