"""The slices that watch the output: overload, overvoltage, a low input, and power-good."""

from firmware import status
from firmware.fast.readings import Readings
from firmware.ir.arithmetic import Fixed, known, negated
from firmware.ir.constants import Setting
from firmware.ir.expressions import NEVER, Expression, all_of, any_of, apply, not_
from firmware.ir.linear import Linear
from firmware.ir.task_builder import TaskBuilder
from firmware.settings import Settings, quiet
from firmware.slow.monitor import Monitor

_FLAT = 0.7
"""Under this share of its lowest voltage, a battery is taken for a short."""


class OutputWatch:
    """`output` is its estimate, and `demand` that of the load's current, if there is one."""

    def __init__(
        self,
        builder: TaskBuilder,
        settings: Settings,
        monitor: Monitor,
        readings: Readings,
        output: Fixed,
        demand: Fixed | None,
    ) -> None:
        self._builder, self._settings, self._monitor = builder, settings, monitor
        envelope = self._envelope = settings.envelope
        self._output, self._demand = output, demand
        self.error = envelope.sign * (Linear.of(output) - readings.reference)
        """Positive if the output is too large."""
        self.overloaded = monitor.flag(status.OVERLOAD).value if demand else NEVER

    def find_overload(self, low_input: Expression) -> Expression:
        """The result is 1 while something other than the controller keeps the output low."""
        builder, envelope, monitor = self._builder, self._envelope, self._monitor
        sagging = self._error().below(negated(monitor.regulated))
        causes = []
        if low_input.high:
            causes.append(builder.name("browned_out", all_of(low_input, sagging)))
            builder.store(monitor.flag(status.LOW_INPUT), causes[-1])
        if self._demand:
            if envelope.battery:  # charging at the limit is what it is for
                level = Setting(_FLAT * envelope.battery, "battery_flat", "less is a short")
                sagging = self._output.past(level, -envelope.sign)
            causes.append(
                builder.name(
                    "overload", all_of(self._demand.above(self._settings.overload), sagging)
                )
            )
            builder.store(monitor.flag(status.OVERLOAD), causes[-1])
        return any_of(causes)

    def find_overvoltage(self) -> Expression:
        found = self._output.past(self._settings.overvoltage, self._envelope.sign)
        found = self._builder.name("overvoltage", found)
        self._builder.store(self._monitor.flag(status.OVERVOLTAGE), found)
        return found

    def find_power_good(self, samples: int) -> None:
        error, charging = self._error(), NEVER
        if self._envelope.battery and self._demand:
            charging = all_of(self._demand.above(self._envelope.capacity / 2), error.below(0))
        self._monitor.follow(error, samples, charging)

    def _error(self) -> Fixed:
        return self._builder.let("error", self.error.in_steps_of(self._output.format.change))


class SignOfLife:
    """`is_shown` is 1 if the output's sensor cannot be dead, as it reads something or has risen.

    Behind a diode, a start on a weak input is stopped as one on a dead sensor is. Its current then
    lifts the output a little, which tells the two apart.
    """

    def __init__(
        self, builder: TaskBuilder, settings: Settings, reading: Fixed, sensed: bool
    ) -> None:
        self._builder, self._settings, self._reading = builder, settings, reading
        envelope, form = settings.envelope, reading.format
        self.is_shown = not_(reading.past(settings.output_none, -envelope.sign))
        self._level = None
        if sensed and envelope.converter.has_diode and not envelope.idle:
            span, remark = (-reading.value.high, 2 * reading.value.high), "a live output passes it"
            self._level = builder.cell(
                "alive", form, span, remark, form.nearest(settings.output_none)
            )
            pair = self._level.value, reading.value
            self.is_shown = apply("less", *(pair if envelope.sign * form.scale > 0 else pair[::-1]))

    def follow(self) -> None:
        """For a slice."""
        if level := self._level:
            envelope, none = self._settings.envelope, known(self._settings.output_none)
            rise = 2 * envelope.sign * quiet(envelope.converter, "v_out")
            risen = (Linear.of(self._reading) + rise).into(level.format)
            self._builder.store(
                level, (risen.at_most if envelope.sign > 0 else risen.at_least)(none)
            )
