"""The buck converter with a freewheeling diode."""

from collections.abc import Sequence

from plant.circuit.modes import DiodeCircuit, Mode


class Buck(DiodeCircuit):
    """The switch ties the inductor to the input. While it is off, the diode ties it to ground."""

    def mode(self, on: Sequence[bool]) -> Mode:
        return self._inductors_feeding_output(
            resistance=self.inductor_resistance + on[0] * self.switch_resistance,
            drive=[1, 0] if on[0] else [0, -self.diode_drop],
            feed=1,
        )

    def wiring(self) -> list[tuple[str, str, str]]:
        return [("on1", "in", "sw"), ("diode", "0", "sw"), ("inductor1", "sw", "out")]
