"""With a current sensor: holding the readings against the inductor's and the capacitor's equations.

A current that keeps missing its prediction has a wrong voltage across its inductor: either the
input has moved, or a sensor lies. A moving input leaves the capacitor's balance alone, and a step
of the load leaves the inductor's. So a sensor is blamed only if both are upset at once.
"""

import numpy as np

from firmware.fast.estimates import Estimates, Misses
from firmware.fast.model import CircuitModel
from firmware.fast.prediction import Outlook
from firmware.fast.readings import Readings
from firmware.ir.arithmetic import Fixed, known, negated
from firmware.ir.constants import Setting
from firmware.ir.expressions import (
    ALWAYS,
    NEVER,
    Expression,
    Sum,
    all_of,
    any_of,
    apply,
    not_,
    plus,
    size_of,
)
from firmware.ir.linear import Linear, dot
from firmware.ir.task_builder import TaskBuilder
from firmware.settings import Settings
from firmware.slow.rails import Rails

_INPUT_FALL, _INPUT_RISE = 0.04, 0.2
"""About the most that the input's estimate moves when a doubt is put down to it."""

_UNFED = 0.04
"""Of the reference."""


class SensedWatch:
    """It keeps the witnesses that `sensor_faults.py` makes its rows of."""

    def __init__(
        self,
        builder: TaskBuilder,
        model: CircuitModel,
        settings: Settings,
        estimates: Estimates,
        misses: Misses,
        readings: Readings,
        collapsed: Expression,
    ) -> None:
        """While the output has `collapsed`, it may be charged though it reads nothing."""
        self.collapsed, self._reference = collapsed, readings.reference
        self._builder, self.settings, self.estimates = builder, settings, estimates
        self._envelope, self.misses, self.diverts = model.envelope, misses, bool(model.diversion)
        self._shares = self._envelope.feed / self._envelope.feed.sum()
        form = self._form = estimates.states[int(self._shares.argmax())].format.change
        span = 0, 4 * estimates.states[0].value.high + 3
        self.allowed = builder.cell("allowed", form, span, "the largest miss that is not odd")
        self.least = known(self.least_odd)
        """The least miss that is odd. With a tracked reference it follows the output."""
        if len(self._envelope.references) > 1:
            remark, first = "the least miss that is odd", form.threshold(self.least_odd)
            self.least = builder.parameter("least_odd", form, span, remark, first)
        self.jumped = builder.counter("jumped", 1, "the output's last reading was left out")
        """Only then has the current had a whole sample in which to feel a short."""
        self.load = estimates.load.unexplained
        span = self.load.value.low, self.load.value.high
        self.usual = builder.cell("usual_load", self.load.format, span, "its recent mean")
        fed = self.fed = readings[self._envelope.converter.states.names[int(self._shares.argmax())]]
        self.silent = NEVER if estimates.floor(0) is None else fed.below(settings.current_silent)
        """1 if the sensor reads no current, and would read the same if it were lost."""
        self.miss = dot(self._shares, misses.currents).into(form)
        span = self.miss.value.low, self.miss.value.high
        self.last = builder.cell("last_miss", form, span, "the current's, in the last sample")
        phases = misses.currents if (self._shares > 0).sum() > 1 else []
        self.imbalances = [
            (Linear.of(x) - self.miss).into(form) for x in phases[len(phases) == 2 :]
        ]
        self._unseen, self.is_unseen, self._highest, self.is_unfed = None, NEVER, None, NEVER
        self.unfed = Setting(
            _UNFED * self._envelope.converter.output_scale, "output_unfed", "with no current read"
        )
        if self.silent.high:
            span = form.covering(0, 2 * settings.current_limit)
            self._unseen = builder.cell("unseen", form, span, "the current that the silence hides")
            self.is_unseen = self._unseen.above(settings.current_unseen)
        if self.silent.high and not self._envelope.converter.has_diode:
            output, remark = estimates.states[-1], "what it may rise to until a current is read"
            span = output.value.low, output.value.high
            self._highest = builder.cell("unfed_most", output.format, span, remark)
            self.is_unfed = apply("less", self._highest.value, output.value)
        self.feeding = builder.counter("feeding", 1, "the load has just seemed to feed the output")
        builder.resets(self.jumped, self.last, self.feeding, *filter(None, [self._unseen]))
        self.is_telling = ALWAYS
        """0 for a shortfall that running dry explains, as the model of that is rough."""
        if self._envelope.converter.has_diode:
            boundary = self._envelope.boundary
            clear = fed.above(
                Setting(2 * boundary, "current_continuous", "well over the conduction boundary")
            )
            level = Setting(
                -boundary - settings.current_miss,
                "current_lacks",
                "a shortfall that no dry current explains",
            )
            # With a known input, no current stays dry into an output that is really empty.
            empty = readings["v_out"].past(settings.output_none, -self._envelope.sign)
            dry = fed.below(Setting(boundary / 2, "current_dry", "well under that boundary"))
            empty = all_of(empty, dry) if "v_in" in readings else NEVER
            self.is_telling = any_of([clear, self.miss.below(level), collapsed, empty])

    def oddities(self, rails: Rails, power_good: Expression) -> list[Expression]:
        size = size_of(self.miss.value)
        if unseen := self._unseen:
            fading = Sum(((1, unseen.value), (-1, apply("shift", unseen.value, 4))))
            total = Fixed(Sum((*fading.terms, (-1, self.miss.value))), unseen.format)
            total = total.saturated(0, 2 * self.settings.current_limit)
            self._builder.store(unseen, total.unless(not_(self.silent), 0))
            bits = max(int(np.log2(self.settings.current_unseen / self.least_odd)), 0)
            size = plus(size, apply("shift", unseen.value, bits))
        if highest := self._highest:
            self._builder.store(highest, highest.unless(not_(self.silent), highest.span[1]))
        missed = apply("less", self.allowed.value, size)
        if len(self._shares) > 1:  # the mean of the phases hides much of one's miss
            railed = rails.current_top, rails.current_bottom
            missed = any_of([missed, self.any_jump, *railed, self.is_lopsided])
        elif self._envelope.reverses_at_once:  # once believed, a stuck reading is no longer missed
            missed = any_of([missed, rails.current_top])
        draining = NEVER
        if self._envelope.battery:  # it drives a reverse current up too fast for a second look
            draining = all_of(any_of([self.is_unseen, rails.current_bottom]), not_(power_good))
        elif self._envelope.rises_at_once:  # as does a start whose first pulse has not been read
            draining = all_of(self.is_unseen, not_(power_good))
        return [missed, self.is_unfed, draining]

    def expect(self, outlook: Outlook) -> None:
        """A wrong inductance explains up to a quarter of a predicted change."""
        rise = dot(self._shares, outlook.rises[:-1])
        size = Fixed(size_of(self._builder.let("rise", rise.into(self._form)).value), self._form)
        least = self._form.threshold(self.least_odd)
        allowed: Expression = Sum(((1, apply("shift", size.value, 2)),), least)
        if self.least.value.high:
            allowed = plus(apply("shift", size.value, 2), self.least.value)
        if (
            self.settings.glitch_clamp
        ):  # the inductor feels what was not believed, and as much again
            per_volt = 2 * self._envelope.slew.max() / abs(self._envelope.references[0])
            felt = (per_volt * Linear.of(self.misses.whole[-1])).into(self._form)
            allowed = plus(allowed, size_of(self._builder.let("unbelieved", felt).value))
        if stale := self._envelope.converter.timing.staleness(0):  # a filter shows it later
            allowed = plus(allowed, apply("shift", size.value, 3))
            fading = apply("shift", self.allowed.value, max(round(np.log2(1 + stale)), 0) + 1)
            allowed = apply("max", allowed, Sum(((1, self.allowed.value), (-1, fading))))
        self._builder.store(self.allowed, allowed)

    def scale(self, output: Fixed) -> None:
        """For a slice. The settings are for the smallest reference, and slopes grow with it."""
        envelope = self._envelope
        per_volt = (self.settings.current_miss - self.settings.current_noise) / abs(
            envelope.smallest
        )
        more = per_volt * (Linear.of(output) - abs(envelope.smallest))
        self._builder.store(self.least, more + self.least_odd)

    def pass_over(self) -> None:
        """For a sample that is not judged."""
        self._builder.store(self.jumped, self.misses.jumped)
        self._builder.store(self.last, self.miss)

    def is_rebound(self, side: int) -> Expression:
        """1 if the last miss was to the other side. This one then only undoes a wrong sample."""
        return self.last.past(negated(self.least_odd) if side > 0 else self.least_odd, -side)

    @property
    def rebounds(self) -> Expression:
        """`is_rebound`, to whichever side this miss is."""
        return apply("choose", self.miss.below(0), self.is_rebound(-1), self.is_rebound(1))

    def forget(self) -> None:
        """For a rebound: the current that is not read was never there."""
        if self._unseen:
            self._builder.store(self._unseen, 0)

    def start(self) -> None:
        self._builder.store(self.usual, self.load)
        if highest := self._highest:
            self._builder.store(highest, highest.span[1])
            self.follow_output()

    def follow_output(self) -> None:
        """For a slice. A synchronous stage whose current is not read could drift up unnoticed."""
        if highest := self._highest:
            output = self.estimates.states[-1].at_least(self._reference)
            kept = (Linear.of(output) + self.unfed).into(highest.format).at_most(highest)
            self._builder.store(highest, kept)

    @property
    def has_crept(self) -> Expression:
        """1 if the load's estimate has lately risen, if only a little."""
        change = self._envelope.sign * (Linear.of(self.load) - self.usual)
        return change.into(self.load.format.change).above(self.settings.load_creep)

    def note_feeding(self) -> None:
        """For a slice before the faults are heard, as one wrong sample must not be enough."""
        self._builder.store(self.feeding, self.estimates.demand.below(self.settings.load_feeding))

    def follow_load(self) -> None:
        """For a slice."""
        self._builder.store(self.usual, 0.25 * (Linear.of(self.load) - self.usual) + self.usual)

    def blame_input(self, side: int) -> Fixed:
        """The input that would explain the miss. The guard and the protections need a quick
        estimate, and that would cost margin. So it is quick only here, where the miss is large."""
        estimate, nominal = self.estimates.input, self._envelope.circuit.v_in
        error = (side / 2 * estimate.error(self.misses.currents)).into(estimate.value.format.change)
        size = error.saturated(0, nominal * (_INPUT_RISE if side > 0 else _INPUT_FALL))
        if side < 0:
            self.estimates.load.excuse(self._envelope.feed.sum() * Linear.of(self.miss))
        return (side * Linear.of(size) + estimate.value).into(estimate.value.format)

    @property
    def any_jump(self) -> Expression:
        return any_of(x.beyond(self.settings.current_jump) for x in self.misses.currents)

    @property
    def is_lopsided(self) -> Expression:
        level = 0.08 * self.settings.current_limit + self.least_odd
        level = Setting(level, "phase_odd", "a miss, less the mean of all phases")
        return any_of(x.beyond(level) for x in self.imbalances)

    @property
    def least_odd(self) -> float:
        least, withheld = self.settings.current_miss, self.estimates.withheld(0)
        return Setting(least + withheld, "current_odd", least.remark) if withheld else least
