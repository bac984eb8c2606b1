"""With no current sensor: the least current that the duties must have made."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from firmware import status
from firmware.fast.estimates import Estimates
from firmware.fast.model import CircuitModel, with_output
from firmware.fast.readings import Readings
from firmware.ir.arithmetic import Fixed, Format
from firmware.ir.constants import Setting
from firmware.ir.expressions import NEVER, Expression, all_of, any_of
from firmware.ir.linear import Linear, dot
from firmware.ir.task_builder import TaskBuilder
from firmware.settings import Settings
from firmware.slow.faults import LONGEST_WAIT, Fault, Watch
from firmware.slow.rails import Rails

_PAST_LIMIT = 1.2
_LOW_INPUT = 0.93
"""The floor takes the input for this share of the lowest that the step follows."""


class CurrentFloor:
    """It follows the inductor's equation from the measured output, and never goes below zero.

    In healthy operation it stays near there. It passes the limit in a short or a brown-out.
    """

    def __init__(
        self,
        builder: TaskBuilder,
        model: CircuitModel,
        settings: Settings,
        estimates: Estimates,
        readings: Readings,
    ) -> None:
        self._builder, self._model, self._estimates = builder, model, estimates
        envelope, limit = model.envelope, settings.current_limit
        converter, self._readings = envelope.converter, readings
        form, remark = (
            Format(limit / 2**13, 0.0, "A"),
            "the least current that the duties have made",
        )
        self._cell = builder.cell("i_floor", form, (0, 2**14 - 1), remark)
        self._shown = builder.counter("overdue", 1, "enough of it has acted to show")
        ringing = envelope.slew.max() * envelope.samples(0.15 * envelope.ring)
        ringing *= abs(envelope.smallest / converter.reference)
        self._enough = Setting(min(limit, ringing), "current_shows", "in a sound output sensor")
        self._passed = self._cell.above(Setting(_PAST_LIMIT * limit, "current_passed", "its limit"))
        self._blind = readings["v_out"].past(settings.output_none, -envelope.sign)

    def oddities(self, rails: Rails, power_good: Expression) -> list[Expression]:
        """Each is beyond doubt, so it counts twice."""
        return 2 * [any_of([self._passed, self._unseen])]

    def start(self) -> None:
        for cell in self._cell, self._shown:
            self._builder.store(cell, 0)

    def expect(
        self, duties: Sequence[Fixed], drives: Sequence[Fixed], skipping: Expression
    ) -> None:
        """Add the new duties' volt-seconds, unless pulses are being skipped."""
        builder, model, envelope = self._builder, self._model, self._model.envelope
        builder.heading("The volt-seconds that the inductor has had, at the least.")
        v_in, short = model.nominal.v_in, _LOW_INPUT * envelope.followed[0] - envelope.circuit.v_in
        if "v_in" in self._readings:
            v_in, short = self._estimates.input.value, -0.15 * envelope.v_in[0]
        seen = with_output(
            replace(model.nominal, v_in=v_in), self._estimates.sample(self._readings, -1)
        )
        steps = np.diag(model.response(model.period))[:-1] * envelope.feed / envelope.feed.sum()
        per_volt = envelope.duty_gain[-2] * short
        lower = [
            per_volt * (Linear.of(duty) - model.duty) + x
            for duty, x in zip(duties, drives, strict=True)
        ]
        pushes = dot(steps @ model.mixing, lower) - dot(steps, model.resting_drives(seen))
        shares = envelope.feed / envelope.feed.sum() * model.period
        change = pushes + shares @ envelope.effects["v_in"][:-1] * short
        builder.store(self._shown, self._cell.above(self._enough))
        builder.store(self._cell, (change + self._cell).into(self._cell.format).unless(skipping, 0))

    def faults(self, rails: Rails, collapsed: Expression) -> Iterator[Fault]:
        """A dead short, a lost sensor and an absent input all look alike."""
        envelope, lost = self._model.envelope, status.SENSOR_FAULT | status.LOW_INPUT
        converter = envelope.converter
        # A second start would empty a charged output through a synchronous stage's inductor.
        ringing = envelope.slew.max() * envelope.ring / (2 * np.pi * converter.timing.period)
        harms = not converter.has_diode and ringing > converter.states.high[:-1].max()
        meaning = "the output's reading has collapsed"
        pause, longest = rails.pause, 0 if harms else 2 * rails.pause
        yield Fault("collapse", meaning, lost, Watch.ANY, (collapsed,), pause, gives_up=longest)
        meaning = "the output reads nothing, though the duties must have charged it"
        yield Fault(
            "output_unseen", meaning, lost, Watch.ANY, (self._unseen,), pause, gives_up=LONGEST_WAIT
        )
        meaning = "the volt-seconds must have taken the current past its limit"
        yield Fault("overcurrent", meaning, lost, Watch.ANY, (self._passed,), rails.pause)

    @property
    def _unseen(self) -> Expression:
        return NEVER if self._model.envelope.idle else all_of(self._blind, self._shown.value)
