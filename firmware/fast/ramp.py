"""The soft start: a ceiling on the reference, which rises from wherever the output is found."""

import numpy as np

from firmware.fast.readings import Readings
from firmware.ir.arithmetic import Fixed, Format, known
from firmware.ir.constants import Constant
from firmware.ir.expressions import Expression, Sum, apply, clamp, plus
from firmware.ir.linear import Linear, Operand
from firmware.ir.task_builder import TaskBuilder
from plant.envelope import Envelope

_FINER = 7
"""The ramp has this many more bits than the output's estimate."""

_ROUNDED, _SLOWEST = 0.1, 8
"""At most this last share of the ramp is rounded off, so that the current that charges the output
fades to an eighth. An estimate that has taken some of it for load then has time to let go."""

_FADING = 4, 32
"""The least and the most samples in the time constant of that."""

_LEAD = 0.1
"""While the output is held down, the ramp waits this share of the reference above it."""


class Ramp:
    """Without `firmware.soft_start` there is none, and its methods write nothing."""

    def __init__(self, builder: TaskBuilder, envelope: Envelope, volts: float) -> None:
        """`volts` is one step of the output's estimate."""
        self._builder, self._envelope, converter = builder, envelope, envelope.converter
        self._sizes, self._tracked = np.abs(envelope.references), "reference" in converter.ranges
        self._top = envelope.sign * float(self._sizes.max())
        self._coarse = Format(envelope.sign * volts, self._top, "V", converter.reference)
        reach, remark = 0.35 * abs(self._top), "by how much the output reads high at its reference"
        form = Format(volts, 0.0, "V")
        self.trim = builder.parameter("trim", form, form.covering(-reach, reach), remark)
        self._cell, time = None, converter.spec.firmware.soft_start
        if time:
            fine = Format(self._coarse.scale / 2**_FINER, self._top, "V")
            reach = 2 ** abs(self._coarse.nearest(0)).bit_length() << _FINER
            self._cell = builder.cell(
                "ramp", fine, (-reach, reach - 1), "how far it has yet to rise"
            )
            samples = time / converter.timing.period
            self._fading = int(np.log2(np.clip(_ROUNDED * samples, *_FADING)))
            self._volts = abs(converter.reference - envelope.idle) / samples
            steps = min(max(round(self._volts / abs(fine.scale)), 1), reach)
            self._slope = Constant(steps, "ramp_slope", self._volts, "V", "in each sample")
            self._pace = builder.parameter("ramp_pace", fine.change, (0, steps), "0 while it waits")

    def start(self, output: Operand) -> None:
        if self._cell:
            self._builder.store(self._cell, self._fine(output))
            self._builder.store(self._pace, self._slope)

    def fall_to(self, output: Operand) -> None:
        """An output that has dropped at once, as under an empty capacitor, rises as in a start."""
        if cell := self._cell:
            self._builder.store(cell, apply("min", cell.value, self._fine(output).value))

    def rise(self) -> None:
        if cell := self._cell:
            self._builder.store(cell, apply("min", plus(cell.value, self._pace.value), 0))

    def hold(
        self, held_down: Expression, output: Operand, samples: int, reference: Fixed | None = None
    ) -> None:
        """Once in so many `samples`. An output that was held down comes back as in a start."""
        if cell := self._cell:
            builder, lead = self._builder, _LEAD * Linear.of(reference or self._envelope.smallest)
            with builder.when(held_down):
                rise = Constant(self._slope * samples, "ramp_round", self._volts * samples, "V")
                risen = Sum(((1, cell.value),), rise)
                builder.store(cell, apply("min", risen, self._fine(Linear.of(output) + lead).value))
                builder.store(self._pace, 0)
            with builder.otherwise():
                left = apply("shift", cell.value, self._fading)
                least = Constant(
                    -(-self._slope // _SLOWEST), "ramp_end", self._volts / _SLOWEST, "V"
                )
                builder.store(self._pace, clamp(Sum(((-1, left),)), least, self._slope))

    def left(self, readings: Readings) -> Linear:
        """By how much the ramp is short of the reference. It is 0 at its end."""
        if not self._cell:
            return Linear.of(0)
        if not self._tracked:
            return Linear.of(self._level()) - self._top
        short = (Linear.of(self._level()) - readings.reference).into(self._coarse.change)
        return Linear.of(self._builder.let("ramp_left", short.at_most(known(0))))

    def target(self, readings: Readings) -> Linear:
        """The reference, or the ramp while that is lower, as the output's sensor reads it."""
        if self._cell and self._tracked:
            return Linear.of(self._level().at_most(readings.reference)) + self.trim
        return Linear.of(self._level() if self._cell else readings.reference) + self.trim

    def _level(self) -> Fixed:
        assert self._cell
        return Fixed(apply("shift", self._cell.value, _FINER), self._coarse)

    def _fine(self, output: Operand) -> Fixed:
        assert self._cell
        reach = -self._cell.value.low >> _FINER
        coarse = (Linear.of(output) - self.trim).into(self._coarse).clamped(-reach, 0)
        return Fixed(Sum(((2**_FINER, coarse.value),)), self._cell.format)
