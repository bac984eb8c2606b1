"""With a current sensor: holding the readings against the inductor's and the capacitor's equations.

A current that keeps missing its prediction has a wrong voltage across its inductor: either the
input has moved, or a sensor lies. A moving input leaves the capacitor's balance alone, and a step
of the load leaves the inductor's. So a sensor is blamed only if both are upset at once.
"""

from collections.abc import Iterator

import numpy as np

from firmware import status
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
    size_of,
)
from firmware.ir.linear import Linear, dot
from firmware.ir.task_builder import TaskBuilder
from firmware.settings import Settings
from firmware.slow.faults import Fault, Watch
from firmware.slow.rails import Rails

_INPUT_FALL, _INPUT_RISE = 0.04, 0.2
"""About the most that the input's estimate moves when a doubt is put down to it."""

_UNEXPLAINED = 1.15
"""Of the limit: a current that the guard would never have let come."""

_UNFED = 0.04
"""Of the reference."""

_LOST = status.SENSOR_FAULT | status.LOW_INPUT
"""A lost input looks the same as some lost sensors."""


class SensedWatch:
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
        self._collapsed = collapsed
        self._builder, self._settings, self._estimates = builder, settings, estimates
        self._envelope, self._misses, self._diverts = model.envelope, misses, bool(model.diversion)
        self._shares = self._envelope.feed / self._envelope.feed.sum()
        form = self._form = estimates.states[int(self._shares.argmax())].format.change
        span = 0, 4 * estimates.states[0].value.high + 3
        self._allowed = builder.cell("allowed", form, span, "the largest miss that is not odd")
        self._jumped = builder.counter("jumped", 1, "the output's last reading was left out")
        """Only then has the current had a whole sample in which to feel a short."""
        self._load = estimates.load.unexplained
        span = self._load.value.low, self._load.value.high
        self._usual = builder.cell("usual_load", self._load.format, span, "its recent mean")
        fed = readings[self._envelope.converter.states.names[int(self._shares.argmax())]]
        self.silent = NEVER if estimates.floor(0) is None else fed.below(settings.current_silent)
        """1 if the sensor reads no current, and would read the same if it were lost."""
        self.miss = dot(self._shares, misses.currents).into(form)
        self._unseen, self._is_unseen, self._highest, self._is_unfed = None, NEVER, None, NEVER
        self._unfed = Setting(
            _UNFED * self._envelope.converter.output_scale, "output_unfed", "with no current read"
        )
        if self.silent.high:
            span = form.covering(0, 2 * settings.current_limit)
            self._unseen = builder.cell("unseen", form, span, "the current that the silence hides")
            self._is_unseen = self._unseen.above(settings.current_unseen)
        if self.silent.high and not self._envelope.converter.has_diode:
            output, remark = estimates.states[-1], "what it may rise to until a current is read"
            span = output.value.low, output.value.high
            self._highest = builder.cell("unfed_most", output.format, span, remark)
            self._is_unfed = apply("less", self._highest.value, output.value)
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
            self.is_telling = any_of([clear, self.miss.below(level), collapsed])

    def oddities(self, rails: Rails) -> list[Expression]:
        missed = apply("less", self._allowed.value, size_of(self.miss.value))
        if unseen := self._unseen:
            fading = Sum(((1, unseen.value), (-1, apply("shift", unseen.value, 4))))
            total = Sum((*fading.terms, (-1, self.miss.value)))
            self._builder.store(
                unseen,
                Fixed(total, unseen.format)
                .saturated(0, 2 * self._settings.current_limit)
                .unless(not_(self.silent), 0),
            )
        if len(self._shares) > 1:  # the mean of the phases hides much of one's miss
            missed = any_of([missed, self._any_jump, rails.current_top])
        return [missed, self._is_unseen, self._is_unfed]

    def expect(self, outlook: Outlook) -> None:
        """A wrong inductance and input explain up to three eighths of a predicted change."""
        rise = dot(self._shares, outlook.rises[:-1])
        size = Fixed(size_of(self._builder.let("rise", rise.into(self._form)).value), self._form)
        least = self._form.threshold(self._least)
        allowed: Expression = Sum(((1, apply("shift", Sum(((3, size.value),)), 3)),), least)
        if stale := self._envelope.converter.timing.staleness(0):  # a filter shows it later
            fading = apply("shift", self._allowed.value, max(round(np.log2(1 + stale)), 0) + 1)
            allowed = apply("max", allowed, Sum(((1, self._allowed.value), (-1, fading))))
        self._builder.store(self._allowed, allowed)

    def pass_over(self) -> None:
        """For a sample that is not judged."""
        self._builder.store(self._jumped, self._misses.jumped)

    def start(self) -> None:
        self._builder.store(self._jumped, 0)
        self._builder.store(self._usual, self._load)
        if self._unseen:
            self._builder.store(self._unseen, 0)
        if self._highest:
            self._builder.store(self._highest, self._highest.span[1])

    def follow_output(self, reference: Fixed) -> None:
        """For a slice. A synchronous stage whose current is not read could drift up unnoticed."""
        if highest := self._highest:
            output = self._estimates.states[-1].at_least(reference)
            kept = (Linear.of(output) + self._unfed).into(highest.format).at_most(highest)
            self._builder.store(highest, kept.unless(not_(self.silent), highest.span[1]))

    def follow_load(self) -> None:
        """For a slice."""
        self._builder.store(self._usual, 0.25 * (Linear.of(self._load) - self._usual) + self._usual)

    def blame_input(self, side: int) -> None:
        """The guard and the protections need a quick estimate, and that would cost margin. So it is
        quick only here, where the miss is large."""
        estimate, nominal = self._estimates.input, self._envelope.circuit.v_in
        error = (side / 2 * estimate.error(self._misses.currents)).into(
            estimate.value.format.change
        )
        size = error.saturated(0, nominal * (_INPUT_RISE if side > 0 else _INPUT_FALL))
        moved = (side * Linear.of(size) + estimate.value).into(estimate.value.format)
        lowest = known(self._settings.input_lowest)
        self._builder.store(estimate.value, moved.at_least(lowest) if side < 0 else moved)
        if side < 0:
            self._estimates.load.excuse(self._envelope.feed.sum() * Linear.of(self.miss))

    def faults(
        self, readings: Readings, rails: Rails, error: Linear, power_good: Expression
    ) -> Iterator[Fault]:
        """`error` is by how much the output's estimate is larger than it should be."""
        settings, envelope, sensor = self._settings, self._envelope, status.SENSOR_FAULT
        converter, pause = envelope.converter, rails.pause
        currents = [readings[name] for name in rails.currents]
        fed = currents[int(self._shares.argmax())]
        change = envelope.sign * (Linear.of(self._load) - self._usual)
        # Half of what the current has missed was missed by the capacitor too, and taken for load.
        rise = (change + envelope.feed.sum() / 2 * Linear.of(self.miss)).into(
            self._load.format.change
        )
        change_ = change.into(self._load.format.change)
        least = settings.load_change
        if converter.spec.sensing.load_sensor:
            least = Setting(least / 2, least.name, least.remark)

        highs = zip(currents, _UNEXPLAINED * converter.states.high, strict=False)
        too_much = any_of(
            x.above(Setting(level, "current_too_high", "far past the limit")) for x, level in highs
        )
        too_much = all_of(too_much, self._any_jump) if len(currents) > 1 else too_much
        yield Fault(
            "current_too_high",
            "a current reads far past its limit, and no short explains that",
            sensor,
            Watch.EXCESS if len(currents) == 1 else Watch.ANY,
            (any_of([rails.current_top, too_much]), not_(rails.output_halved)),
            pause,
        )
        dropped = any_of(x.below(negated(settings.current_jump)) for x in self._misses.currents)
        meaning = "the duties must have made a current, and none is read"
        yield Fault("current_silent", meaning, _LOST, Watch.ANY, (self._is_unseen,), pause)
        yield Fault(
            "current_lost",
            "the current reads the bottom of its scale, or has dropped faster than it can",
            _LOST,
            Watch.SHORTFALL if len(currents) == 1 else Watch.ANY,
            (any_of([dropped, rails.current_bottom]),),
            pause,
        )
        # A synchronous stage's next start empties the output. A diode's would add to it each time.
        retries = 1 if converter.has_diode and not envelope.idle else None
        fallen = self._misses.whole[-1].past(settings.output_fall, -envelope.sign)
        yield Fault(
            "output_dropped",
            "the output's reading has collapsed, and the current has not felt it",
            sensor,
            Watch.COLLAPSE,
            (fallen, self._jumped.value, self.miss.below(settings.current_miss)),
            pause,
            retries=int(converter.has_diode),
        )
        # With next to no output, the resistor that the model keeps draws nothing.
        drawn = self._estimates.load.value.past(envelope.sign * settings.load_change, envelope.sign)
        if converter.spec.sensing.load_sensor:  # which would have read a real load
            drawn = any_of([drawn, self._load.past(envelope.sign * least, envelope.sign)])
        if self._diverts:  # the load's estimate is rough so far from the reference
            drawn = any_of([drawn, fed.above(settings.current_halved)])
        if "v_in" in readings:  # so no failing input can explain the shortfall
            drawn = ALWAYS
        felt = ALWAYS
        if retries:  # at the current of a short, a drop that the spec leaves out must not latch it
            level = Setting(
                -2 * settings.current_miss, "current_opposed", "a shortfall that no drop explains"
            )
            felt = any_of([self.miss.below(level), fed.below(settings.current_halved)])
        yield Fault(
            "output_unseen",
            "the output reads next to nothing, but the inductor feels a voltage",
            _LOST,
            Watch.SHORTFALL,
            (
                rails.output_low,
                any_of([self._collapsed, drawn, fed.below(settings.current_draining)]),
                felt,
            ),
            pause,
            retries=retries,
            blinds=True,
        )
        yield Fault(
            "output_reads_low",
            "the inductor feels more output than is read, and the capacitor takes a current unseen",
            sensor,
            Watch.SHORTFALL,
            (not_(self._misses.whole[-1].past(0, envelope.sign)), rise.above(least)),
            pause,
        )
        sagging = error.into(self._estimates.states[-1].format.change)
        yield Fault(
            "current_reads_low",
            "the current does not follow the duty, and the output holds up without it",
            _LOST,
            Watch.SHORTFALL,
            (change_.below(negated(least)), power_good),
            pause,
        )
        yield Fault(
            "output_unfed",
            "the output climbs past its reference, and no current is read",
            sensor,
            Watch.ANY,
            (self._is_unfed, self.silent),
            pause,
            holds=sagging.above(self._unfed / 2),
        )
        if envelope.battery and not converter.has_diode:
            yield Fault(
                "draining",
                "the battery feeds a failing input",
                status.LOW_INPUT,
                Watch.ROUND,
                (
                    fed.below(settings.current_draining),
                    self._estimates.input.value.below(envelope.v_in[0]),
                ),
                pause,
            )

    @property
    def _least(self) -> float:
        least, withheld = self._settings.current_miss, self._estimates.withheld(0)
        return Setting(least + withheld, "current_odd", least.remark) if withheld else least

    @property
    def _any_jump(self) -> Expression:
        return any_of(x.beyond(self._settings.current_jump) for x in self._misses.currents)
