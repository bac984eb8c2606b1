"""The input voltage: a sensor's reading if there is one, and what the current's misses add."""

from collections.abc import Sequence

import numpy as np

from data_gen.tuning.estimator import INPUT_RATE
from firmware.fast.model import CircuitModel
from firmware.fast.readings import Readings
from firmware.ir.arithmetic import Fixed, Format, known
from firmware.ir.constants import Constant, Setting
from firmware.ir.expressions import NEVER, Expression, apply
from firmware.ir.linear import Linear, Operand, dot
from firmware.ir.task_builder import COUNT, TaskBuilder

INPUT_CORRECTION = "input_correction"
"""The statement that holds its gain, as the tuning finds it."""

_STEP, _TRIM_STEP = 0.018, 0.002
"""About the most that a miss moves it in an ordinary sample, without and with a sensor. With a
wrong inductance, a swing of the current looks like a wrong input."""

_JUMP, _OVERRATED = 0.15, 0.04


class InputEstimate:
    """Its steps are the gain's if that follows it, and else the drive's."""

    def __init__(self, builder: TaskBuilder, model: CircuitModel) -> None:
        self._builder, self._model, envelope = builder, model, model.envelope
        converter, nominal = envelope.converter, envelope.circuit.v_in
        self.value, self._read = known(nominal), None
        self._converter, self._rate = converter, converter.spec.firmware.input_rate or INPUT_RATE
        self._gain: Fixed | None = None
        self._jump = Setting(_JUMP * nominal, "input_jump", "a larger move is looked into")
        if "v_in" in converter.tracked.names:
            sensor = converter.adc.signals[converter.adc.names.index("v_in")]
            span = sensor.min, sensor.max
            self._read = builder.cell("v_in_read", Format.of(sensor), span, "its last code")
        if not (self._read or converter.spec.sensing.current_sensor):
            return
        if slope := model.gain_slopes[-2]:
            zero = 0.0 if model.gain_slopes[:-2].any() else nominal - 1 / slope
            form = Format(model.gain_format.scale / slope, zero, "V", nominal)
        else:
            form = Format(model.drive.scale / envelope.duty_per_volt, 0.0, "V", nominal)
        top = 2 ** form.nearest(envelope.followed[1]).bit_length()
        self.value = builder.cell("v_in", form, (0, top - 1), "the input voltage")
        self._make_gain()

    @property
    def reading(self) -> Fixed:
        """The last one that was believed, or with no sensor the estimate."""
        return self._read or self.value

    @property
    def is_overrated(self) -> Expression:
        """1 if it is well over its reading. Behind a diode, a light load takes it there."""
        if not (self._read and self._converter.has_diode):
            return NEVER
        level = _OVERRATED * self._model.envelope.circuit.v_in
        trim = (Linear.of(self.value) - self._read).into(self.value.format.change)
        return trim.above(Setting(level, "input_overrated", "its estimate, over its reading"))

    def deflate(self) -> None:
        """For a shortfall of the current, which an overrated input explains."""
        if self.is_overrated.high:
            with self._builder.when(self.is_overrated):
                self._builder.store(self.value, self.reading)

    def start(self, readings: Readings) -> None:
        if self._read:
            self._builder.store(self._read, readings["v_in"])
        if self.value.value.high:
            self._builder.store(self.value, self._read or self._model.nominal.v_in)

    def correct(self, misses: Sequence[Fixed]) -> None:
        self._builder.heading("A current that misses its prediction tells of the input voltage.")
        self._builder.store(self.value, Linear.of(self.value) + self._change(misses))

    def follow(self, readings: Readings) -> list[Expression]:
        """Take in the reading's move, unless that is a jump.

        The result has an oddity for a jump. One upwards asks for less duty, so it counts twice.
        """
        if not self._read:
            return []
        builder, moved = self._builder, self._builder.let("input_move", self.move(readings))
        jumped = builder.name("input_jumped", moved.beyond(self._jump))
        taken = builder.let("input_taken", moved.unless(jumped, 0))
        builder.store(self._read, Linear.of(self._read) + taken)
        builder.store(self.value, Linear.of(self.value) + taken)
        return [jumped, moved.past(self._jump, 1)]

    def jumped(self, readings: Readings) -> Expression:
        """Whether the reading is far from the last one that was believed."""
        if not self._read:
            return NEVER
        return self.move(readings).beyond(self._jump)

    def error(self, misses: Sequence[Operand]) -> Linear:
        """The error that would explain the currents' misses, at the nominal duty."""
        envelope = self._model.envelope
        per_volt = envelope.feed @ envelope.effects["v_in"][:-1] * self._model.period
        return dot(envelope.feed / per_volt, misses)

    def move(self, readings: Readings) -> Fixed:
        """Of the reading, from the last one that was believed."""
        assert self._read
        return (Linear.of(readings["v_in"]) - self._read).into(self._read.format.change)

    def pace(self, quick: Expression, output_low: Expression) -> None:
        """For a slice. A slow estimate spares the margins, but the guard needs a quick one.

        While the output reads next to nothing it holds still, or it would hide a lost sensor.
        """
        if gain := self._gain:
            builder = self._builder
            with builder.when(output_low):
                builder.store(gain, 0)
            with builder.otherwise():
                with builder.when(quick):
                    builder.store(gain, self._weights[1])
                with builder.otherwise():
                    builder.store(gain, self._weights[0])

    def _make_gain(self) -> None:
        """A parameter, on the mean of the currents' misses, if the input is not measured."""
        model = self._model
        if self._read or not self._converter.spec.sensing.current_sensor:
            return
        per_ampere = self.error([1.0] * model.phases).offset
        weight = per_ampere * self._miss_format.scale / self.value.format.scale
        # Far under its reference, a boost's model is too rough for the quickest rate.
        # So is any model behind a slow sensor.
        rough = (2 if model.diversion else 1) * (1 + self._converter.timing.staleness(0))
        quick = max(self._rate, INPUT_RATE / rough)
        self._shift = int(np.log2(2**12 / abs(weight * quick)))
        rates = {"input_gain": self._rate, "input_gain_quick": quick}
        self._weights = [
            Constant(round(rate * weight * 2**self._shift), name, rate * per_ampere, "V/A")
            for name, rate in rates.items()
        ]
        span, remark = (0, self._weights[1]), "by which a miss of the current moves the input"
        self._gain = self._builder.parameter("input_gain", COUNT, span, remark)

    @property
    def _miss_format(self) -> Format:
        return self._model.state_formats[int(self._model.envelope.feed.argmax())].change

    def _change(self, misses: Sequence[Fixed]) -> Fixed:
        envelope, form = self._model.envelope, self.value.format.change
        change = (self._rate * self.error(misses)).into(form)
        if self._gain:
            mean = dot(envelope.feed / envelope.feed.sum(), misses).into(self._miss_format)
            change = Fixed(
                apply("shift", apply("times", mean.value, self._gain.value), self._shift), form
            )
        most = (_TRIM_STEP if self._read else _STEP) * envelope.circuit.v_in
        return self._builder.let(INPUT_CORRECTION, change).saturated(-most, most)
