"""What a modulated circuit's step does in every sample, before the write and after it."""

from collections.abc import Sequence
from functools import partial

from compress.integer_law import IntegerLaw
from firmware.fast.discontinuous import Discontinuous
from firmware.fast.estimates import Estimates, Misses
from firmware.fast.guard import CurrentGuard
from firmware.fast.limits import bounds_of
from firmware.fast.model import CircuitModel
from firmware.fast.modulator import Modulator
from firmware.fast.prediction import Prediction
from firmware.fast.pulse_skipping import PulseSkipping
from firmware.fast.ramp import Ramp
from firmware.fast.readings import Readings, read_inputs
from firmware.fast.setpoint import Setpoint
from firmware.ir.arithmetic import Fixed
from firmware.ir.expressions import NEVER, Expression, all_of, any_of, not_
from firmware.ir.linear import Linear
from firmware.ir.task_builder import TaskBuilder
from firmware.law_use import LawUse
from firmware.settings import Settings
from firmware.slow.current_floor import CurrentFloor
from firmware.slow.rails import Rails
from firmware.slow.sensed import SensedWatch
from firmware.slow.supervisor import Supervisor
from plant.envelope import Envelope


class FastPath:
    """After `respond`, the `readings`, `misses` and `duties` are those that it hands on."""

    def __init__(
        self, builder: TaskBuilder, envelope: Envelope, law: IntegerLaw, use: LawUse
    ) -> None:
        self._builder, self._law, self._use = builder, law, use
        converter = self._converter = envelope.converter
        model = self.model = CircuitModel(envelope)
        self.settings = Settings(envelope)
        estimates = self.estimates = Estimates(builder, model, self.settings, use)
        self.ramp = Ramp(builder, envelope, estimates.states[-1].format.scale)
        self.setpoint = Setpoint(builder, model, estimates, self.ramp, law)
        self.modulator = Modulator(builder, model, law)
        self.prediction = Prediction(builder, model, self.settings, estimates, self.modulator)
        bounds = bounds_of(converter, use.limits)
        bounds = [x for x in bounds if use.guarded or (x.side < 0 and converter.has_diode)]
        self.guard = CurrentGuard(builder, model, estimates, self.modulator, bounds)
        self.discontinuous = self.skipping = None
        if converter.has_diode and estimates.sensed:
            self.discontinuous = Discontinuous(builder, model, self.modulator, self.guard)
        elif converter.has_diode:
            self.skipping = PulseSkipping(builder, self.settings, estimates)

    def respond(self, supervisor: Supervisor) -> Expression:
        """The result is the status bit `SATURATED`."""
        builder, modulator, names = self._builder, self.modulator, self._converter.inputs.names
        now, self.readings, saturated = read_inputs(builder, self._converter, self._use.parameters)
        misses = self.estimates.misses(now, self.skipping.active if self.skipping else NEVER)
        span = builder.pwm[0].value.low, builder.pwm[0].value.high
        span = (-(2**30), span[1]) if self.discontinuous else span
        duties = [builder.variable(name, modulator.counts, span) for name in names]
        asked = [builder.variable(f"{x}_fine", modulator.fine, modulator.fine_span) for x in names]

        supervisor.respond(
            partial(self._regulate, now, misses, duties, asked),
            partial(self._begin, now, duties, asked, supervisor.is_fresh),
        )
        self.misses = self.estimates.carried(misses)
        remark = "the compare value, as the estimates are to follow it"
        self.duties = [
            builder.carry(x, duty, remark) for x, duty in zip(names, duties, strict=True)
        ]
        pairs = zip(names, asked, strict=True)
        self._asked = [
            builder.carry(f"{x}_fine", fine, "and before its rounding") for x, fine in pairs
        ]
        return saturated

    def _begin(
        self, now: Readings, duties: Sequence[Fixed], asked: Sequence[Fixed], fresh: Expression
    ) -> tuple[Sequence[Fixed], Expression]:
        """The duties of a first sample, and 1 if nothing that is read could forbid them."""
        builder, rails = self._builder, Rails(self.settings, now)
        firsts, eager, none = self.modulator.resting(self.estimates.first(now)), NEVER, NEVER
        if probe := self.settings.probe:
            dead = (now[name].below(self.settings.current_unseen) for name in rails.currents)
            probes = ((Linear.of(x) + probe).into(x.format) for x in firsts)
            firsts = list(map(Fixed.unless, firsts, dead, probes))
        if self._converter.has_diode:
            dry = self.estimates.is_dry(now)  # with no current, the resting duty would make one
            none = any_of([dry, rails.overvoltage])
        if self.discontinuous and (pulse := self.settings.first_pulse):
            # A dry current and a low output rule out the row for their upper rails.
            others = (row.bars for row in rails.faults(NEVER) if row.name != "railed")
            barred = any_of([rails.current_bottom, *others])
            eager = builder.name("eager", all_of(fresh, dry, rails.output_low, not_(barred)))
            firsts, none = [firsts[0].unless(eager, pulse)], all_of(none, not_(eager))
        for k, (duty, fine, first) in enumerate(zip(duties, asked, firsts, strict=True)):
            builder.store(duty, self.modulator.deliverable(self.guard.capped(first, k, now)))
            builder.store(fine, 0)
        return [duty.unless(none, 0) for duty in duties], eager

    def _regulate(
        self, now: Readings, misses: Misses, duties: Sequence[Fixed], asked: Sequence[Fixed]
    ) -> None:
        builder, modulator, sizes = self._builder, self.modulator, self.prediction.sizes
        change, swings = misses.change, dict(zip(misses.states, sizes, strict=True))
        swings[misses.load] = self.model.envelope.capacity
        wanted = builder.call(self._law, self.setpoint.arguments(change, now, swings, sizes))
        builder.heading("Its duties, as compare values.")
        fine = modulator.asked([Linear.of(duty) - change.offset for duty in wanted])
        safe = self.guard.guarded([modulator.whole(x) for x in fine], now, misses, change, swings)
        for pwm, duty, kept, value, exact in zip(
            builder.pwm, duties, asked, safe, fine, strict=True
        ):
            builder.store(kept, exact)
            if self.discontinuous:
                value = builder.let("allowed", value.at_most(modulator.most))
                builder.store(duty, value)
                builder.store(pwm, modulator.deliverable(self.discontinuous.pulse(value)))
                continue
            value = builder.let("allowed", modulator.allowed(value))
            if self.skipping:
                too_high = all_of(
                    self.skipping.is_too_high(now), not_(self.skipping.active), not_(misses.jumped)
                )
                builder.store(duty, value.unless(too_high, 0))
                skipped = self.skipping.skips(now, self.ramp.target(now), misses.jumped)
                builder.store(pwm, modulator.deliverable(duty.unless(skipped, 0)))
            else:
                builder.store(duty, modulator.deliverable(value))
                builder.store(pwm, duty)

    def prepare(self, watch: SensedWatch | CurrentFloor) -> None:
        self.ramp.rise()
        if self.modulator.is_swift:
            self.modulator.refresh(self.estimates.predicted)
        duties = [self.discontinuous.felt(self.duties[0])] if self.discontinuous else self.duties
        now = self.estimates.corrected(self.misses)
        outlook = self.prediction.outlook(now, duties)
        ahead, swings, sizes = outlook.ahead, outlook.swings, self.prediction.sizes
        added = self.setpoint.prepare(self.readings, now, ahead, outlook.felt, swings, sizes)
        changes = [more - felt for more, felt in zip(added, outlook.felt, strict=True)]
        self.modulator.prepare(duties, changes, self._asked)
        if isinstance(watch, SensedWatch):
            watch.expect(outlook)
        else:
            watch.expect(duties, outlook.drives, self.skipping.active if self.skipping else NEVER)
        self.prediction.store(outlook)
        currents = self.guard.prepare(duties, outlook, self.readings)
        if self.discontinuous:
            self.discontinuous.prepare(currents[0], swings)
