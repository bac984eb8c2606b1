"""The slices that follow the input voltage, and that set the largest duty."""

from collections.abc import Callable

from firmware.fast.estimates import Estimates
from firmware.fast.modulator import Modulator
from firmware.fast.readings import Readings
from firmware.ir.arithmetic import Fixed
from firmware.ir.constants import Setting
from firmware.ir.expressions import Expression, all_of, any_of, apply, constant, not_
from firmware.ir.linear import Linear
from firmware.ir.task_builder import TaskBuilder
from firmware.settings import Settings
from firmware.slow.input_floor import InputFloor, harmless_duty
from firmware.slow.rails import Rails

_TRIM = 0.12

_DRIFT = 0.02
"""Of the nominal input, in a round."""


class InputWatch:
    """`is_low` is 1 while the input is under the lowest that the step follows."""

    def __init__(
        self,
        builder: TaskBuilder,
        settings: Settings,
        estimates: Estimates,
        modulator: Modulator,
        readings: Readings,
        rails: Rails,
    ) -> None:
        self._builder, self._estimates, self._modulator = builder, estimates, modulator
        self._envelope, self._readings, self._rails = settings.envelope, readings, rails
        lowest = settings.envelope.followed[0]
        self._lowest = settings.input_lowest
        self._measured = "v_in" in readings
        v_in, self.floor = estimates.input.value, None
        level = Setting(1.02 * lowest, "input_low", "under this is a brown-out")
        self.is_low = estimates.input.reading.below(level)  # at light load the estimate wanders
        if estimates.sensed and not self._measured:
            self.floor = InputFloor(builder, settings, v_in, modulator.most, readings)
            self.is_low = self.floor.is_reached
        if not estimates.sensed:
            self.is_low = apply("less", estimates.offset.value, estimates.offset.value.low + 1)
        remark = "the output may be charged, though it reads nothing"
        self._collapsed = builder.counter("collapsed", 1, remark)
        self.collapsed = self._collapsed.value

    def start(self, blinded: Expression) -> None:
        self._builder.store(self._collapsed, any_of([self.collapsed, blinded]))
        if self.floor:
            self.floor.start()

    def hold_up(self, lowered: Fixed, hasten: Callable[[], None]) -> None:
        """For a sample in which a shortfall of the current has `lowered` the estimate.

        The output sags until a slice has moved the floor, so that slice is hastened."""
        assert self.floor
        v_in, most, level = self._estimates.input.value, self._modulator.most, self.floor.level
        lowered = self._builder.let("lowered", lowered)
        with self._builder.when(apply("less", lowered.value, level.value)):
            self._builder.store(v_in, level)
            with self._builder.when(apply("less", self.floor.harmless.value, most.value)):
                self._builder.store(most, self.floor.harmless)
            hasten()
        with self._builder.otherwise():
            self._builder.store(v_in, lowered)

    def follow(self) -> None:
        """In a short, what the current misses by says nothing of the input."""
        estimates, envelope, nominal = self._estimates, self._envelope, self._envelope.circuit.v_in
        v_in = estimates.input.value
        if self._measured:  # it may be corrected this far for what the model lacks
            reach = (_TRIM * envelope.v_in[1] + envelope.dead_volts) * estimates.sensed
            read = self._builder.let("read", Linear.of(self._readings["v_in"]).into(v_in.format))
            trim = (Linear.of(v_in) - read).into(v_in.format.change).limited(-reach, reach)
            with self._builder.when(not_(estimates.input.jumped(self._readings))):
                self._builder.store(v_in, Linear.of(read) + trim.unless(self._rails.output_low, 0))
        elif self.floor:
            if (floor := estimates.floor(0)) is not None:
                # With no current to go by, an estimate that a brown-out left behind drifts back.
                level = Setting(
                    (self._lowest + envelope.v_in[0]) / 2,
                    "input_doubtful",
                    "a lower estimate drifts back if no current flows",
                )
                stale = all_of(estimates.states[0].below(floor), v_in.below(level))
                v_in = v_in.unless(stale, (Linear.of(v_in) + _DRIFT * nominal).into(v_in.format))
            heavy = estimates.demand.above(envelope.capacity / 2)
            shorted = all_of(self._rails.output_low, any_of([heavy, self.collapsed]))
            usual = Setting(nominal, "input_nominal", "assumed where nothing tells of the input")
            followed = v_in.unless(shorted, usual).at_least(self.floor.level)
            self._builder.store(estimates.input.value, followed)

    def collapse(self) -> None:
        """The output's reading has fallen at once. That is a short, or else a lost sensor."""
        with self._builder.when(self._rails.output_low):
            self._builder.store(self._collapsed, 1)
            self._builder.store(self._modulator.most, self._blind_duty)

    def set_most(self, unfed: Expression, opened: Fixed) -> None:
        """In a brown-out the duty stays harmless, should the input return at once. An output that
        reads nothing may be fully charged, and is fed no faster than that needs."""
        builder, most, low = self._builder, self._modulator.most, self._rails.output_low
        blind = low
        if not self._envelope.idle:
            blind = builder.name("blind", all_of(low, self._collapsed.value))
            builder.store(self._collapsed, blind)
        highest = Fixed(
            constant(most.format.nearest(Setting(most.span[1], "duty_max"))), most.format
        )
        if self._estimates.sensed:
            highest = highest.unless(self.is_low, self._harmless())
        highest = highest.unless(blind, self._blind_duty)
        builder.store(most, highest.at_most(opened).unless(unfed, 0))

    @property
    def _blind_duty(self) -> Setting:
        duty = 0 if self._envelope.idle else self._envelope.lowest_duty
        return Setting(duty, "duty_blind", "the most while the output may be charged unseen")

    def _harmless(self) -> Fixed:
        if self.floor:
            return self.floor.harmless
        most, reference = self._modulator.most, self._readings.reference
        duty = harmless_duty(self._builder, self._envelope, self._lowest, reference, most)
        return duty.into(most.format).clamped(most.value.low, most.value.high)
