"""Power-good and the status: how the step reports on itself."""

from collections.abc import Sequence

from compress.integer_law import IntegerLaw
from firmware import status
from firmware.fast.readings import Readings
from firmware.ir.arithmetic import NEVER, Builder, Format, affine, all_of, any_of, apply, not_, plus
from firmware.ir.program import Expression, Program
from plant.converter import Converter
from plant.envelope import Envelope

REGULATED, POWER_LOST = 0.03, 0.1
"""Power-good comes within the first share of the nominal reference, and goes beyond the second."""


class Monitor:
    """Power-good, and how long the output has been off its reference."""

    def __init__(
        self, builder: Builder, converter: Converter, readings: Readings, loop_rate: float
    ) -> None:
        self._builder, self._readings = builder, readings
        builder.heading("How far is the output from its reference?")
        output, self._scale = readings.samples[converter.output], converter.output_scale
        side = -1 if converter.reference < 0 else 1
        terms = [(side, output), (-side, readings.reference)]
        self.error = builder.let("error", affine(terms, 0, Format(output.format.scale)))
        """Positive if the output is too large."""
        ramp = envelope.ramp if (envelope := Envelope.of(converter)) else 0
        self.start_up = int(min(converter.settling_samples(loop_rate) + ramp, 2**24))
        self._outputs = converter.pwm
        self.charging: Expression = NEVER
        """1 while a battery takes all the current that there is. That is regulation too."""
        self.power_good = builder.counter("power_good", 1, "the output is in regulation")

    def finish(
        self,
        law: IntegerLaw,
        pwm: list[Expression],
        conditions: dict[int, Expression],
        *,
        early: Sequence[Expression] = (),
        ready: Expression = NEVER,
    ) -> Program:
        """The program, whose status is the other parts' conditions and this one's."""
        builder, good = self._builder, self.power_good
        builder.heading("Power-good has hysteresis. A lasting error is reported.")
        near = builder.name("regulated", self.error.within(REGULATED * self._scale))
        holds = apply("choose", good.value, self.error.within(POWER_LOST * self._scale), near)
        off = conditions.get(status.OFF, NEVER)
        builder.store(good, all_of(holds, not_(off)))
        unregulated = builder.counter("unregulated", self.start_up, "samples out of regulation")
        longer = apply("choose", off, self.start_up, plus(unregulated.value, 1))
        builder.store(unregulated, apply("choose", any_of([near, self.charging]), 0, longer))
        late = apply("less", self.start_up - 1, unregulated.value)
        own = {status.SATURATED: self._readings.saturated, status.UNREGULATED: late}
        builder.restart(off)
        word = status.status_word(conditions | own)
        ports = self._readings.port, self._outputs
        return builder.finish(law, *ports, pwm, word, [good.value], early=early, ready=ready)
