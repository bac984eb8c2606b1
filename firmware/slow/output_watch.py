"""The slices that watch the output: overload, overvoltage, a low input, and power-good."""

from firmware import status
from firmware.fast.readings import Readings
from firmware.ir.arithmetic import Fixed, Format, known, negated
from firmware.ir.constants import Setting
from firmware.ir.expressions import NEVER, Expression, all_of, any_of, apply, not_, size_of
from firmware.ir.linear import Linear, Operand
from firmware.ir.task_builder import TaskBuilder
from firmware.settings import OVERVOLTAGE, Settings, quiet
from firmware.slow.monitor import POWER_LOST, REGULATED, Monitor

FLAT_BATTERY = 0.7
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
        trim: Operand = 0.0,
        limited: Expression = NEVER,
        at_limit: Expression = NEVER,
    ) -> None:
        """The output reads `trim` too high. While the current is `limited`, a sag is no fault.

        It is `at_limit` while the output's own limit holds it, lowered or not.
        """
        self._builder, self._settings, self._monitor = builder, settings, monitor
        envelope = self._envelope = settings.envelope
        self._output, self._demand, self._limited = output, demand, limited
        self._at_limit, self._browned_out = at_limit, NEVER
        self.error = envelope.sign * (Linear.of(output) - readings.reference - trim)
        """Positive if the output is too large."""
        if demand:
            span, remark = (demand.value.low, demand.value.high), "a heavier load is an overload"
            first = demand.format.nearest(settings.overload)
            self._heavy = builder.parameter("heavy", demand.format, span, remark, first)
        self._size, self.level, self._noise = None, None, quiet(envelope.converter, "v_out") / 2
        if Linear.of(readings.reference).terms:
            form = Format(abs(output.format.scale), 0.0, "V")
            self._size = (envelope.sign * Linear.of(readings.reference)).into(form)
            span, remark = form.covering(0, self._size.span[1]), "what an overvoltage is a share of"
            self.level = builder.cell("guarded", form, span, remark)
            """A tracked reference's size; or the output's, on its way down to that."""
        self.overloaded = monitor.flag(status.OVERLOAD).value if demand else NEVER

    def excuse(self, lowered: Expression) -> None:
        """For a command. Under a `lowered` limit, no load is an overload."""
        if self._demand:
            level = self._demand.format.nearest(self._settings.overload)
            self._builder.store(
                self._heavy, apply("choose", lowered, self._heavy.value.high, level)
            )

    def find_overload(self, low_input: Expression) -> None:
        builder, envelope, monitor = self._builder, self._envelope, self._monitor
        error = self._error()
        sagging = error.below(negated(monitor.regulated))
        if self._size:
            sagging = (Linear.of(error) + self._band(REGULATED)).into(error.format.change).below(0)
        if low_input.high:
            builder.store(flag := monitor.flag(status.LOW_INPUT), all_of(low_input, sagging))
            self._browned_out = flag.value
        if self._demand:
            if envelope.battery:  # charging at the limit is what it is for
                level = Setting(FLAT_BATTERY * envelope.battery, "battery_flat", "less is a short")
                sagging = self._output.past(level, -envelope.sign)
            heavy = apply("less", self._heavy.value, self._demand.value)
            heavy = any_of([heavy, all_of(self._at_limit, not_(self._limited))])
            builder.store(monitor.flag(status.OVERLOAD), all_of(heavy, sagging))

    @property
    def is_held_down(self) -> Expression:
        """1 while something other than the controller keeps the output low."""
        return any_of([self._browned_out, self.overloaded, self._limited])

    def find_overvoltage(self) -> Expression:
        """Under a reference that has been lowered, the level comes down with the output."""
        sign = self._envelope.sign
        found = self._output.past(self._settings.overvoltage, sign)
        if self._size and (level := self.level):
            output = self._builder.let(
                "output", (sign * Linear.of(self._output)).into(level.format)
            )
            self._builder.store(level, level.at_most(output).at_least(self._size))
            excess = Linear.of(output) - OVERVOLTAGE * Linear.of(level) - self._noise
            found = any_of([found, excess.into(level.format.change).above(0)])
        found = self._builder.name("overvoltage", found)
        self._builder.store(self._monitor.flag(status.OVERVOLTAGE), found)
        return found

    def find_power_good(self, samples: int) -> None:
        error, charging = self._error(), NEVER
        if self._envelope.battery and self._demand:
            heavy = any_of([self._demand.above(self._envelope.capacity / 2), self._at_limit])
            charging = all_of(heavy, error.below(0))
        charging = any_of([charging, self._limited])
        if not self._size:
            self._monitor.follow(error, samples, charging)
            return
        form = error.format.change
        size = Linear.of(Fixed(size_of(Linear.of(error).into(form).value), form))
        size = Linear.of(self._builder.let("size", size.into(form)))
        near, far = ((size - self._band(x)).into(form) for x in (REGULATED, POWER_LOST))
        self._monitor.note(near.below(0), far.above(0), samples, charging)

    def start(self) -> None:
        if level := self.level:
            self._builder.store(level, level.span[1])

    def _band(self, share: float) -> Linear:
        """Of the present reference."""
        return share * Linear.of(self._size or 0) + self._noise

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
