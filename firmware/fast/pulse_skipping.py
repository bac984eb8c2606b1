"""Light load behind a diode, with no current sensor to tell of it: pulses are skipped."""

from firmware.fast.readings import Readings
from firmware.ir.arithmetic import Builder, Fixed, Format, affine, all_of, apply, not_
from firmware.ir.program import Expression
from plant.envelope import Envelope

_SKIP, _LEAVE = 0.004, -0.01
"""Shares of the reference by which the output is high."""


class PulseSkipping:
    """An output that stays high on less duty than any input explains shows a diode running dry.

    The output itself then decides each pulse, until it sags or has long needed them all. A start
    assumes the same. In continuous conduction a skipped pulse would upset the loop.
    """

    def __init__(self, builder: Builder, envelope: Envelope, readings: Readings) -> None:
        self._builder, self._envelope, self._readings = builder, envelope, readings
        self._cell = builder.cell("bursting", Format(1), 0, 1, 1, "pulses are being skipped")
        self.active = self._cell.value

    def skipped(self, duty: Fixed, target: Fixed, slack: Expression) -> Fixed:
        """`slack` is 1 if the duty is less than the highest input would need."""
        builder, converter, sign = self._builder, self._envelope.converter, self._envelope.sign
        builder.heading("At light load, skip the pulse if the output is high.")
        output = self._readings.samples[converter.output]
        excess = affine([(sign, output), (-sign, target)], 0, Format(output.format.scale))
        excess = builder.let("excess", excess)
        high, stay = (excess.above(share * converter.output_scale) for share in (_SKIP, _LEAVE))
        high = builder.name("high", high)
        stay = all_of(stay, self._skipped_lately(output, high))
        active = builder.name("bursting", apply("choose", self.active, stay, all_of(high, slack)))
        builder.store(self._cell, active)
        return builder.let("duty_unskipped", duty.unless(all_of(active, high), 0))

    def _skipped_lately(self, output: Fixed, high: Expression) -> Expression:
        """A low output keeps its diode conducting at any load, so its pulses are not counted."""
        builder, envelope = self._builder, self._envelope
        longest = envelope.samples(2 * envelope.ring)
        up = output.past(envelope.sign * envelope.smallest / 2, envelope.sign)
        counting = all_of(self.active, up, not_(high))
        run = builder.streak("unskipped", counting, longest, "pulses since one was skipped")
        return apply("less", run, longest)
