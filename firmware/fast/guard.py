"""The current guard: whatever law acts, the next currents stay within their limits.

After the write it finds the compare values that would take each predicted current most of the way
to each of its bounds. Before the next write, those are corrected by what the new sample tells.

Where the output moves fast, it is taken to stay where it is. To count on its rise would trust the
load's estimate, which is at its worst in an overload.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from firmware.fast.estimates import Estimates, Misses
from firmware.fast.limits import Bound, readable
from firmware.fast.model import CircuitModel, Estimate, with_output
from firmware.fast.modulator import Modulator
from firmware.fast.peak_cap import PeakCap
from firmware.fast.prediction import Outlook
from firmware.fast.readings import Readings
from firmware.ir.arithmetic import Fixed, Format, known
from firmware.ir.constants import Constant, Setting
from firmware.ir.expressions import Expression, Sum, apply
from firmware.ir.linear import Linear, Operand, dot
from firmware.ir.task_builder import TaskBuilder

_APPROACH, _ONE_WAY_APPROACH = 0.8, 0.65
"""The share of its distance from a bound that a current may cover in a sample. With the inductance
20 % low, the first is all of it. A current that must not reverse has no room to overshoot at
all."""

_UNDER_WAY = 0.15
"""The rise under the duty that has just been written may be this share larger than predicted."""

_FILTERED = 4
"""A filter shows most of a wrong rise only after this many of its time constants."""

_TRUSTED = 0.05
"""The output's rise is counted on only if it can never add more than this share of the limit."""

_NEGLIGIBLE, _NOTICEABLE = 0.03, 0.1
"""Of the limit. A smaller term is left out of the prediction, and out of its correction."""

_CALIBRATED = 1.1
"""Of the limit: the most that a calibration may raise it to, in the sensor's own terms."""

_REACH = 32
"""Of a duty that has not been kept to its limits."""

Swings = Mapping[Fixed, float]


class CurrentGuard:
    """`limit` is the upper bound of the currents that feed the output, which is a parameter."""

    def __init__(
        self,
        builder: TaskBuilder,
        model: CircuitModel,
        estimates: Estimates,
        modulator: Modulator,
        bounds: Sequence[Bound],
    ) -> None:
        self._builder, self._model, self._estimates = builder, model, estimates
        self._modulator, self._converter = modulator, model.envelope.converter
        self._levels = {(x.current, x.side): x.level for x in bounds}
        self._names, counts = self._converter.states.names, modulator.counts
        self._reach = reach = round(_REACH / counts.scale)
        self.steps = model.slews * model.period
        """Amperes in a sample, for a unit of each inductor's own drive."""
        inputs = (replace(model.nominal, v_in=v_in) for v_in in model.envelope.v_in)
        self._strongest = max(model.gain(each).offset for each in inputs)
        self.floors = {
            k: builder.cell(f"{self._names[k]}_floor", counts, (-reach, reach), "its least duty")
            for k, side in self._levels
            if side < 0
        }
        self._slopes = {k: self._slope(k) for k, side in self._levels if side > 0}
        self._caps = {
            k: PeakCap.of(model, k, self._levels[k, 1], *slope)
            for k, slope in self._slopes.items()
            if slope[0] and PeakCap.is_possible(self._converter)
        }
        self._ceilings = {k: self._ceiling_cell(k) for k in self._slopes}
        fed = int(model.envelope.feed.argmax())
        self._highest = Setting(
            self._levels.get((fed, 1), 0), "current_limit", "the most that the mean may be"
        )
        # With the current's own offset, its distance from the limit needs no constant.
        zero = estimates.states[fed].format.offset
        form = Format(modulator.drive.scale * self.steps[fed] / _APPROACH, zero, "A")
        self._readable = max(
            min(_CALIBRATED * self._highest, readable(self._converter, fed, 1)), self._highest
        )
        span, remark = form.covering(0, self._readable), "the most current that may feed the output"
        self.limit = builder.parameter("limit", form, span, remark)
        remark, first = "the same, but for an overvoltage", form.nearest(self._highest)
        self._allowed = self._own = builder.parameter("limit_allowed", form, span, remark, first)
        if self._converter.output_limit:
            remark = "the same, but for the output's limit too"
            self._own = builder.parameter("limit_own", form, span, remark, first)

    def allow(self, lowered: Expression, limit: Fixed, shift: Linear) -> None:
        """For a command: a `limit` if it is `lowered`, and what the sensor reads too much there.

        The MPC's own bound may lie inside the spec's limit, and is never passed.
        """
        own, form = Linear.of(self._highest), self.limit.format
        level = Linear.of(limit).into(form).at_most(own.into(form))
        level = own.into(form).unless(lowered, level)
        level = (Linear.of(level) + shift).into(form).limited(0, self._readable)
        self._builder.store(self._own, level)

    def lower(self, level: Fixed) -> None:
        """For a slice, in a design with a limit on its output's current."""
        self._builder.store(self._allowed, level.at_most(self._own))

    def set_limit(self, unfed: Expression) -> None:
        """For a slice. A current that is only estimated is too uncertain to be held at zero."""
        highest = self._allowed
        self._builder.store(
            self.limit, highest.unless(unfed, 0) if self._estimates.sensed else highest
        )

    def prepare(
        self, duties: Sequence[Fixed], outlook: Outlook, readings: Readings
    ) -> list[Linear]:
        """The result has the currents as it takes them to be when the next duties act."""
        builder, modulator, model, found = self._builder, self._modulator, self._model, []
        builder.heading("The compare values that would take each current near its bounds.")
        for k in sorted({k for k, _ in self._levels}):
            name, step = self._names[k], self.steps[k]
            held = dot(model.mixing[k], duties).into(modulator.counts)
            held = builder.let(f"{name}_duty", held) if len(duties) > 1 else held
            push, ahead = self._course(k, outlook)
            found.append(ahead)
            room = -1 * push - _APPROACH / step * ahead
            if not self._converter.has_diode:
                room = Linear.of(builder.let(f"{name}_room", room.in_steps_of(modulator.drive)))
            if (k, -1) in self._levels:
                least = self._down(k, outlook, room, ahead).pruned(outlook.swings, self._least(k))
                if self._lower_approach(k) == _APPROACH:
                    least = least.shortened(modulator.drive)
                least = Linear.of(modulator.whole(modulator.times(least, f"{name}_down")))
                builder.store(self.floors[k], least + held)
            if (k, 1) in self._levels:
                most = modulator.times(room + self._up(k, outlook, push), f"{name}_up")
                (slope, bits), expected = self._slopes[k], self._estimates.expected[k].value
                more = apply("shift", most.value, modulator.shift - bits)
                terms = ((2**bits, held.value), (1, more), *[(slope, expected)] * bool(slope))
                ceiling: Expression = Sum(terms)
                if cap := self._caps.get(k):
                    ceiling = apply("min", ceiling, cap.after(builder.pwm[k], readings[name]))
                builder.store(self._ceilings[k], ceiling)
        return found

    def rest(self, readings: Readings) -> None:
        """In place of `prepare`, while the stage is stopped."""
        for k, cap in self._caps.items():
            level = cap.after(self._builder.pwm[k], readings[self._names[k]])
            self._builder.store(self._ceilings[k], level)

    def capped(self, duty: Fixed, k: int, readings: Readings) -> Fixed:
        """For the first duty of a start, which the peak current's proof covers too."""
        if k not in self._caps:
            return duty
        return duty.at_most(self._most(k, readings, Linear.of(0)))

    def guarded(
        self,
        duties: list[Fixed],
        readings: Readings,
        misses: Misses,
        change: Estimate,
        swings: Swings,
    ) -> list[Fixed]:
        """Before the write. With coupled phases, each current is moved without moving another."""
        builder, model, counts = self._builder, self._model, self._modulator.counts
        builder.heading("Whatever the law asks, keep the next currents within their limits.")

        def within(duty: Fixed, k: int) -> Fixed:
            if k in self.floors and not self._converter.has_diode:  # a diode keeps its own
                duty = duty.at_least(self._floor(k, change, swings))
            if k in self._ceilings:
                duty = duty.at_most(self._ceiling(k, readings, misses, change, swings))
            return duty

        if np.array_equal(model.mixing, np.eye(len(duties))):
            return [within(duty, k) for k, duty in enumerate(duties)]
        duties, excesses = [builder.let("wanted", x) for x in duties], []
        for k, row in enumerate(model.mixing):
            own = builder.let(f"{self._names[k]}_wanted", dot(row, duties).into(counts))
            excess = (Linear.of(own) - within(own, k)).into(counts)
            excesses.append(builder.let(f"{self._names[k]}_excess", excess.saturated(-2, 2)))
        pairs = zip(duties, model.unmixing, strict=True)
        return [(duty - dot(row, excesses)).into(counts) for duty, row in pairs]

    def _course(self, k: int, outlook: Outlook) -> tuple[Linear, Linear]:
        """An inductor's push from the next sample on, and its current when the next duty acts."""
        builder, model, drive = self._builder, self._model, self._modulator.drive
        push = self._output_effect(k, outlook.rises[-1]) + outlook.pushes[k]
        push = push.pruned(outlook.swings, self._least(k))
        ahead = self.steps[k] * model.lag / model.period * push + outlook.next[k]
        if len(push.terms) == 1 and not model.rings:
            ahead = outlook.ahead[k]
        if not self._converter.has_diode:
            return push, ahead
        name, amperes = self._names[k], Format(self.steps[k] * drive.scale, 0.0, "A")
        named = {"push": push.into(drive), "then": ahead.in_steps_of(amperes)}  # for three sums
        push, ahead = (Linear.of(builder.let(f"{name}_{key}", x)) for key, x in named.items())
        return push, ahead

    def _down(self, k: int, outlook: Outlook, room: Linear, ahead: Linear) -> Linear:
        """The change of drive that goes to the lower bound. `room` is that towards no current."""
        approach, level, step = self._lower_approach(k), self._levels[k, -1], self.steps[k]
        if approach == _ONE_WAY_APPROACH:  # a rising output is what drives it back
            wanted = (1 - approach) * outlook.ahead[k] + approach * level
            return (wanted - outlook.beyond[k]) * (1 / step)
        return room + ((_APPROACH - approach) * ahead + approach * level) * (1 / step)

    def _up(self, k: int, outlook: Outlook, push: Linear) -> Linear:
        """What the upper bound adds to that `room`."""
        model, feeds = self._model, self._model.envelope.feed[k]
        top = Linear.of(self.limit if feeds else self._levels[k, 1]) * (1 / self.steps[k])
        unseen = model.lag / model.period + _FILTERED * self._converter.timing.staleness(k)
        unsure = _UNDER_WAY * unseen * push
        return _APPROACH * (top - unsure - self._further_rise(k, outlook))

    def _floor(self, k: int, change: Estimate, swings: Swings) -> Fixed:
        """Only a current that must not reverse comes near enough to need the correction."""
        floor = self.floors[k]
        if self._lower_approach(k) != _ONE_WAY_APPROACH:
            return floor
        model, times = self._model, (self._model.lag, self._model.lag + self._model.period)
        ahead, beyond = (model.moved(change, time)[k] for time in times)
        more = ((1 - _ONE_WAY_APPROACH) * ahead - beyond) * (1 / self.steps[k])
        more = more.pruned(swings, self._least(k))
        return self._builder.let(f"{self._names[k]}_least", (more + floor).into(floor.format))

    def _ceiling(
        self, k: int, readings: Readings, misses: Misses, change: Estimate, swings: Swings
    ) -> Fixed:
        """A reading that asks for less is obeyed at once, though it may be a glitch."""
        cell, counts, sign = self._ceilings[k], self._modulator.counts, self._model.envelope.sign
        if not self._slopes[k][0]:
            more = self._correction(k, _APPROACH, change).pruned(swings, self._least(k))
            return self._builder.let(f"{self._names[k]}_most", (more + cell).into(counts))
        currents, more = [0.0] * self._model.phases, self._input_effect(k, readings)
        per_volt = self._correction(k, _APPROACH, Estimate([*currents, 1.0], 0.0, 0.0)).offset
        kick = abs(per_volt * self._model.envelope.largest) * self.steps[k]
        # No duty holds a boost's short, and with a lost sensor a cut would reverse the current.
        futile = self._model.envelope.idle and not self._converter.has_diode
        if kick > _NOTICEABLE * self._converter.states.high[k] and not futile:
            fallen = misses.whole[-1]
            fallen = (fallen.at_most if sign > 0 else fallen.at_least)(known(0))
            more += per_volt * Linear.of(self._builder.let("fall", fallen))
        return self._most(k, readings, more)

    def _most(self, k: int, readings: Readings, more: Linear) -> Fixed:
        """The ceiling at the current that is read."""
        cell, (slope, bits), code = self._ceilings[k], self._slopes[k], readings[self._names[k]]
        finer = round(code.format.scale / self._estimates.states[k].format.scale)
        per_ampere = -np.sign(finer) * (slope.value or 0)
        weight = Constant(
            -slope * finer, f"{slope.name}_code", per_ampere, "1/A", "the guard's slope on the code"
        )
        terms = (1, cell.value), (weight, code.value)
        total = Sum((*terms, *[(1, more.into(cell.format).value)] * bool(more.terms)))
        most = Fixed(apply("shift", total, bits), self._modulator.counts)
        return self._builder.let(f"{self._names[k]}_most", most)

    def _further_rise(self, k: int, outlook: Outlook) -> Linear:
        """What the output's rise adds to a current by the end of the next duty, over its step.

        What `_course` has left out of it costs nothing here.
        """
        model, envelope = self._model, self._model.envelope
        lag = model.lag / model.period
        samples = lag**2 / 2 + (lag + 0.5) / _APPROACH
        most = self._output_effect(
            k, envelope.capacity * model.period / envelope.circuit.capacitance
        )
        if samples * abs(most.offset) * self.steps[k] > _TRUSTED * self._converter.states.high[k]:
            return Linear.of(0)
        effect = self._output_effect(k, outlook.rises[-1])
        if not effect.pruned(outlook.swings, self._least(k)).terms:
            samples += 1 / _APPROACH + lag
        return samples * effect

    def _input_effect(self, k: int, readings: Readings) -> Linear:
        """Of a measured input's rise on the ceiling, if a sample of that could pass the limit."""
        envelope, model = self._model.envelope, self._model
        low, high = envelope.v_in
        per_volt = envelope.effects["v_in"][k] / model.slews[k] * envelope.circuit.v_in / low
        kick = per_volt * (high - low) * self.steps[k]
        if "v_in" not in readings or kick < _NEGLIGIBLE * self._converter.states.high[k]:
            return Linear.of(0)
        rise = self._estimates.input.move(readings).at_least(known(0))
        if envelope.reverses_at_once:  # so a lost sensor must not take the duty away
            rise = rise.unless(self._estimates.input_railed(readings), 0)
        per_volt *= (1 + _APPROACH * model.lag / model.period) / self._strongest
        return -per_volt * Linear.of(self._builder.let("input_rise", rise))

    def _output_effect(self, k: int, rise: Operand) -> Linear:
        """On an inductor's push."""
        model = self._model
        risen = with_output(model.nominal, Linear.of(rise) + model.nominal.states[-1])
        return model.resting_drives(model.nominal)[k] - model.resting_drives(risen)[k]

    def _correction(self, k: int, approach: float, change: Estimate) -> Linear:
        """Of a bound on the duty. It is made for the highest input, so it is never too strong."""
        model, push = self._model, self._output_effect(k, change.states[-1])
        ahead = self.steps[k] * model.lag / model.period * push + change.states[k]
        return (push + approach / self.steps[k] * ahead) * (-1 / self._strongest)

    def _least(self, k: int) -> float:
        return float(_NEGLIGIBLE * min(self._converter.states.high[k] / self.steps[k], 1))

    def _lower_approach(self, k: int) -> float:
        if self._converter.has_diode:
            return 1.0
        return _ONE_WAY_APPROACH if self._converter.states.low[k] >= 0 else _APPROACH

    def _slope(self, k: int) -> tuple[Constant, int]:
        """The counts by which a step more of the current lowers the ceiling, and its extra bits."""
        if not self._estimates.sensed:
            return Constant(0), 0
        state, counts = self._estimates.states[k], self._modulator.counts.scale
        unit = Estimate(np.eye(len(self._names))[k].tolist(), 0.0, 0.0)
        per_ampere = -self._correction(k, _APPROACH, unit).offset
        weight = per_ampere * state.format.scale / counts
        reach = self._reach + weight * state.value.high
        bits = int(np.clip(np.log2(2**27 / reach), 0, self._modulator.shift))
        name, remark = f"{self._names[k]}_guard", "the duty that the guard takes off"
        return Constant(max(round(weight * 2**bits), 1), name, per_ampere, "1/A", remark), bits

    def _ceiling_cell(self, k: int) -> Fixed:
        (slope, bits), state = self._slopes[k], self._estimates.states[k].value
        reach = (self._reach << bits) + slope * -state.low
        form, remark = Format(self._modulator.counts.scale / 2**bits), "its most, at a code of 0"
        first = self._caps[k].usual if k in self._caps else 0
        return self._builder.cell(f"{self._names[k]}_ceiling", form, (-reach, reach), remark, first)
