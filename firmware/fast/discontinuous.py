"""Light load behind a diode, with a current sensor.

The estimates follow the duty that a synchronous stage would have had. Under the conduction boundary
each real pulse starts from no current, so the mean current goes with the pulse's square. The pulse
is then the resting duty times the root of the share of the boundary that is asked for. Two chords
stand for that root.
"""

from collections.abc import Mapping

import numpy as np

from firmware.fast.guard import CurrentGuard
from firmware.fast.model import CircuitModel, Estimate
from firmware.fast.modulator import Modulator
from firmware.ir.arithmetic import Fixed
from firmware.ir.linear import Linear
from firmware.ir.task_builder import TaskBuilder

_KNOT = 0.16
_DEAD_BAND = 0.002
"""Shares of the boundary: where the chords meet, and under which there is no pulse."""


class Discontinuous:
    def __init__(
        self, builder: TaskBuilder, model: CircuitModel, modulator: Modulator, guard: CurrentGuard
    ) -> None:
        self._builder, self._model, self._modulator, self._guard = builder, model, modulator, guard
        self._boundary = model.envelope.boundary / guard.steps[0]
        """The drive that takes the current from none to the boundary in a sample."""
        root = np.sqrt(_KNOT)
        self._slopes = np.array([1 / root, (1 - root) / (1 - _KNOT)]) * model.duty / self._boundary
        counts, remark = modulator.counts, "the duty by which the current is under the boundary"
        self._lacking = builder.cell("lacking", counts, counts.covering(0, 1), remark)
        remark = "the second chord of a pulse's root, at no current"
        self._chord = builder.parameter("chord", counts, counts.covering(-1, 1), remark)

    def pulse(self, duty: Fixed) -> Fixed:
        """Before the write."""
        builder, counts = self._builder, self._modulator.counts
        builder.heading("Under the conduction boundary, the current goes with the pulse squared.")
        surplus = (Linear.of(duty) - self._guard.floors[0]).into(counts).saturated(0, 1)
        asked = Linear.of(builder.let("conduction", surplus))
        first = (self._slopes[0] * (asked - _DEAD_BAND * self._boundary)).into(counts)
        second = (self._slopes[1] * asked + self._chord).into(counts)
        return (Linear.of(duty) - self._lacking).into(counts).at_most(first).at_most(second)

    def felt(self, duty: Fixed) -> Fixed:
        """After the write. Less duty than the guard's floor cannot take the current under zero."""
        floored = duty.at_least(self._guard.floors[0])
        is_long = self._modulator.counts.scale <= 2.0**-15  # its product has no bit to spare
        floored = floored.limited(0, 1) if is_long else floored.saturated(0, 1)
        return self._builder.let("felt", floored)

    def prepare(self, current: Linear, swings: Mapping[Fixed, float]) -> None:
        """A current that is under the boundary really starts from there, and needs less."""
        lacking = self._boundary - current * (1 / self._guard.steps[0])
        self._builder.store(self._lacking, lacking.pruned(swings, 0.01))

    def start(self, estimate: Estimate) -> None:
        self._builder.store(self._guard.floors[0], 0)
        self.refresh(estimate)

    def refresh(self, estimate: Estimate) -> None:
        """The second chord ends at the resting duty."""
        drive = self._model.resting_drives(estimate)[0] - self._slopes[1] * self._boundary
        self._builder.store(
            self._chord, self._modulator.whole(self._modulator.times(drive, "chord"))
        )
