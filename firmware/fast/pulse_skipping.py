"""Light load behind a diode, with no current sensor to tell of it: pulses are skipped."""

from dataclasses import replace

from firmware.fast.estimates import Estimates
from firmware.fast.readings import Readings
from firmware.ir.arithmetic import Fixed
from firmware.ir.constants import Setting
from firmware.ir.expressions import Expression, all_of, any_of, apply, not_, plus
from firmware.ir.linear import Linear
from firmware.ir.task_builder import TaskBuilder
from firmware.settings import Settings, quiet

_SKIP, _LEAVE = 0.004, -0.01
"""Shares of the reference by which the output is high."""


class PulseSkipping:
    """An output that stays high on less duty than any input explains shows a diode running dry.

    The output itself then decides each pulse, until it sags or has long needed them all. A start
    assumes the same. In continuous conduction a skipped pulse would upset the loop.
    """

    def __init__(self, builder: TaskBuilder, settings: Settings, estimates: Estimates) -> None:
        self._builder, self._settings, self._estimates = builder, settings, estimates
        envelope = self._envelope = settings.envelope
        self._longest = envelope.samples(2 * envelope.ring)
        self._active = builder.counter("skipping", 1, "pulses are being skipped")
        self._run = builder.counter("unskipped", self._longest, "pulses since one was skipped")
        top = envelope.converter.adc.signals[envelope.converter.output].max
        self._last = builder.counter("v_out_last", top, "the output's code at the last sample")
        self.active = self._active.value

    def skips(self, readings: Readings, target: Linear, jumped: Expression) -> Expression:
        """Before the write: whether light load leaves this pulse out."""
        return all_of(self.active, any_of([jumped, self._excess(readings, target, _SKIP)]))

    def is_too_high(self, readings: Readings) -> Expression:
        """An overvoltage leaves pulses out only until it falls, as more would start a ring."""
        code, sign = readings["v_out"], self._envelope.sign
        moved = (Linear.of(code) - Fixed(self._last.value, code.format)).into(code.format.change)
        falling = moved.past(-sign * quiet(self._envelope.converter, "v_out"), -sign)
        return all_of(code.past(self._settings.overvoltage, sign), not_(falling))

    def start(self, readings: Readings) -> None:
        for cell, value in (self._active, 1), (self._run, 0), (self._last, readings["v_out"].value):
            self._builder.store(cell, value)

    def follow(self, readings: Readings, target: Linear, jumped: Expression) -> None:
        """While pulses are skipped the model means nothing, so it starts afresh in each sample."""
        builder, estimates, sign = self._builder, self._estimates, self._envelope.sign
        builder.heading("At light load, the output decides each pulse.")
        code = readings["v_out"]
        believed = builder.let(
            "believed", code.unless(jumped, Fixed(self._last.value, code.format))
        )
        readings = replace(readings, codes=readings.codes | {"v_out": believed})
        high = builder.name("high", self._excess(readings, target, _SKIP))
        with builder.when(self.active):
            for cell, value in zip(estimates.states, estimates.first(readings).states, strict=True):
                builder.store(cell, value)
            # A low output keeps its diode conducting at any load, so its pulses are not counted.
            counting = all_of(
                readings["v_out"].past(self._settings.output_halved, sign), not_(high)
            )
            builder.store(self._run, apply("choose", counting, plus(self._run.value, 1), 0))
            lately = apply("less", self._run.value, self._longest)
            builder.store(self._active, all_of(self._excess(readings, target, _LEAVE), lately))
        with builder.otherwise():
            offset = estimates.offset.value
            builder.store(self._run, 0)
            builder.store(self._active, all_of(high, apply("less", offset.high - 1, offset)))
        builder.store(self._last, readings["v_out"].value)

    def _excess(self, readings: Readings, target: Linear, share: float) -> Expression:
        error = self._envelope.sign * (self._estimates.sample(readings, -1) - target)
        name = "skip_above" if share > 0 else "skip_until"
        level = Setting(share * self._envelope.converter.output_scale, name, "over the reference")
        return error.into(self._estimates.states[-1].format.change).above(level)
