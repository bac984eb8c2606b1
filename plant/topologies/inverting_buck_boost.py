"""The inverting buck-boost converter. Its output, and so its reference, is negative."""

from collections.abc import Sequence

from plant.circuit.modes import DiodeCircuit, Mode


class InvertingBuckBoost(DiodeCircuit):
    """The switch charges the inductor from the input. While it is off, it draws on the output."""

    def mode(self, on: Sequence[bool]) -> Mode:
        return self._inductors_feeding_output(
            resistance=self.inductor_resistance + on[0] * self.switch_resistance,
            drive=[1, 0] if on[0] else [0, -self.diode_drop],
            feed=0 if on[0] else -1,
        )

    def wiring(self) -> list[tuple[str, str, str]]:
        return [("on1", "in", "sw"), ("inductor1", "sw", "0"), ("diode", "out", "sw")]
