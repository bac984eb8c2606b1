"""The slices that watch the output: overload, overvoltage, a low input, and power-good."""

from firmware import status
from firmware.fast.readings import Readings
from firmware.ir.arithmetic import Fixed, negated
from firmware.ir.constants import Setting
from firmware.ir.expressions import NEVER, Expression, all_of, any_of
from firmware.ir.linear import Linear
from firmware.ir.task_builder import TaskBuilder
from firmware.settings import Settings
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
