"""Open loop, as values of two parameters: the law is made to ask for too much, and `most` rules.

The guard, the estimates and the faults go on as ever, so closing the loop again starts no transient
of the controller's own.
"""

import numpy as np

from firmware.fast_path import FastPath
from firmware.ir.arithmetic import Fixed, Format
from firmware.ir.constants import Setting
from firmware.ir.expressions import Expression, Sum, all_of, apply, clamp, not_, plus
from firmware.ir.task_builder import COUNT, TaskBuilder

_RINGS, _CHARGES = 20, 10
"""From none to the nominal, the duty takes at least this many periods of the filter's resonance,
and this many times what the current limit takes to charge the output."""

_FINER = 8


class OpenLoop:
    """`most` is the largest compare value that it allows."""

    def __init__(self, builder: TaskBuilder, fast: FastPath) -> None:
        self._builder, self._fast, counts = builder, fast, fast.modulator.counts
        top = fast.modulator.most.value.high
        remark = "the compare value that is asked for in open loop, or -1"
        self._request = builder.parameter("open_loop", COUNT, (-1, top), remark, -1)
        self._duty = fast.duties[0].clamped(0, top)
        self.is_open = not_(apply("less", self._request.value, 0))
        fine = Format(counts.scale / 2**_FINER)
        span = fine.covering(0, top * counts.scale)
        self._level = builder.cell("opened", fine, span, "that value on its way there")
        span, remark = (0, span[1] >> _FINER), "the most that it allows"
        self.most = builder.parameter("opened_most", counts, span, remark)

    def ask(self, compare: Fixed) -> None:
        """For the command."""
        self._builder.store(self._request, compare.value)

    def move(self, change: Expression) -> None:
        """For the injection. A lower bound that a protection has set is left as it is."""
        builder, most = self._builder, self._fast.modulator.most
        is_lower = apply("less", most.value, self.most.value)
        with builder.when(all_of(self.is_open, not_(is_lower))):
            builder.store(self.most, plus(self.most.value, change))
            builder.store(most, self.most)

    def start(self) -> None:
        builder, fast = self._builder, self._fast
        builder.store(self._level, self._duty)
        with builder.when(self.is_open):
            builder.store(self.most, self._duty)
        with builder.otherwise():
            builder.store(self.most, Setting(fast.modulator.most.span[1], "duty_max"))
        fast.setpoint.force(None, fast.readings)

    def follow(self, samples: int) -> None:
        """Once in so many `samples`. It sets out from the duty that acts."""
        builder, fast, level = self._builder, self._fast, self._level
        most, envelope = fast.modulator.most, fast.model.envelope
        ramp = envelope.converter.spec.firmware.soft_start or 0
        time = max(_RINGS * envelope.ring, _CHARGES * envelope.charging, ramp)
        share = fast.model.duty * samples / envelope.samples(time)
        pace = 2 ** int(np.log2(max(share / level.format.scale, 1)))
        with builder.when(self.is_open):
            way = Sum(((2**_FINER, self._request.value), (-1, level.value)))
            builder.store(level, plus(level.value, clamp(way, -pace, max(pace - 1, 1))))
            asked = apply("shift", level.value, _FINER)
            builder.store(self.most, plus(asked, fast.modulator.injected.value))
            builder.store(most, most.at_most(self.most))
            fast.setpoint.force(fast.estimates.states[-1], fast.readings)
        with builder.otherwise():
            builder.store(level, self._duty)
            builder.store(self.most, Setting(most.span[1], "duty_max"))
            fast.setpoint.force(None, fast.readings)
