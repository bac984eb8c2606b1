"""The forward converter: a buck behind a transformer."""

from collections.abc import Sequence

from plant.circuit.modes import IsolatedCircuit, Mode


class Forward(IsolatedCircuit):
    """The inductor is on the secondary. The core's own current, and its reset, are left out."""

    @property
    def highest_duty(self) -> float:
        """A reset winding with the primary's turns needs the other half of the period."""
        return 0.5

    def mode(self, on: Sequence[bool]) -> Mode:
        turns = self.turns_ratio
        return self._inductors_feeding_output(
            resistance=self.inductor_resistance + on[0] * self.switch_resistance / turns**2,
            drive=[on[0] / turns, -self.diode_drop],
            feed=1,
        )

    def wiring(self) -> list[tuple[str, str, str]]:
        transformer = [("on1", "in", "pri"), ("primary", "pri", "0"), ("secondary", "sec", "0")]
        diodes = [("diode", "sec", "sw"), ("diode", "0", "sw")]
        return [*transformer, *diodes, ("inductor1", "sw", "out")]
