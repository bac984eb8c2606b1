"""The load's current: a sensor's reading if there is one, and what the output's misses add."""

from dataclasses import replace

import numpy as np

from data_gen.tuning.estimator import load_gains
from firmware.fast.model import CircuitModel
from firmware.fast.readings import Readings
from firmware.ir.arithmetic import Fixed, Format, known
from firmware.ir.constants import Constant, Setting
from firmware.ir.expressions import Sum, apply, constant, not_, size_of
from firmware.ir.linear import Linear, Operand
from firmware.ir.task_builder import TaskBuilder
from firmware.settings import Settings

LOAD_CORRECTION = "load_correction"
"""The statement that holds its gain, as the tuning finds it."""

_SENSED_MISS = 0.011
"""About the most of the output's miss that corrects a measured load, over the reference."""


class LoadEstimate:
    """Its steps are those of the inductor's current, so the capacitor's takes one subtraction."""

    def __init__(
        self, builder: TaskBuilder, model: CircuitModel, settings: Settings, loop_rate: float
    ) -> None:
        self._builder, self._model, self._settings = builder, model, settings
        envelope, converter = model.envelope, model.envelope.converter
        sensing, firmware = converter.spec.sensing, converter.spec.firmware
        self._gains, self._threshold = load_gains(envelope, loop_rate, firmware), 0.0
        self.value, self._read, self._alert = (
            known(Linear.of(model.nominal.load).offset),
            None,
            None,
        )
        if not (sensing.current_sensor or sensing.load_sensor):
            return
        zeros = replace(model.nominal, states=[x.offset for x in model.state_formats], load=0.0)
        form = replace(model.amperes, offset=model.charging(zeros).offset, rest=self.value.span[0])
        ends = envelope.sign * envelope.capacity * np.array([-0.5, 1.5])
        ends[0] *= 1.1 * abs(settings.load_feeding / ends[0])
        ends[0] -= model.kept * max(envelope.references, key=abs)
        self.value = builder.cell("load", form, form.covering(*ends), "the load's current")
        if sensing.load_sensor:
            sensor = converter.adc.signals[-1]
            span = sensor.min, sensor.max
            self._read = builder.cell("load_read", Format.of(sensor), span, "its last code")
        elif firmware.load_step_threshold and abs(self._gains[0] / self._gains[1] - 1) > 0.02:
            self._threshold, volts = firmware.load_step_threshold, model.state_formats[-1].change
            remark = "a miss of the output from this size is a step of the load"
            self._alert = builder.cell(
                "alert", volts, volts.covering(0, 2 * settings.output_jump), remark
            )

    @property
    def unexplained(self) -> Fixed:
        """What of it no sensor has read."""
        if not self._read:
            return self.value
        return (Linear.of(self.value) - self._read).in_steps_of(self._model.amperes)

    def start(self, load: Operand, readings: Readings) -> None:
        """`load` is what the currents tell of it, for a design with no sensor of its own."""
        if self._read:
            self._builder.store(self._read, 0)
            self._builder.store(self._read, self._believed(readings))
        if self.value.value.high:
            self._builder.store(self.value, self._read or load)
        if self._alert:
            self._builder.store(self._alert, constant(self._alert.value.high))

    def change(self, miss: Fixed | None, readings: Readings) -> Fixed:
        """Before the write: by the output's `miss`, if that is to count, and the reading's move."""
        builder, form, change = self._builder, self._model.amperes, known(0)
        builder.heading("An output that misses its prediction tells of the load.")
        if miss and self._read:  # the sample that a step upsets is no evidence against the sensor
            small = _SENSED_MISS * self._model.envelope.converter.output_scale
            miss = miss.saturated(-small, small)
        if miss:
            linear = (self._gains[0] * Linear.of(miss)).into(form)
            change = builder.let(LOAD_CORRECTION, self._by_size(miss) if self._alert else linear)
        if self._read:
            read = builder.let("i_out", self._believed(readings))
            self._taken = builder.carry("i_out", read, "the load's reading, as it is believed")
            total = Linear.of(read) - self._read + change
            change = builder.let("load_change", total.into(form))
        return change

    def correct(self, change: Fixed) -> None:
        if self.value.value.high:
            self._builder.store(self.value, Linear.of(self.value) + change)
        if self._read:
            self._builder.store(self._read, self._taken)

    def believe(self, miss: Fixed) -> None:
        """The output has jumped twice, so its miss is that of two samples."""
        if not self._read:
            self._builder.store(self.value, self._gains[1] / 2 * Linear.of(miss) + self.value)

    def excuse(self, shortfall: Linear) -> None:
        """Take back what two samples made of a current that came in part, and that was no load."""
        if self._read:
            return
        circuit, period = self._model.envelope.circuit, self._model.period
        missed = self._model.envelope.sign * period / circuit.capacitance * shortfall
        self._builder.store(self.value, Linear.of(self.value) - self._gains[0] * missed)

    def _believed(self, readings: Readings) -> Fixed:
        """The top of the scale is a short or a lost sensor, and neither is to be fed."""
        assert self._read
        sign, code = self._model.envelope.sign, readings["i_out"]
        top = self._settings.rail("i_out", sign)
        return code if top is None else code.unless(code.past(top, sign), self._read)

    def _by_size(self, miss: Fixed) -> Fixed:
        """A miss that shows a step of the load is taken whole."""
        assert self._alert
        weights = np.array(self._gains) * miss.format.scale / self._model.amperes.scale
        most = min(2**15, 2**30 / max(-miss.value.low, miss.value.high))
        shift = max(int(np.log2(most / np.abs(weights).max())), 0)
        names = "load_gain", "load_step_gain"
        remarks = "for an ordinary miss of the output", "for a miss that shows a step of the load"
        usual, whole = (
            Constant(round(weight * 2**shift), name, gain, "A/V", remark)
            for weight, name, gain, remark in zip(weights, names, self._gains, remarks, strict=True)
        )
        gain = apply("choose", apply("less", size_of(miss.value), self._alert.value), usual, whole)
        return Fixed(apply("shift", apply("times", gain, miss.value), shift), self._model.amperes)

    def next_alert(self, miss: Fixed) -> None:
        """A step must stand out from the recent misses, so noise or ringing meets a linear loop.

        One that came late in a sample has shown only a part of itself, so the next miss counts too.
        """
        if (alert := self._alert) is None:
            return
        builder, remark = self._builder, "the least miss that is a step of the load"
        level = alert.format.threshold(Setting(self._threshold, "load_step_threshold", remark))
        size = builder.name("size", size_of(miss.value))
        with builder.when(apply("less", size, alert.value)):
            fading = apply("shift", Sum(((-1, alert.value),), level), 4)
            builder.store(
                alert, apply("max", Sum(((1, alert.value), (1, fading))), Sum(((4, size),), -level))
            )
        with builder.otherwise():
            was_second = not_(apply("less", 0, alert.value))
            builder.store(alert, apply("choose", was_second, alert.value.high, 0))
