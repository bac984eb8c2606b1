"""Noticing a sensor that is railed or lost, and an input that is gone."""

from dataclasses import dataclass

from compress.arithmetic import NEVER, Builder, Fixed, Format, affine, all_of, any_of, apply, not_
from compress.firmware.balance import BalanceObserver
from compress.firmware.motion import REACH
from compress.firmware.rails import Rails
from compress.firmware.readings import Readings, quiet
from compress.program import Expression, Sum
from plant.converter import LOCKOUT_RELEASE
from plant.envelope import Envelope

_LEAST_IMPLIED = 0.2
"""The share of the reference that the inductor must feel, for an output that reads zero to be
called lost. Less could be drops that the spec leaves out."""

_WRONG_SLOPE = 0.35
"""The share of a predicted change of current that a wrong inductance and input can explain."""

_UNANSWERED, _UNFED = 4, 0.04


@dataclass(frozen=True)
class Faults:
    """Each is 1 or 0."""

    sensor: Expression
    """It lasts for as long as the reading stays wrong."""
    voltage_lost: Expression
    no_input: Expression
    no_answer: Expression
    """The circuit does not answer the duty. A lost input would look the same, so it is retried."""


class SensorWatch:
    """Make it once the samples are taken, and call `expect` once the new duty is known."""

    def __init__(
        self,
        builder: Builder,
        envelope: Envelope,
        readings: Readings,
        balance: BalanceObserver | None,
    ) -> None:
        self._builder, self._envelope, self._converter = builder, envelope, envelope.converter
        self._readings, self._balance = readings, balance
        self._cells: dict[str, Fixed] = {}
        builder.heading("Watch the sensors.")
        self._rails = Rails(builder, envelope, readings, balance)
        was_up = builder.counter("was_up", 1, "the output was up at the last sample", lasting=False)
        builder.store(was_up, not_(self._rails.output_under(0.3)))
        self.just_collapsed = all_of(readings.blind, was_up.value)
        self.collapsed = self._latched("collapsed", was_up.value, "it fell to nothing at once")
        """1 from when the output reads nothing all at once, until it reads something."""

        sensed = self._converter.spec.sensing.current_sensor
        no_answer, evidence = self._by_current() if sensed else self._by_volt_seconds()
        lost = NEVER
        if not envelope.idle:
            lost = self._latched("voltage_lost", evidence, "the output's sensor is lost")
        sensor = builder.name("sensor_fault", any_of([self._rails.fault, lost]))
        self.faults = Faults(sensor, lost, self._no_input(), no_answer)

    def expect(self, duty: Fixed, felt: Fixed) -> None:
        """Store what the next sample will be held against."""
        builder, envelope, converter = self._builder, self._envelope, self._converter
        builder.heading("What the next samples must show, if the sensors are sound.")
        model, period = converter.dynamics, converter.timing.period
        feed = envelope.feed / envelope.feed.sum()
        drop = feed @ model.a[:-1, -1] * period
        if pulsed := self._cells.get("pulsed"):
            counted = Sum(((1, self._unanswered), (1, duty.above(envelope.lowest_duty / 2))))
            builder.store(pulsed, counted)
        if (least := self._cells.get("i_least")) and (balance := self._balance):
            before = [*zip(feed, balance.states, strict=False)]
            after = [*zip(feed, balance.following, strict=True)]
            rise = affine([*after, *((-w, x) for w, x in before)], 0, least.format).limited(0, 1e9)
            terms = [
                *after,
                (-_WRONG_SLOPE, builder.let("i_rise", rise)),
                (-drop, balance.ahead[-1]),
            ]
            margin = drop * _LEAST_IMPLIED * envelope.smallest - 2 * quiet(
                converter, converter.states.names[0]
            )
            builder.store(least, affine(terms, margin, least.format).value)
        if shadow := self._cells.get("i_shadow"):
            # The least by which the current can rise, with the input as low as is ever followed.
            push, nominal = (feed @ model.b[:-1]).sum() * period, envelope.circuit.v_in
            per_volt = feed @ envelope.effects["v_in"][:-1] * period
            measured, short = (
                self._readings.signals.get("v_in"),
                0.93 * envelope.followed[0] - nominal,
            )
            terms = [(1, shadow), (push, felt), (drop, self._readings.samples[converter.output])]
            offset = -push * model.input[0] - drop * converter.reference
            if measured:
                short = -0.15 * envelope.v_in[0]
                terms, offset = [*terms, (per_volt, measured)], offset - per_volt * nominal
            per_duty = push * envelope.leverage[-2] * short
            offset += per_volt * short - per_duty * model.input[0]
            builder.store(shadow, affine([*terms, (per_duty, duty)], offset, shadow.format).value)

    def _by_current(self) -> tuple[Expression, Expression]:
        """With nothing across it but the input, an inductor's current must rise as predicted.

        If it does, an output that reads nothing is shorted. If it falls short, the output is there.
        """
        builder, envelope, converter = self._builder, self._envelope, self._converter
        balance, missing, silent = self._balance, [], []
        for k, name in enumerate(converter.states.names[:-1]):
            reading, noise = self._readings.raw(name), quiet(converter, name)
            zero = builder.name(
                f"{name}_silent", all_of(reading.below(noise), reading.above(-noise))
            )
            silent += [zero] * bool(envelope.feed[k])
            missing += [all_of(zero, self._is_due(balance, k, zero))] if balance else []
        if self._pulses_show():
            remark = "pulses that have shown no current"
            pulsed = self._cells["pulsed"] = builder.counter(
                "pulsed", _UNANSWERED, remark, lasting=False
            )
            self._unanswered = builder.name(
                "unanswered", apply("choose", silent[0], pulsed.value, 0)
            )
            missing.append(apply("less", _UNANSWERED - 1, self._unanswered))
        no_answer = any_of(missing)
        if balance is None:
            return builder.name("no_current", no_answer), NEVER
        if converter.states.low[0] < 0:  # in a brown-out, a current that may reverse may also rest
            no_answer = all_of(no_answer, not_(balance.low_input))
        elif not converter.has_diode:  # and one that must not reverse would do so unseen
            no_answer = any_of([no_answer, all_of(balance.low_input, *silent)])
        if not converter.has_diode:
            no_answer = any_of([no_answer, self._rises_unfed(balance, all_of(*silent))])
        no_answer = builder.name("no_current", no_answer)

        form, remark = Format(balance.states[0].format.scale), "the least that a short explains"
        least = self._cells["i_least"] = builder.cell(
            "i_least", form, -2 * REACH, 2 * REACH, 0, remark, lasting=True
        )
        was_blind = builder.counter("was_blind", 1, "the output read nothing then", lasting=False)
        builder.store(was_blind, self._readings.blind)
        mean = affine(
            zip(envelope.feed / envelope.feed.sum(), balance.states, strict=False), 0, form
        )
        readable = all_of(was_blind.value, not_(self._rails.current_high))
        opposed = all_of(readable, apply("less", mean.value, least.value))
        # An input that is gone holds the current back too, but does so before the output is gone.
        doubted = builder.counter("input_doubted", 1, "the input failed before the output did")
        failing = any_of([balance.input_falling, balance.low_input, self._rails.current_reversed])
        lingering = all_of(doubted.value, self._rails.low)
        builder.store(
            doubted,
            apply("choose", self._readings.blind, doubted.value, any_of([failing, lingering])),
        )
        flowing = all_of(not_(all_of(*silent)), mean.above(0))
        blamed = any_of(
            [all_of(opposed, flowing), all_of(self.collapsed, any_of([opposed, no_answer]))]
        )
        return no_answer, all_of(blamed, not_(doubted.value))

    def _is_due(self, balance: BalanceObserver, k: int, silent: Expression) -> Expression:
        """Whether more current was predicted than a wrong input or inductance explains."""
        envelope, converter, expected = self._envelope, self._converter, balance.expected[k]
        name, period = converter.states.names[k], converter.timing.period
        due = converter.has_diode * envelope.boundary + 0.05 * converter.states.high[k]
        due += 0.2 * abs(envelope.effects["v_in"][k]) * envelope.circuit.v_in * period + quiet(
            converter, name
        )
        fallen = expected.above(due + _WRONG_SLOPE * envelope.slew[k])
        if not converter.has_diode:
            return fallen
        cell = self._builder.counter(
            f"{name}_was_silent", 1, "it read nothing at the last sample", lasting=False
        )
        self._builder.store(cell, silent)
        return apply("choose", cell.value, expected.above(due), fallen)

    def _rises_unfed(self, balance: BalanceObserver, silent: Expression) -> Expression:
        """Whether the output has climbed past its reference with no current read."""
        builder, converter, output = self._builder, self._converter, balance.states[-1]
        cell = builder.cell(
            "v_out_unfed",
            output.format,
            -REACH,
            REACH - 1,
            REACH - 1,
            "the lowest output since a current was read",
        )
        lowest = builder.let(
            "v_out_unfed",
            output.at_most(cell)
            .at_least(self._readings.reference)
            .unless(not_(silent), output.span[1]),
        )
        builder.store(cell, lowest.value)
        risen = affine([(1, output), (-1, lowest)], 0, Format(output.format.scale))
        return risen.above(_UNFED * converter.output_scale + quiet(converter, "v_out"))

    def _by_volt_seconds(self) -> tuple[Expression, Expression]:
        """With no current sensor, the inductor's equation says when the limit must be passed.

        A dead short cannot be told from a lost sensor then, and both stop the stage for good.
        """
        builder, envelope = self._builder, self._envelope
        limit = envelope.capacity / envelope.feed.sum()
        form, remark = Format(limit / 2**13), "the least current that the duties must have made"
        shadow = self._cells["i_shadow"] = builder.cell("i_shadow", form, 0, 2**14, 0, remark)
        ringing = envelope.slew.max() * envelope.samples(0.15 * envelope.ring)
        unseen = shadow.above(
            min(limit, ringing * abs(envelope.smallest / self._converter.reference))
        )
        return builder.name("no_answer", shadow.above(1.2 * limit)), unseen

    def _pulses_show(self) -> bool:
        """Whether a pulse shows a current at the sampling instant, however light the load."""
        converter, timing = self._converter, self._converter.timing
        if timing.counts == 1:
            return True
        share = timing.instant / self._envelope.lowest_duty
        within = timing.instant == 0.5 if timing.centred else 0.25 < share <= 0.5
        clear = self._envelope.boundary > 8 * quiet(converter, converter.states.names[0])
        return converter.has_diode and within and clear

    def _no_input(self) -> Expression:
        """Under `firmware.lockout`; or so low that it is gone, or its sensor is."""
        if "v_in" not in self._readings.signals:
            return NEVER
        builder, v_in, lowest = self._builder, self._readings.raw("v_in"), self._envelope.v_in[0]
        gone = max(lowest / 2, min(v_in.span) + quiet(self._converter, "v_in"))
        level = min(max(self._converter.spec.firmware.lockout or 0, gone), 0.95 * lowest)
        cell = builder.counter("supplied", 1, "the input is above the lockout")
        release = v_in.above(level * LOCKOUT_RELEASE)
        supplied = builder.name("supplied", apply("choose", cell.value, v_in.above(level), release))
        builder.store(cell, supplied)
        return not_(supplied)

    def _latched(self, name: str, cause: Expression, remark: str) -> Expression:
        """1 from the `cause` on, for as long as the output reads nothing."""
        cell = self._builder.counter(name, 1, remark)
        holds = self._builder.name(name, all_of(self._readings.blind, any_of([cell.value, cause])))
        self._builder.store(cell, holds)
        return holds
