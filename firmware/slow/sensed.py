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
from firmware.ir.arithmetic import Fixed, negated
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
from firmware.slow.faults import LONGEST_WAIT, Fault, Watch
from firmware.slow.rails import Rails

_INPUT_FALL, _INPUT_RISE = 0.04, 0.2
"""About the most that the input's estimate moves when a doubt is put down to it."""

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
        span = self.miss.value.low, self.miss.value.high
        self._last = builder.cell("last_miss", form, span, "the current's, in the last sample")
        phases = misses.currents if (self._shares > 0).sum() > 1 else []
        self._imbalances = [
            (Linear.of(x) - self.miss).into(form) for x in phases[len(phases) == 2 :]
        ]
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
            self._highest = builder.cell("unfed_most", output.format, span, remark, span[1])
            self._is_unfed = apply("less", self._highest.value, output.value)
        self._feeding = builder.counter("feeding", 1, "the load has just seemed to feed the output")
        builder.resets(
            self._jumped, self._last, self._feeding, *filter(None, (self._unseen, self._highest))
        )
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

    def oddities(self, rails: Rails, power_good: Expression) -> list[Expression]:
        size = size_of(self.miss.value)
        if unseen := self._unseen:
            fading = Sum(((1, unseen.value), (-1, apply("shift", unseen.value, 4))))
            total = Fixed(Sum((*fading.terms, (-1, self.miss.value))), unseen.format)
            total = total.saturated(0, 2 * self._settings.current_limit)
            self._builder.store(unseen, total.unless(not_(self.silent), 0))
            bits = max(int(np.log2(self._settings.current_unseen / self._least)), 0)
            size = plus(size, apply("shift", unseen.value, bits))
        missed = apply("less", self._allowed.value, size)
        if len(self._shares) > 1:  # the mean of the phases hides much of one's miss
            missed = any_of([missed, self._any_jump, rails.current_top, self._is_lopsided])
        draining = NEVER
        if self._envelope.battery:  # it drives a reverse current up too fast for a second look
            draining = all_of(any_of([self._is_unseen, rails.current_bottom]), not_(power_good))
        return [missed, self._is_unfed, draining]

    def expect(self, outlook: Outlook) -> None:
        """A wrong inductance explains up to a quarter of a predicted change."""
        rise = dot(self._shares, outlook.rises[:-1])
        size = Fixed(size_of(self._builder.let("rise", rise.into(self._form)).value), self._form)
        least = self._form.threshold(self._least)
        allowed: Expression = Sum(((1, apply("shift", size.value, 2)),), least)
        if stale := self._envelope.converter.timing.staleness(0):  # a filter shows it later
            fading = apply("shift", self._allowed.value, max(round(np.log2(1 + stale)), 0) + 1)
            allowed = apply("max", allowed, Sum(((1, self._allowed.value), (-1, fading))))
        self._builder.store(self._allowed, allowed)

    def pass_over(self) -> None:
        """For a sample that is not judged."""
        self._builder.store(self._jumped, self._misses.jumped)
        self._builder.store(self._last, self.miss)

    def is_rebound(self, side: int) -> Expression:
        """1 if the last miss was to the other side. This one then only undoes a wrong sample."""
        return self._last.past(negated(self._least) if side > 0 else self._least, -side)

    def start(self) -> None:
        self._builder.store(self._usual, self._load)

    def follow_output(self, reference: Fixed) -> None:
        """For a slice. A synchronous stage whose current is not read could drift up unnoticed."""
        if highest := self._highest:
            output = self._estimates.states[-1].at_least(reference)
            kept = (Linear.of(output) + self._unfed).into(highest.format).at_most(highest)
            self._builder.store(highest, kept.unless(not_(self.silent), highest.span[1]))

    @property
    def has_crept(self) -> Expression:
        """1 if the load's estimate has lately risen, if only a little."""
        change = self._envelope.sign * (Linear.of(self._load) - self._usual)
        return change.into(self._load.format.change).above(self._settings.load_creep)

    def note_feeding(self) -> None:
        """For a slice before the faults are heard, as one wrong sample must not be enough."""
        self._builder.store(
            self._feeding, self._estimates.demand.below(self._settings.load_feeding)
        )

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
        self._builder.store(estimate.value, moved)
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

        too_much = rails.current_too_high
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
        watch = Watch.SHORTFALL | Watch.EMPTY if len(currents) == 1 else Watch.ANY
        meaning = "the current's reading has dropped faster than the current can"
        if len(currents) > 1:
            yield Fault("current_lost", meaning, _LOST, watch, (dropped,), pause)
        meaning, low = "a current reads far past its lower limit", rails.current_bottom
        yield Fault("current_too_low", meaning, _LOST, watch, (low,), pause, bars=low)
        # One wrong sample is in the reading or in the estimate, but never in both.
        levels = enumerate(map(settings.current_too_low, range(len(currents))))
        kept = any_of(self._estimates.states[k].below(x / 2) for k, x in levels if x is not None)
        meaning = "a current's reading stays far past its lower limit"
        yield Fault("current_reversed", meaning, _LOST, Watch.ROUND, (low, kept), pause)
        # A synchronous stage's next start empties the output. A diode's would add to it each time.
        adds = converter.has_diode and not envelope.idle
        fallen = self._misses.whole[-1].past(settings.output_fall, -envelope.sign)
        yield Fault(
            "output_dropped",
            "the output's reading has collapsed, and the current has not felt it",
            sensor,
            Watch.COLLAPSE,
            (fallen, self._jumped.value, self.miss.below(settings.current_miss)),
            pause,
            gives_up=2 * pause * converter.has_diode,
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
        if adds:  # at the current of a short, a drop that the spec leaves out must not latch it
            level = Setting(
                -2 * settings.current_miss, "current_opposed", "a shortfall that no drop explains"
            )
            felt = any_of([self.miss.below(level), fed.below(settings.current_halved)])
        if adds and envelope.boundary > 2 * settings.current_silent:  # so silence is a lost input
            felt = all_of(felt, not_(self.silent))
        yield Fault(
            "output_unseen",
            "the output reads next to nothing, but the inductor feels a voltage",
            _LOST,
            Watch.EMPTY,
            (
                any_of([self._collapsed, drawn, fed.below(settings.current_draining)]),
                felt,
            ),
            pause,
            gives_up=LONGEST_WAIT if adds else None,
            blinds=True,
        )
        # Light load leaves this kind's input estimate rough, so a load step ends in a shortfall.
        rough = self._diverts and converter.has_diode
        high = Setting(1.05 * envelope.v_in[1], "input_overrated", "over the envelope's highest")
        signs = (
            self._misses.whole[-1].past(0, envelope.sign),
            self._estimates.input.value.above(high),
        )
        recovering = any_of(signs) if rough else NEVER
        yield Fault(
            "output_reads_low",
            "the inductor feels more output than is read, and the capacitor takes a current unseen",
            sensor,
            Watch.SHORTFALL,
            (rise.above(least), not_(recovering)),
            pause,
            blinds=True,
        )
        load, sign = self._estimates.load.value, envelope.sign
        still_feeding = load.past(
            settings.load_feeding if sign > 0 else negated(settings.load_feeding), -sign
        )
        known_load = power_good if self._diverts else ALWAYS
        yield Fault(
            "load_feeds",
            "the output gains far more than the current that is read can give it",
            sensor,
            Watch.ROUND,
            (self._feeding.value, still_feeding, known_load),
            pause,
        )
        measured = "v_in" in readings
        denied = self._least if measured else settings.current_denied
        level = Setting(denied, "current_denied", "a further miss, which no input explains")
        lacking, extra = (
            (x * Linear.of(self.miss) - self._allowed).into(self._form) for x in (-1, 1)
        )
        yield Fault(
            "current_lacking",
            "the current does not follow the input and the output",
            _LOST,
            Watch.SHORTFALL | Watch.EMPTY,
            (lacking.above(level),),
            pause,
            blinds=True,
        )
        yield Fault(
            "current_extra",
            "the current is more than the input and the output that are read can make",
            sensor,
            Watch.EXCESS,
            (extra.above(level) if measured else NEVER, not_(rails.output_low)),
            pause,
        )
        yield Fault(
            "output_reads_high",
            "the output reads far too high, and the inductor feels less",
            sensor,
            Watch.EXCESS,
            (NEVER if converter.has_diode else rails.overvoltage,),
            pause,
        )
        if self._imbalances:
            meaning = "one phase's current does not follow its duty as the others do"
            yield Fault("phase_lost", meaning, sensor, Watch.ANY, (self._is_lopsided,), pause)
            level = Setting(
                0.015 * settings.current_limit + settings.current_noise,
                "phase_drift",
                "a lasting miss, less the mean of all phases",
            )
            yield Fault(
                "phase_drifts",
                "one phase's current keeps missing its prediction",
                sensor,
                Watch.ROUND,
                (any_of(x.beyond(level) for x in self._imbalances),),
                pause,
                lasting=20 * converter.timing.period,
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

    @property
    def _is_lopsided(self) -> Expression:
        level = 0.08 * self._settings.current_limit + self._least
        level = Setting(level, "phase_odd", "a miss, less the mean of all phases")
        return any_of(x.beyond(level) for x in self._imbalances)
