"""The non-inverting buck-boost converter with two half bridges."""

from collections.abc import Sequence

from plant.circuit.modes import Circuit, Mode


class FourSwitchBuckBoost(Circuit):
    """One duty drives both bridges, so one model holds above, at and below the input voltage."""

    def mode(self, on: Sequence[bool]) -> Mode:
        return self._inductors_feeding_output(
            resistance=self.inductor_resistance + 2 * self.switch_resistance,
            drive=[on[0], 0],
            feed=0 if on[0] else 1,
        )

    def wiring(self) -> list[tuple[str, str, str]]:
        buck_leg = [("on1", "in", "left"), ("off1", "left", "0")]
        boost_leg = [("on1", "right", "0"), ("off1", "right", "out")]
        return [*buck_leg, ("inductor1", "left", "right"), *boost_leg]
