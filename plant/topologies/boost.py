"""The boost converter with an output diode."""

from collections.abc import Sequence

from plant.circuit.modes import DiodeCircuit, Mode


class Boost(DiodeCircuit):
    """The switch shorts the inductor across the input. While off, the diode feeds the load."""

    def mode(self, on: Sequence[bool]) -> Mode:
        return self._inductors_feeding_output(
            resistance=self.inductor_resistance + on[0] * self.switch_resistance,
            drive=[1, 0 if on[0] else -self.diode_drop],
            feed=0 if on[0] else 1,
        )

    def wiring(self) -> list[tuple[str, str, str]]:
        return [("inductor1", "in", "sw"), ("on1", "sw", "0"), ("diode", "sw", "out")]
