"""With a current sensor: holding its readings against the inductor's own equation."""

import numpy as np

from firmware.fast.balance import BalanceObserver
from firmware.fast.prediction import REACH
from firmware.fast.readings import Readings, quiet
from firmware.ir.arithmetic import (
    NEVER,
    Builder,
    Fixed,
    Format,
    affine,
    all_of,
    any_of,
    apply,
    not_,
    plus,
)
from firmware.ir.program import Expression
from firmware.slow.rails import Rails
from plant.envelope import Envelope

_LEAST_IMPLIED = 0.2
"""The share of the reference that the inductor must feel, for an output that reads zero to be
called lost. Less could be drops that the spec leaves out."""

_WRONG_SLOPE = 0.35
"""The share of a predicted change of current that a wrong inductance and input can explain."""

_FLOWING = 0.05
"""The share of its limit from which a current shows that there is an input."""

_UNFED = 0.04
"""The share of the reference by which the output may climb with no current read."""

_FROZEN_MISS = 0.15
"""The share of a sample's natural fall by which a code that stands still must miss."""

_FLAGRANT = 5
"""A current that lacks this many times as much needs no second look."""

_UNANSWERED = 4


class CurrentWatch:
    """`no_answer` is 1 if the current does not follow the duty. `opposed` is 1 if it does so only
    as it would against a charged output, while that reads nothing."""

    def __init__(
        self,
        builder: Builder,
        envelope: Envelope,
        readings: Readings,
        rails: Rails,
        balance: BalanceObserver | None,
        collapsed: Expression,
    ) -> None:
        self._builder, self._envelope, self._converter = builder, envelope, envelope.converter
        self._readings, self._rails, self._balance = readings, rails, balance
        self._names = envelope.converter.states.names[:-1]
        self._noise = quiet(self._converter, self._names[0])
        self._shares = envelope.feed / envelope.feed.sum()
        self._silent = [self._reads_zero(name) for name in self._names]
        self._pulsed = builder.counter(
            "pulsed", _UNANSWERED, "pulses that showed no current", lasting=False
        )
        self._unanswered = builder.name(
            "unanswered", apply("choose", self._silent[0], self._pulsed.value, 0)
        )
        unanswered = (
            apply("less", _UNANSWERED - 1, self._unanswered) if self._converter.has_diode else NEVER
        )
        self.no_answer, self.opposed = unanswered, NEVER
        if balance:
            self.no_answer = builder.name(
                "no_current", any_of([unanswered, self._contradicts(balance)])
            )
            self.opposed = self._opposed(balance, collapsed)

    def expect(self, duty: Fixed, felt: Fixed) -> None:
        """Store what the next sample will be held against."""
        builder, envelope, converter = self._builder, self._envelope, self._converter
        showing = duty.above(envelope.lowest_duty / 2) if self._pulses_show() else NEVER
        if load := self._readings.signals.get("i_out"):  # as must a load far past the boundary
            far = envelope.sign * (2 * envelope.boundary * envelope.feed[0] + 4 * self._noise)
            showing = any_of([showing, load.past(far, envelope.sign)])
        builder.store(self._pulsed, plus(self._unanswered, showing))
        if balance := self._balance:
            form = self._least.format
            after = [*zip(self._shares, balance.following, strict=True)]
            before = zip(-self._shares, balance.states, strict=False)
            rise = builder.let("i_rise", affine([*after, *before], 0, form).limited(0, 1e9))
            drop = self._shares @ converter.dynamics.a[:-1, -1] * converter.timing.period
            terms = [*after, (-_WRONG_SLOPE, rise), (-drop, balance.ahead[-1])]
            margin = drop * _LEAST_IMPLIED * envelope.smallest - 2 * self._noise
            builder.store(self._least, affine(terms, margin, form).value)

    def _contradicts(self, balance: BalanceObserver) -> Expression:
        converter = self._converter
        # A current that only circulates among the phases reads zero when all is well.
        feeding = {int(k): self._silent[k] for k in np.flatnonzero(self._shares)}
        missing = any_of(all_of(x, self._is_due(balance, k)) for k, x in feeding.items())
        # In a brown-out the current rests, whatever the model says.
        frozen = all_of(not_(balance.low_input), self._is_frozen(balance))
        if converter.has_diode:
            return any_of([missing, frozen])
        silent = all_of(*feeding.values())
        if converter.states.low[0] < 0:
            missing = all_of(missing, not_(balance.low_input))
        else:  # a current that must not reverse would then do so unseen
            missing = any_of([missing, all_of(balance.low_input, silent)])
        return any_of([missing, frozen, self._rises_unfed(balance.states[-1], silent)])

    def _opposed(self, balance: BalanceObserver, collapsed: Expression) -> Expression:
        """With nothing across it but the input, an inductor's current must rise as predicted.

        If it does, an output that reads nothing is shorted. If it falls short, the output is there.
        """
        builder, rails, blind = self._builder, self._rails, self._readings.blind
        form, remark = Format(balance.states[0].format.scale), "the least that a short explains"
        self._least = builder.cell("i_least", form, -2 * REACH, 2 * REACH, 0, remark, lasting=True)
        was_blind = builder.counter("was_blind", 1, "the output read nothing then", lasting=False)
        builder.store(was_blind, blind)
        mean = builder.let(
            "i_mean", affine(zip(self._shares, balance.states, strict=False), 0, form)
        )
        short_of = apply("less", mean.value, self._least.value)
        opposed = all_of(was_blind.value, not_(rails.current_high), short_of)
        flowing = mean.above(_FLOWING * self._envelope.capacity / self._envelope.feed.sum())
        flowing = all_of(flowing, not_(self._silent[0])) if self._converter.has_diode else flowing
        # A failing input holds the current back too, but does so before the output is gone.
        doubted = builder.counter("input_doubted", 1, "the input failed before the output did")
        lingering = all_of(doubted.value, rails.low)
        failing = any_of(
            [balance.input_falling, balance.low_input, rails.current_reversed, lingering]
        )
        builder.store(doubted, apply("choose", blind, doubted.value, failing))
        sudden = all_of(collapsed, any_of([opposed, self.no_answer]))
        return all_of(any_of([all_of(opposed, flowing), sudden]), not_(doubted.value))

    def _reads_zero(self, name: str) -> Expression:
        reading, noise = self._readings.raw(name), quiet(self._converter, name)
        return self._builder.name(f"{name}_silent", reading.within(noise))

    def _is_due(self, balance: BalanceObserver, k: int) -> Expression:
        """Whether more current was predicted than a wrong input or inductance explains."""
        envelope, converter, expected = self._envelope, self._converter, balance.expected[k]
        kick = abs(envelope.effects["v_in"][k]) * envelope.circuit.v_in * converter.timing.period
        due = converter.has_diode * envelope.boundary
        due += min(0.05 * converter.states.high[k], 0.3 * kick)
        due += 0.2 * kick + self._noise
        fallen = expected.above(due + _WRONG_SLOPE * envelope.slew[k])
        if not converter.has_diode:
            return fallen
        cell = self._builder.counter(
            "was_silent", 1, "the current read nothing then", lasting=False
        )
        self._builder.store(cell, self._silent[k])
        return apply("choose", cell.value, expected.above(due), fallen)

    def _is_frozen(self, balance: BalanceObserver) -> Expression:
        """Whether a current's code stood still against the model: far, or in 2 of 3 samples.

        A quick loop pushes only in every other sample, as it takes each push to have worked.
        """
        builder, envelope, stuck, flagrant = self._builder, self._envelope, [], []
        for k, name in enumerate(self._names):
            sample = self._readings.samples[k]
            moved = Fixed(self._readings.move(builder, name), Format(1))
            innovation = affine(
                [(1, sample), (-1, balance.expected[k])], 0, Format(sample.format.scale)
            )
            due = _FROZEN_MISS * envelope.slew.max() + self._noise
            still = builder.let(f"{name}_moved", moved).within(2)
            innovation = builder.let(f"{name}_innovation", innovation)
            stuck.append(all_of(still, not_(innovation.within(due))))
            flagrant.append(innovation.below(-_FLAGRANT * due))
        readable = [not_(self._rails.current_high), not_(self._readings.blind)]
        if self._converter.has_diode:
            readable.append(self._readings.samples[0].above(2 * envelope.boundary))
        remark = "counts down from when a current stood still against the model"
        cell = builder.counter("frozen", 2, remark, lasting=False)
        frozen = builder.name("frozen", all_of(any_of(stuck), *readable))
        builder.store(cell, apply("choose", frozen, 2, plus(cell.value, -1)))
        return all_of(frozen, any_of([apply("less", 0, cell.value), *flagrant]))

    def _rises_unfed(self, output: Fixed, silent: Expression) -> Expression:
        """Whether the output has climbed past its reference with no current read."""
        builder, converter, top = self._builder, self._converter, REACH - 1
        remark = "the lowest output since a current was read"
        cell = builder.cell("v_out_unfed", output.format, -REACH, top, top, remark)
        lowest = output.at_most(cell).at_least(self._readings.reference)
        lowest = builder.let("v_out_unfed", lowest.unless(not_(silent), output.span[1]))
        builder.store(cell, lowest.value)
        risen = affine([(1, output), (-1, lowest)], 0, Format(output.format.scale))
        return risen.above(_UNFED * converter.output_scale + quiet(converter, "v_out"))

    def _pulses_show(self) -> bool:
        """Whether a pulse shows a current at the sampling instant, however light the load."""
        envelope, timing = self._envelope, self._converter.timing
        if timing.counts == 1:
            return True
        share = timing.instant / envelope.lowest_duty
        within = timing.instant == 0.5 if timing.centred else 0.25 < share <= 0.5
        return self._converter.has_diode and within and envelope.boundary > 8 * self._noise
