"""The rows of the fault table that need a current sensor. Of those that agree, the first acts."""

from collections.abc import Iterator

from firmware import status
from firmware.fast.readings import Readings
from firmware.ir.arithmetic import negated
from firmware.ir.constants import Setting
from firmware.ir.expressions import ALWAYS, NEVER, Expression, all_of, any_of, not_
from firmware.ir.linear import Linear
from firmware.slow.faults import LONGEST_WAIT, Fault, Watch
from firmware.slow.rails import Rails
from firmware.slow.sensed import SensedWatch

_SENSOR = status.SENSOR_FAULT
_LOST = status.SENSOR_FAULT | status.LOW_INPUT
"""A lost input looks the same as some lost sensors."""

_ANY_SHORTFALL = Watch.SHORTFALL | Watch.EMPTY


def sensor_faults(
    watch: SensedWatch,
    readings: Readings,
    rails: Rails,
    error: Linear,
    power_good: Expression,
    sunk: Expression,
) -> Iterator[Fault]:
    """The output reads `error` more than it should. `sunk` is 1 in a deep brown-out."""
    rows = _Rows(watch, rails, measured="v_in" in readings)
    yield from rows.current_out_of_range()
    yield from rows.output_lost()
    yield from rows.output_misread(sunk)
    yield from rows.current_defies_duty()
    yield from rows.phase_astray()
    yield from rows.current_misread(error, power_good)


class _Rows:
    def __init__(self, watch: SensedWatch, rails: Rails, *, measured: bool) -> None:
        self._watch, self._rails, self._measured, self._pause = watch, rails, measured, rails.pause
        settings = self._settings = watch.settings
        envelope = self._envelope = settings.envelope
        self._converter, self._estimates = envelope.converter, watch.estimates
        self._change = envelope.sign * (Linear.of(watch.load) - watch.usual)
        """Of the load's estimate, from its recent mean."""
        least = self._least_change = settings.load_change
        if self._converter.spec.sensing.load_sensor:
            self._least_change = Setting(least / 2, least.name, least.remark)

    def current_out_of_range(self) -> Iterator[Fault]:
        """The mean of several phases hides one's miss, so theirs are heard in any doubt."""
        watch, rails, settings, pause = self._watch, self._rails, self._settings, self._pause
        several = len(rails.currents) > 1
        over = Watch.ANY if several or self._envelope.reverses_at_once else Watch.EXCESS
        under = Watch.ANY if several else _ANY_SHORTFALL
        rose = ALWAYS if over is Watch.EXCESS else watch.miss.above(0)
        too_much = all_of(rails.current_too_high, watch.any_jump if several else rose)
        witnesses = any_of([rails.current_top, too_much]), not_(rails.output_halved)
        meaning = "a current reads far past its limit, and no short explains that"
        yield Fault("current_too_high", meaning, _SENSOR, over, witnesses, pause)
        meaning = "the duties must have made a current, and none is read"
        witnesses = watch.is_unseen, not_(watch.is_rebound(-1))
        yield Fault("current_silent", meaning, _LOST, Watch.ANY, witnesses, pause)
        if several:
            dropped = any_of(x.below(negated(settings.current_jump)) for x in watch.misses.currents)
            meaning = "a current's reading has dropped faster than the current can"
            yield Fault(
                "current_lost", meaning, _LOST, under, (dropped, not_(watch.rebounds)), pause
            )
        meaning, low = "a current reads far past its lower limit", rails.current_bottom
        # A guard that lets the current reverse holds its reading short of this for many samples.
        heard = Watch(0) if self._converter.states.low[0] < 0 and not several else under
        yield Fault("current_too_low", meaning, _LOST, heard, (low,), pause, bars=low)
        # One wrong sample is in the reading or in the estimate, but never in both.
        levels = enumerate(map(settings.current_too_low, range(len(rails.currents))))
        kept = any_of(self._estimates.states[k].below(x / 2) for k, x in levels if x is not None)
        meaning = "a current's reading stays far past its lower limit"
        yield Fault("current_reversed", meaning, _LOST, Watch.ROUND, (low, kept), pause)

    def output_lost(self) -> Iterator[Fault]:
        """A synchronous stage's next start empties the output. A diode's adds to it each time."""
        watch, settings, envelope, pause = self._watch, self._settings, self._envelope, self._pause
        diode, sign, fed = self._converter.has_diode, envelope.sign, watch.fed
        fallen = watch.misses.whole[-1].past(settings.output_fall, -sign)
        yield Fault(
            "output_dropped",
            "the output's reading has collapsed, and the current has not felt it",
            _SENSOR,
            Watch.COLLAPSE,
            (fallen, watch.jumped.value, watch.miss.below(settings.current_miss)),
            pause,
            gives_up=2 * pause * diode,
        )
        adds, felt = diode and not envelope.idle, ALWAYS
        if adds:  # at the current of a short, a drop that the spec leaves out must not latch it
            remark = "a shortfall that no drop explains"
            opposed = watch.miss.below(
                Setting(-2 * settings.current_miss, "current_opposed", remark)
            )
            felt = any_of([opposed, fed.below(settings.current_halved)])
        if adds and envelope.boundary > 2 * settings.current_silent:  # so silence is a lost input
            felt = all_of(felt, not_(watch.silent))
        yield Fault(
            "output_unseen",
            "the output reads next to nothing, but the inductor feels a voltage",
            _LOST,
            Watch.EMPTY,
            (any_of([watch.collapsed, self._is_drawn, fed.below(settings.current_draining)]), felt),
            pause,
            gives_up=LONGEST_WAIT if adds else None,
            blinds=True,
        )

    @property
    def _is_drawn(self) -> Expression:
        """1 if an output that reads nothing takes a current, so no lost input is at fault."""
        watch, settings, sign = self._watch, self._settings, self._envelope.sign
        if self._measured:
            return ALWAYS
        # With next to no output, the resistor that the model keeps draws nothing.
        signs = [self._estimates.load.value.past(sign * settings.load_change, sign)]
        if self._converter.spec.sensing.load_sensor:  # which would have read a real load
            signs.append(watch.load.past(sign * self._least_change, sign))
        if watch.diverts:  # the load's estimate is rough so far from the reference
            signs.append(watch.fed.above(settings.current_halved))
        return any_of(signs)

    def output_misread(self, sunk: Expression) -> Iterator[Fault]:
        """In a deep brown-out, a sink on the falling output passes for a rising load."""
        watch, envelope, diode = self._watch, self._envelope, self._converter.has_diode
        # Half of what the current has missed was missed by the capacitor too, and taken for load.
        # So was what a blend had left of its last miss.
        taken = 1 - self._converter.spec.firmware.blend / 2
        rise = self._change + envelope.feed.sum() * taken * Linear.of(watch.miss)
        risen = rise.into(watch.load.format.change).above(self._least_change)
        # Behind a diode, light load leaves the input's estimate too high for a step of the load.
        if diode and (watch.diverts or self._converter.spec.firmware.blend < 1):
            risen = all_of(risen, not_(watch.misses.whole[-1].past(0, envelope.sign)))
        if self._measured:
            risen = all_of(risen, not_(self._estimates.input.is_overrated))
        elif diode and watch.diverts:
            level = Setting(
                1.05 * envelope.v_in[1], "input_overrated", "over the envelope's highest"
            )
            risen = all_of(risen, not_(self._estimates.input.value.above(level)))
        yield Fault(
            "output_reads_low",
            "the inductor feels more output than is read, and the capacitor takes a current unseen",
            _SENSOR,
            Watch.SHORTFALL,
            (risen, not_(sunk)),
            self._pause,
            blinds=True,
        )
        if not diode:
            meaning = "the output reads far too high, and the inductor feels less"
            high = self._rails.overvoltage
            yield Fault("output_reads_high", meaning, _SENSOR, Watch.EXCESS, (high,), self._pause)

    def current_defies_duty(self) -> Iterator[Fault]:
        """A miss so large must stop the stage whatever its cause, so it needs no witness."""
        watch, settings, pause = self._watch, self._settings, self._pause
        denied = watch.least_odd if self._measured else settings.current_denied
        level = Setting(denied, "current_denied", "a further miss, which no input explains")
        sudden = max(0.8 * settings.current_jump, 2 * denied)
        sudden = Setting(sudden, "current_lacked", "the same, in the first of two doubted samples")
        allowed = Linear.of(watch.allowed)
        if self._measured and watch.least.value.high:
            allowed += Linear.of(watch.least) - watch.least_odd
        lacking, extra = (
            (side * Linear.of(watch.miss) - allowed).into(watch.miss.format).above(level)
            for side in (-1, 1)
        )
        if watch.diverts:  # whose other rows are less keen
            lacking = any_of([lacking, watch.last.below(negated(sudden))])
        meaning = "the current is less than the input and the output can leave of it"
        yield Fault(
            "current_lacking", meaning, _LOST, _ANY_SHORTFALL, (lacking,), pause, blinds=True
        )
        if not (self._measured or self._converter.has_diode):  # the real current is reversing
            level = Setting(1.1 * self._envelope.v_in[1], "input_unlikely", "well over its range")
            limit = Setting(settings.current_limit, "current_over", "past the limit")
            high = self._estimates.input.value.above(level), watch.fed.above(limit)
            witnesses = *high, not_(self._rails.output_halved)
            meaning = "the current reads past its limit, and only a higher input could keep it so"
            yield Fault("current_reads_high", meaning, _SENSOR, Watch.EXCESS, witnesses, pause)
            if watch.silent.high:  # the loop may oscillate, so that no two misses agree
                volts = 1.7 * self._envelope.inputs_met[1]
                level = Setting(volts, "input_impossible", "no board is given this much")
                meaning = "only an impossible input would explain the current that is read"
                absurd = self._estimates.input.value.above(level)
                yield Fault("current_unexplained", meaning, _SENSOR, Watch.ROUND, (absurd,), pause)
        if self._measured:
            meaning = "the current is more than the input and the output that are read can make"
            unexplained = extra, not_(self._rails.output_low)
            yield Fault("current_extra", meaning, _SENSOR, Watch.EXCESS, unexplained, pause)

    def phase_astray(self) -> Iterator[Fault]:
        watch, pause = self._watch, self._pause
        meaning = "one phase's current does not follow its duty as the others do"
        yield Fault(
            "phase_lost",
            meaning,
            _SENSOR,
            Watch.ANY,
            (watch.is_lopsided, not_(watch.rebounds)),
            pause,
        )
        drifts = any_of(x.beyond(self._settings.phase_drift) for x in watch.imbalances)
        meaning, lasting = (
            "one phase keeps missing its prediction",
            20 * self._converter.timing.period,
        )
        yield Fault("phase_drifts", meaning, _SENSOR, Watch.ROUND, (drifts,), pause, lasting)

    def current_misread(self, error: Linear, power_good: Expression) -> Iterator[Fault]:
        watch, settings, envelope, pause = self._watch, self._settings, self._envelope, self._pause
        level = settings.load_feeding if envelope.sign > 0 else negated(settings.load_feeding)
        feeds = self._estimates.load.value.past(level, -envelope.sign)
        witnesses = watch.feeding.value, feeds, power_good if watch.diverts else ALWAYS
        meaning = "the output gains far more than the current that is read can give it"
        lasting = 0.0
        if envelope.battery:  # one that is plugged in does feed the output, until that is charged
            ohms = self._converter.load_kind.resistance + envelope.circuit.capacitor_esr
            lasting = 4 * ohms * envelope.circuit.capacitance
        yield Fault("load_feeds", meaning, _SENSOR, Watch.ROUND, witnesses, pause, lasting)
        fallen = self._change.into(watch.load.format.change).below(negated(self._least_change))
        meaning = "the current does not follow the duty, and the output holds up without it"
        yield Fault(
            "current_reads_low", meaning, _LOST, Watch.SHORTFALL, (fallen, power_good), pause
        )
        reads_high = error.into(self._estimates.states[-1].format.change).above(watch.unfed / 2)
        yield Fault(
            "output_unfed",
            "the output climbs past its reference, and no current is read",
            _SENSOR,
            Watch.ANY,
            (watch.is_unfed, watch.silent, reads_high),
            pause,
            holds=reads_high,
        )
        reverses = envelope.battery and not self._converter.has_diode
        draining = watch.fed.below(settings.current_draining) if reverses else NEVER
        heard = Watch.ROUND
        if watch.diverts and not (reverses or self._converter.has_diode):
            # The duty's cap in a brown-out empties such an output faster than its input falls.
            level = min(0.4 * self._converter.states.low[0], settings.current_draining)
            draining = watch.fed.below(Setting(level, "current_returned", "into a failing input"))
            heard |= Watch.SHORTFALL
        level = (0.96 if self._measured else 1) * envelope.v_in[0]
        failing = self._estimates.input.reading.below(
            Setting(level, "input_failing", "under its range")
        )
        meaning = "the output feeds a failing input"
        yield Fault("draining", meaning, status.LOW_INPUT, heard, (draining, failing), pause)
