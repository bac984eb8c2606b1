"""Stopping and restarting the power stage."""

from firmware import status
from firmware.fast.modulator import capped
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
    known,
    not_,
    plus,
)
from firmware.ir.program import Expression, Sum
from firmware.slow.faults import SensorWatch
from firmware.slow.monitor import REGULATED, Monitor
from plant.envelope import Envelope

_OVERVOLTAGE = 0.3
_FLAT = 0.7
"""Under this share of its lowest voltage, a battery is taken for a short."""

_DRAINING = 0.1
"""The share of the current limit from which a battery is being emptied."""

_HELD_BITS = 8
"""The duty that winds down has this many more bits than the others."""


class Supervisor:
    """Decides whether the stage may switch. After any stop, the step starts as after `init`."""

    def __init__(
        self,
        builder: Builder,
        envelope: Envelope,
        readings: Readings,
        monitor: Monitor,
        watch: SensorWatch,
        demand: Fixed | None,
        low_input: Expression,
    ) -> None:
        """`demand` is the load's estimated current, if there is one."""
        self._builder, self._envelope, self._watch = builder, envelope, watch
        self._readings, converter = readings, envelope.converter
        builder.heading("Decide whether to switch.")
        output = readings.samples[converter.output]
        self.overvoltage = builder.name(
            "overvoltage", output.past(overvoltage(envelope), envelope.sign)
        )
        self.skip_pulse = self.overvoltage
        """1 if the pulse is left out, behind a diode."""
        if converter.has_diode and not converter.spec.sensing.current_sensor:
            self.skip_pulse = builder.name(
                "skip_pulse", all_of(self.skip_pulse, not_(self._falling()))
            )
        sagging = builder.name("sagging", monitor.error.below(-REGULATED * converter.output_scale))
        draining = self._draining(low_input)
        overload, low_input = NEVER, builder.name("browned_out", all_of(low_input, sagging))
        if demand:
            most = max(0.85 * envelope.capacity, (envelope.capacity + envelope.load_current) / 2)
            if envelope.battery:  # charging at the limit is what it is for
                sagging = output.past(_FLAT * envelope.battery, -envelope.sign)
                monitor.charging = all_of(
                    demand.above(envelope.capacity / 2), monitor.error.below(0)
                )
            overload = builder.name(
                "overload", all_of(demand.above(min(most, 0.95 * envelope.capacity)), sagging)
            )
        self.held_down = any_of([overload, low_input])
        """1 while something other than the controller keeps the output low."""

        retrying = self._pause("retry", watch.no_answer, self._envelope.pause)
        drained = self._pause("drained", draining, envelope.pause)
        resting: Expression = NEVER
        if hiccup := converter.spec.firmware.hiccup:
            patience = envelope.samples(2 * envelope.charging + 2 * envelope.ring)
            overloaded = builder.streak("overloaded", overload, patience, "samples in overload")
            spent = apply("less", patience - 1, overloaded)
            resting = self._pause("hiccup", spent, envelope.samples(hiccup))
        cause = any_of([watch.sensor_fault, watch.no_input, retrying, drained, resting])
        self.ready: Expression = builder.running.value
        """1 if the gates may follow the new duty before `off` is known."""
        if converter.timing.writes_early:
            # A start is then known a sample ahead, in time to enable the gates for its first duty.
            stopped = builder.counter("stopped", 1, "there was a cause to stop at the last sample")
            builder.store(stopped, cause := builder.name("stop", cause))
            self.ready = not_(any_of([stopped.value, watch.no_input]))
            cause = any_of([cause, stopped.value])
        self.off = builder.name("off", cause)
        self.conditions = {
            status.OVERLOAD: any_of([overload, resting]),
            status.OVERVOLTAGE: self.overvoltage,
            status.LOW_INPUT: any_of([low_input, watch.no_input, retrying, drained]),
            status.SENSOR_FAULT: any_of([watch.sensor_fault, retrying]),
            status.OFF: self.off,
        }

    def permitted(self, duties: list[Fixed]) -> list[Fixed]:
        """The duties, unless the output may be other than it reads."""
        builder, envelope = self._builder, self._envelope
        builder.heading("An output that reads nothing may be fully charged: feed it no faster.")
        if envelope.idle:
            cut, cap = self._readings.blind, known(0)
        else:
            cut, cap = self._watch.collapsed, known(envelope.lowest_duty)
        return capped(builder, "duty_permitted", duties, cut, cap)

    def unfed(self, duties: list[Fixed]) -> list[Fixed]:
        """Behind a diode, an output that is far too high gets no pulse at all."""
        if not self._envelope.converter.has_diode:
            return duties
        return [self._builder.let("duty_out", u.unless(self.skip_pulse, 0)) for u in duties]

    def stopping(self, duty: Fixed, resting: Fixed | None = None) -> Fixed:
        """What stands in for the duties while the stage is to be off.

        With only its low side on, a synchronous stage would short its output through the inductor.
        So for a caller that does not turn the gates off, the duty winds down from its recent mean.
        That is of no more than the `resting` duty, as long as the output's reading tells that.
        """
        builder, converter, form = self._builder, self._envelope.converter, duty.format
        builder.heading("While the stage is to be off, wind the duty down.")
        if converter.has_diode:
            return known(0)
        coarse = Format(form.scale)
        top = coarse.nearest(1) << _HELD_BITS
        cell = builder.counter("duty_held", top, "the recent mean duty")
        steady = duty
        if resting:
            steady = steady.at_most(resting).unless(self._readings.blind, steady)
        present = affine([(1, steady)], 0, coarse).limited(0, 1)
        gap = Sum(((2**_HELD_BITS, present.value), (-1, cell.value)))
        # A collapse is either a short or a lost sensor, and the mean waits to see which.
        drift = apply("choose", self._watch.just_collapsed, 0, apply("shift", gap, 2))
        fall = max(round(converter.dynamics.input[0] * top / self._envelope.pause), 1)
        shorted = all_of(self._readings.blind, not_(self._watch.voltage_doubted))
        falling = builder.name("duty_falling", apply("choose", shorted, 0, plus(cell.value, -fall)))
        builder.store(cell, apply("choose", self.off, falling, plus(cell.value, drift)))
        held = Fixed(apply("shift", falling, _HELD_BITS), coarse)
        return builder.let("duty_stopping", affine([(1, held)], 0, form))

    def _falling(self) -> Expression:
        """Whether the load is bringing the output down. To skip more pulses would start a ring."""
        builder, converter, sign = self._builder, self._envelope.converter, self._envelope.sign
        name = converter.states.names[-1]
        volts = Format(self._readings.raw(name).format.scale)
        moved = Fixed(self._readings.move(builder, name), volts)
        return builder.name("falling", moved.past(-sign * quiet(converter, name), -sign))

    def _draining(self, low_input: Expression) -> Expression:
        """Whether a synchronous stage is feeding a failing input from its battery."""
        envelope, converter = self._envelope, self._envelope.converter
        if not envelope.battery or converter.has_diode or 0 not in self._readings.samples:
            return NEVER
        reverse = self._readings.samples[0].below(-_DRAINING * converter.states.high[0])
        return all_of(low_input, reverse)

    def _pause(self, name: str, cause: Expression, samples: int) -> Expression:
        """1 for that many samples after `cause` is."""
        if not cause.high:
            return NEVER
        cell = self._builder.counter(name, samples, "samples until the next start")
        left = apply("choose", cell.value, plus(cell.value, -1), apply("choose", cause, samples, 0))
        left = self._builder.name(f"{name}_left", left)
        self._builder.store(cell, left)
        return self._builder.name(f"{name}_waiting", apply("less", 0, left))


def overvoltage(envelope: Envelope) -> float:
    """The output beyond which it is fed nothing: 30 % high, or halfway to a nearer limit."""
    converter, highest = envelope.converter, max(map(abs, envelope.references))
    states, side = converter.states, int(envelope.sign > 0)
    room = _OVERVOLTAGE * highest
    if converter.spec.mpc.enforce[states.names[-1]][side] != "none":
        room = min(room, (abs((states.low, states.high)[side][-1]) - highest) / 2)
    return envelope.sign * (highest + room)
