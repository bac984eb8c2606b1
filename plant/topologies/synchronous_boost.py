"""The boost converter with a second switch in place of the diode."""

from collections.abc import Sequence

from plant.circuit.modes import Circuit, Mode


class SynchronousBoost(Circuit):
    """The duty is the low side's. The high side ties the inductor to the output, either way."""

    def mode(self, on: Sequence[bool]) -> Mode:
        return self._inductors_feeding_output(
            resistance=self.inductor_resistance + self.switch_resistance,
            drive=[1, 0],
            feed=0 if on[0] else 1,
        )

    def wiring(self) -> list[tuple[str, str, str]]:
        return [("inductor1", "in", "sw"), ("on1", "sw", "0"), ("off1", "sw", "out")]
