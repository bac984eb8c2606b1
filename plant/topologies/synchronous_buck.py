"""The buck converter with a second switch in place of the diode."""

from collections.abc import Sequence

from plant.circuit.modes import Circuit, Mode


class SynchronousBuck(Circuit):
    """A half bridge ties the inductor to the input or to ground, so its current can reverse."""

    def mode(self, on: Sequence[bool]) -> Mode:
        return self._inductors_feeding_output(
            resistance=self.inductor_resistance + self.switch_resistance, drive=[on[0], 0], feed=1
        )

    def wiring(self) -> list[tuple[str, str, str]]:
        return [("on1", "in", "sw"), ("off1", "sw", "0"), ("inductor1", "sw", "out")]
