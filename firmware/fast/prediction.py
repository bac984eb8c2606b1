"""After the write: the states at the next sample, and at the time when its duty acts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from firmware.fast.estimates import Estimates
from firmware.fast.model import CircuitModel, Estimate
from firmware.fast.modulator import Modulator
from firmware.fast.setpoint import NEGLIGIBLE
from firmware.ir.arithmetic import Fixed, Format, product
from firmware.ir.expressions import apply, plus
from firmware.ir.linear import Linear, Operand, dot
from firmware.ir.task_builder import TaskBuilder
from firmware.settings import Settings
from plant.simulation.simulator import bias_slope

_LAG_MARGIN = 1.4
"""A current's filter is taken to hide this many times what it does of an even ramp: the pulse comes
just before the sample, and the inductor may be small."""

_NOTICEABLE_BIAS = 0.01

_FINER = 0.25
"""Of what is negligible elsewhere: what a current's next value may lack, as the input's estimate
would take it up."""


@dataclass(frozen=True)
class Outlook:
    """The states at the `next` sample, `ahead` when its duties act, and a sample `beyond` that.

    `felt` are the new duties as the law's linear model would have them, and `drives` as they are.
    """

    next: list[Fixed]
    rises: list[Fixed]
    ahead: list[Linear]
    beyond: list[Linear]
    pushes: list[Fixed]
    drives: list[Fixed]
    felt: list[Linear]
    swings: dict[Fixed, float]
    """About how far each imbalance moves in a step of the load."""


class Prediction:
    def __init__(
        self,
        builder: TaskBuilder,
        model: CircuitModel,
        settings: Settings,
        estimates: Estimates,
        modulator: Modulator,
    ) -> None:
        self._builder, self._model, self._estimates = builder, model, estimates
        self._modulator, envelope = modulator, model.envelope
        converter = self._converter = envelope.converter
        self._names, self._bias = converter.states.names, model.bias
        self.sizes = [*[settings.current_limit] * model.phases, envelope.capacity * settings.ohms]
        """How far each state moves in a step of the load."""
        self._acting: list[Fixed] = []
        self._pulse_effects = model.pulse_effects()
        self._lags: dict[int, Fixed] = {}
        for k in converter.sensed:
            state, name = estimates.states[k], self._names[k]
            span = state.value.low, state.value.high
            if converter.timing.staleness(k):
                remark = "what its filter hides of its last moves"
                self._lags[k] = builder.cell(f"{name}_lag", state.format.change, span, remark)
            if k in self._lags or self._is_rippled(k):
                remark = "what its sensor is to read then"
                estimates.expected[k] = builder.cell(f"{name}_expected", state.format, span, remark)
        reach = np.abs(model.mixing).sum(axis=1).max() * model.gain_range()[1] * 1.25
        for name in self._names[:-1]:
            span, remark = model.drive.covering(-reach, reach), "its drive until the next duty acts"
            self._acting.append(builder.cell(f"{name}_drive", model.drive, span, remark))
        self._diverted = None
        if model.diversion or self._pulse_effects is not None:
            form, remark = self._model.amperes, "what that takes off the output"
            span = form.covering(-settings.current_limit, settings.current_limit)
            self._diverted = builder.cell("diverted", form, span, remark)

    def start(self) -> None:
        """Until the first duty acts, no current moves."""
        resting = self._model.resting_drives(self._estimates.predicted)
        for cell, drive in zip(self._acting, resting, strict=True):
            self._builder.store(cell, drive)
        for cell in filter(None, (*self._lags.values(), self._diverted)):
            self._builder.store(cell, 0)

    def outlook(self, now: Estimate, duties: Sequence[Fixed]) -> Outlook:
        """It stores the drives. The states are not stored yet."""
        builder, model = self._builder, self._model
        builder.heading("The imbalances, under the last duty and under the new one.")
        drives, excess = self._modulator.drives(duties, now), model.duty * (model.gain(now) - 1)
        felt, swings = [drive - excess for drive in drives], dict[Fixed, float]()
        old, new = self._imbalances(now, drives, swings)
        if self._pulse_effects is not None and self._diverted:
            cells = self._acting[0], self._diverted
            new = self._with_pulse(self._pulse_effects, cells, new, felt[0], swings)
        builder.heading("From those: the states at the next sample, and when its duty acts.")
        times = model.period, model.period + model.lag, 2 * model.period + model.lag
        first, second, third = (model.changes(time, old, new) for time in times)
        following, rises, ahead, beyond = [], [], [], []
        for k, (name, state) in enumerate(zip(self._names, now.states, strict=True)):
            least, form = NEGLIGIBLE * self.sizes[k], model.state_formats[k]
            finer = least * (_FINER if k < model.phases else 1)
            rise = builder.let(f"{name}_rise", first[k].pruned(swings, finer).into(form.change))
            rises.append(rise)
            swings[rise] = self.sizes[k]
            following.append(builder.let(f"{name}_next", (Linear.of(state) + rise).into(form)))
            ways = (second[k], state), (second[k] - first[k], following[k])
            later = min((x.pruned(swings, least) + y for x, y in ways), key=lambda x: len(x.terms))
            # Where the filter rings, the sums that use it have its terms anyway.
            if k < model.phases and not model.rings:
                later = Linear.of(builder.let(f"{name}_ahead", later.into(form)))
            ahead.append(later)
            beyond.append(later + third[k] - second[k])
        return Outlook(following, rises, ahead, beyond, new[:-1], drives, felt, swings)

    def store(self, outlook: Outlook) -> None:
        """The states at the next sample, and what the sensors are then to read."""
        builder, estimates, timing = self._builder, self._estimates, self._converter.timing
        builder.heading("What the next sample is held against.")
        for k, (cell, state) in enumerate(zip(estimates.states, outlook.next, strict=True)):
            if lag := self._lags.get(k):
                kept = np.exp(-1 / (stale := timing.staleness(k)))
                share = (1 - kept) * stale * (_LAG_MARGIN if k < self._model.phases else 1)
                builder.store(lag, dot((kept, share), (lag, outlook.rises[k])))
            dry = k == 0 and self._converter.has_diode
            if dry and abs(state.format.offset) < 0.02 * self._model.envelope.boundary:
                state = state.clamped(0, cell.value.high)
            elif dry:
                zero = state.format.nearest(0)
                above = Fixed(plus(state.value, -zero), state.format.change)
                state = replace(
                    state, value=plus(above.clamped(0, cell.value.high // 2).value, zero)
                )
            builder.store(cell, state)
        for k in self._converter.sensed:
            if estimates.expected[k] != estimates.states[k]:
                read = self._ripple(k, outlook) + estimates.states[k] - self._lags.get(k, 0)
                builder.store(estimates.expected[k], read)

    def _imbalances(
        self, now: Estimate, drives: Sequence[Fixed], swings: dict[Fixed, float]
    ) -> tuple[list[Fixed], list[Fixed]]:
        builder, model, old, new = self._builder, self._model, list[Fixed](), list[Fixed]()
        steps = np.diag(model.response(model.period))
        for k, resting in enumerate(model.resting_drives(now)):
            name, cell = self._names[k], self._acting[k]
            still = builder.let(f"{name}_resting", resting.into(model.drive))
            drive = builder.let(f"{name}_drive", dot(model.mixing[k], drives).into(model.drive))
            for pushes, value, label in (old, cell, "old"), (new, drive, "new"):
                push = (Linear.of(value) - still).into(model.drive)
                pushes.append(push := builder.let(f"{name}_{label}_push", push))
                swings[push] = min(self.sizes[k] / steps[k], 1)
            builder.store(cell, drive)
        form, charging = self._model.amperes, model.charging(now)
        old.append(builder.let("charging", charging.into(form)))
        new.append(old[-1])
        if self._diverted:
            shared = Linear.of(old[-1])
            old[-1] = builder.let("old_charging", (shared - self._diverted).into(form))
            if model.diversion:
                moved = model.lag / model.period * Linear.of(old[0]) + 0.5 * Linear.of(new[0])
                current = steps[0] * moved + now.states[0]  # halfway through the new duty
                builder.store(self._diverted, self._diversion(current, new[0]))
                new[-1] = builder.let("new_charging", (shared - self._diverted).into(form))
        swings |= dict.fromkeys((old[-1], new[-1]), model.envelope.capacity)
        return old, new

    def _diversion(self, current: Operand, push: Fixed) -> Linear:
        builder, modulator = self._builder, self._modulator
        excess = Linear.of(modulator.times(Linear.of(push), "push")).into(Format(2.0**-13))
        form = Format(4 * self._model.amperes.scale, 0.0, "A")
        switched = Linear.of(current).into(form).clamped(-(2**15), 2**15 - 1)
        factors = builder.let("switched", switched), builder.let("excess", excess.saturated(-1, 1))
        return self._model.diversion * Linear.of(product(*factors, lean=True))

    def _with_pulse(
        self,
        effects: np.ndarray,
        cells: Sequence[Fixed],
        new: list[Fixed],
        felt: Linear,
        swings: dict[Fixed, float],
    ) -> list[Fixed]:
        """The cells keep what the pulse adds to each, for when this duty is the old one."""
        builder, away = self._builder, (felt - self._model.duty).into(self._model.drive)
        away = builder.let("away", away.clamped(-(2**15), 2**15 - 1))
        powers = away, builder.let("away_squared", product(away, away, lean=True))
        found, reach = [], dict(zip(powers, (0.5, 0.25), strict=True))
        for row, x, cell, side in zip(effects, new, cells, (1, -1), strict=True):
            more = dot(row, powers).pruned(reach, 0.002 * swings[x]).into(x.format)
            more = builder.let("pulse_effect", more)
            builder.store(cell, Linear.of(cell) + more if side > 0 else -1 * Linear.of(more))
            found.append(builder.let("with_pulse", (Linear.of(x) + more).into(x.format)))
            swings[found[-1]] = swings[x]
        return found

    def _is_rippled(self, k: int) -> bool:
        """Whether what ripple adds to a sample moves enough to be followed."""
        converter = self._converter
        if not converter.kind.averaged:
            return False
        if k == converter.output:
            return bool(self._model.esr_bias) or any(slope for slope, _ in self._bias_slopes())
        return bool(abs(self._bias[k]) > _NOTICEABLE_BIAS * converter.states.high[k])

    def _bias_slopes(self) -> list[tuple[float, int]]:
        """The output's ripple bends with the duty, so each side of the equilibrium has its own."""
        converter = self._converter
        ends = sorted(converter.ranges.get("reference", ()), key=abs)
        slopes = (bias_slope(converter, (converter.reference, end)) for end in ends)
        return list(zip(slopes, (-1, 1), strict=False))

    def _esr_drop(self, current: Fixed, off_time: Fixed) -> Linear:
        """It goes with the capacitor's current, which has the inductor's once the pulse is over."""
        builder, model, timing = self._builder, self._model, self._converter.timing
        form = Format(4 * model.state_formats[0].scale, 0.0, "A")
        flowing = builder.let("flowing", Linear.of(current).into(form).clamped(-(2**15), 2**15 - 1))
        least = 0 if timing.centred else round(timing.instant * timing.counts)
        passing = flowing.unless(apply("less", least, builder.pwm[0].value), 0)
        drawn = Linear.of(product(flowing, off_time, lean=True)) - passing
        return model.esr_bias * (
            drawn * (1 / self._converter.dynamics.state[0] / (1 - model.duty)) - 1
        )

    def _ripple(self, k: int, outlook: Outlook) -> Linear:
        """What it adds to a sample, beyond what it does at the nominal point."""
        builder, envelope = self._builder, self._model.envelope
        if not self._is_rippled(k):
            return Linear.of(0)
        if (
            k == self._converter.output
            and (off_time := self._modulator.off_time)
            and self._model.esr_bias
        ):
            return self._esr_drop(outlook.next[0], off_time)
        if k == self._converter.output:
            away = builder.let("away", (outlook.felt[0] - self._model.duty).into(Format(2.0**-14)))
            return sum(
                (x * Linear.of(away.limited(0, y)) for x, y in self._bias_slopes()), Linear({})
            )
        # A current's ripple fades with the duty, and is gone in a short.
        half = (self._converter.reference - envelope.idle) / 2
        risen = (Linear.of(outlook.next[-1]) - envelope.idle) * (1 / half)
        return self._bias[k] * (Linear.of(risen.into(Format(2.0**-8)).clamped(0, 255)) - 1)
