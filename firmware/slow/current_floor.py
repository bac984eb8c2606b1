"""With no current sensor: the least current that the duties must have made."""

from firmware.fast.readings import Readings
from firmware.ir.arithmetic import Builder, Fixed, Format, affine
from plant.envelope import Envelope

_PAST_LIMIT = 1.2
_LOW_INPUT = 0.93
"""The floor takes the input for this share of the lowest that the step follows."""


class CurrentFloor:
    """It follows the inductor's equation from the measured output, and never goes below zero.

    In healthy operation it stays near there. `no_answer` is 1 once it has passed the limit, as in
    a short or a brown-out. `opposed` is 1 once the output should have shown something.
    """

    def __init__(self, builder: Builder, envelope: Envelope, readings: Readings) -> None:
        self._builder, self._envelope, self._readings = builder, envelope, readings
        limit = envelope.capacity / envelope.feed.sum()
        remark = "the least current that the duties must have made"
        self._cell = builder.cell("i_floor", Format(limit / 2**13), 0, 2**14, 0, remark)
        self.no_answer = builder.name("no_answer", self._cell.above(_PAST_LIMIT * limit))
        ringing = envelope.slew.max() * envelope.samples(0.15 * envelope.ring)
        ringing *= abs(envelope.smallest / envelope.converter.reference)
        overdue = builder.counter("overdue", 1, "enough of it has acted to show", lasting=False)
        builder.store(overdue, self._cell.above(min(limit, ringing)))
        self.opposed = overdue.value

    def expect(self, duty: Fixed, felt: Fixed) -> None:
        """Add the new duty's volt-seconds."""
        envelope, converter = self._envelope, self._envelope.converter
        model, nominal, period = converter.dynamics, envelope.circuit.v_in, converter.timing.period
        shares = envelope.feed / envelope.feed.sum() * period
        push, drop = (shares @ model.b[:-1]).sum(), shares @ model.a[:-1, -1]
        per_volt, short = (
            shares @ envelope.effects["v_in"][:-1],
            _LOW_INPUT * envelope.followed[0] - nominal,
        )
        terms = [(1, self._cell), (push, felt), (drop, self._readings.samples[converter.output])]
        offset = -push * model.input[0] - drop * converter.reference
        if measured := self._readings.signals.get("v_in"):
            short = -0.15 * envelope.v_in[0]
            terms, offset = [*terms, (per_volt, measured)], offset - per_volt * nominal
        per_duty = push * envelope.duty_gain[-2] * short
        offset += per_volt * short - per_duty * model.input[0]
        following = affine([*terms, (per_duty, duty)], offset, self._cell.format)
        self._builder.store(self._cell, following.value)
