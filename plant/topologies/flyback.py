"""The flyback converter."""

from collections.abc import Sequence

from plant.circuit.modes import IsolatedCircuit, Mode


class Flyback(IsolatedCircuit):
    """The inductor is the core's, seen from the primary, as is its current. It has no leakage."""

    def mode(self, on: Sequence[bool]) -> Mode:
        return self._inductors_feeding_output(
            resistance=self.inductor_resistance + on[0] * self.switch_resistance,
            drive=[1, 0] if on[0] else [0, -self.turns_ratio * self.diode_drop],
            feed=0 if on[0] else self.turns_ratio,
        )

    def wiring(self) -> list[tuple[str, str, str]]:
        transformer = [("primary", "in", "sw"), ("secondary", "0", "sec")]
        return [
            ("inductor1", "in", "sw"),
            ("on1", "sw", "0"),
            *transformer,
            ("diode", "sec", "out"),
        ]
