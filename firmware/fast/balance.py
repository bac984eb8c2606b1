"""The balance observer: what the inductors' volt-seconds and the capacitor's charge reveal."""

import numpy as np

from data_gen.tuning.estimator import INPUT_RATE, design_balance
from firmware.fast.modulator import Drive, capped
from firmware.fast.prediction import REACH, Terms, changes, following, moved
from firmware.fast.readings import Readings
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
    product,
)
from firmware.ir.program import Expression, Sum
from plant.envelope import Envelope

_FINE = 16
"""The output's prediction is this much finer than its sample: a load moves it very little."""

_INPUT_FALL, _INPUT_RISE = 0.03, 0.15
"""The most that the input's estimate moves in a sample. Too high an estimate is the safe error."""

_INPUT_DRIFT = 0.005

_INPUT_CALM = 0.08
"""An error in the input's estimate is small up to this share."""

_DOUBTED = 0.05
"""The most of an innovation that a blend withholds, as a share of the state's half range."""

_SENSED_INNOVATION = 0.015
"""The most of the output's innovation that corrects a measured load, over the reference."""

_CALM, _CALM_SHARE = 32, 0.7
"""A calm is this many samples, whose innovations are under that share of the step threshold."""

_INPUT_TRIM = 0.12
"""How far a measured input may be corrected for what the model lacks, as a share of the highest."""

_LAG_MARGIN = 1.4
"""A filter is taken to hide this many times what it does of an even ramp: the pulse comes just
before the sample, and the inductor may be small."""

_TRIM_STEP = 0.003
"""The most that this correction moves in a sample. With a wrong inductance, a swing of the current
looks like a wrong input, and that error would stay if the current then sank under its sensor."""


class BalanceObserver:
    """It believes the samples, and blames what it failed to predict on the two unknowns.

    An error in the current is put down to the input voltage, and one in the output to the load.
    Each estimate rests only when its error is gone, so the loop has no offset. Neither integrates
    the distance from the reference, so neither winds up.

    Make it before the law, and call `predict` once the new duties are known.
    """

    def __init__(
        self,
        builder: Builder,
        envelope: Envelope,
        readings: Readings,
        rate: float,
        acting: Drive,
        regulating: Expression,
    ) -> None:
        self._builder, self._envelope, self._converter = builder, envelope, envelope.converter
        self._design = design_balance(envelope, rate)
        self._per_sample = self._design.model.sampled(self._converter.timing.period)
        names, samples = self._converter.states.names, readings.samples
        *currents, output = samples.values()
        self._lags = readings.lags
        fine = Format(output.format.scale / _FINE, output.format.offset)
        self._predicted = [self._prediction(k, x.format, REACH) for k, x in enumerate(currents)]
        self._output = self.output_expected = self._prediction(-1, fine, _FINE * REACH)

        builder.heading("Compare the currents with their prediction. The first step has none.")
        self.expected = [
            builder.let(f"{name}_expected", sample.unless(builder.running.value, cell))
            for name, sample, cell in zip(names, samples.values(), self._predicted, strict=False)
        ]
        self.states = [*self._currents(readings), output]
        innovation: Expression = Sum(((_FINE, self.states[-1].value), (-1, self._output.value)))
        innovation = apply("choose", builder.running.value, innovation, 0)
        self._innovation = builder.let("v_out_innovation", Fixed(innovation, Format(fine.scale)))
        self.v_in, self.low_input = self._input(readings, regulating)
        self.load = self._load(readings)
        self.states = self._blended()

        builder.heading("Look ahead over the delay. Until the first duty acts, no current moves.")
        rest = self._resting(self.states)
        first = Drive([rest] * len(acting.felt), known(0))
        self._acting = acting.at_first(builder, first)
        self._early = self._changes(self.states, self._acting, self._design.lag)
        ahead = moved(self._converter, self.states, self._early)
        self.ahead = [builder.let(f"{name}_ahead", x) for name, x in zip(names, ahead, strict=True)]
        self.resting = builder.let("duty_resting", self._resting(self.ahead))
        """The felt duty at which the currents would stay as they will be then."""
        self.following: list[Fixed] = []

    @property
    def extra_load(self) -> tuple[Terms, float]:
        """The `i_extra` with which the law's model charges the capacitor as the real one does."""
        design, duty = self._design, self._converter.dynamics.input[0]
        terms = [(1, self.load), (design.kept - 1 / self._envelope.circuit.load, self.ahead[-1])]
        return [*terms, (design.duty_load, self.resting)], -design.duty_load * duty

    @property
    def demand(self) -> Fixed:
        """The magnitude of the load's current, as the inductors would feed it at the reference."""
        sign = self._envelope.sign
        terms = [(sign, self.load), (sign * self._design.kept, self.states[-1])]
        return affine(terms, 0, Format(self.load.format.scale))

    def folded_back(self, inputs: list[Fixed], reference: Fixed) -> list[Fixed]:
        """Under the lowest followed input, no more than that input would need."""
        self._builder.heading("In a brown-out the duty stays harmless, should the input return.")
        most = self._resting([*self.ahead[:-1], reference])
        most = self._builder.let("duty_harmless", most)
        return capped(self._builder, "duty_folded", inputs, self.low_input, most)

    def next_currents(self, inputs: list[Fixed]) -> list[tuple[Terms, float]]:
        """Each current one sample after `inputs` take over, as terms and an offset."""
        given = [*self.ahead, self.v_in, self.load]
        return following(self._per_sample, given, [[(1.0, u)] for u in inputs])

    @property
    def steps(self) -> np.ndarray:
        """How a unit of each input moves each current in a sample."""
        return self._per_sample.b

    def predict(self, applied: Drive) -> None:
        """Store the states at the next sample."""
        builder, converter, timing = self._builder, self._converter, self._converter.timing
        builder.heading("Predict the next sample.")
        late = self._changes(self.ahead, applied, timing.period - self._design.lag)
        currents = zip(
            converter.states.names, moved(converter, self.ahead[:-1], late), strict=False
        )
        self.following = [builder.let(f"{name}_next", x) for name, x in currents]
        for cell, current in zip(self._predicted, self.following, strict=True):
            builder.store(cell, current.value)
        for k, cell in self._lags.items():
            kept = np.exp(-1 / (stale := timing.staleness(k)))
            gain = _LAG_MARGIN * (1 - kept) * stale
            terms = [(kept, cell), (gain, self.following[k]), (-gain, self.states[k])]
            builder.store(cell, affine(terms, 0, cell.format).clamped(-REACH, REACH).value)
        (first, early_offset), (second, late_offset) = self._early[-1], late[-1]
        step = Format(self._output.format.scale)
        rise = affine([*first, *second], early_offset + late_offset, step)
        builder.store(self._output, Sum(((_FINE, self.states[-1].value), (1, rise.value))))

    def _prediction(self, k: int, form: Format, reach: int) -> Fixed:
        name, remark = f"{self._converter.states.names[k]}_predicted", "at the next sample"
        return self._builder.cell(name, form, -reach, reach - 1, 0, remark, lasting=True)

    def _currents(self, readings: Readings) -> list[Fixed]:
        """A sample says nothing of a mean current that is under the `floor`. The model does."""
        currents = []
        for k, (floor, expected) in enumerate(zip(self._design.floors, self.expected, strict=True)):
            sample = readings.samples[k]
            if np.isfinite(floor):
                modelled = expected.at_most(known(floor))
                sample = modelled.unless(sample.above(floor), sample)
            currents.append(self._builder.let(f"{self._converter.states.names[k]}_now", sample))
        return currents

    def _input(self, readings: Readings, regulating: Expression) -> tuple[Fixed, Expression]:
        builder, envelope, nominal = self._builder, self._envelope, self._envelope.circuit.v_in
        builder.heading("A current that missed its prediction tells of the input voltage.")
        form, (lowest, highest) = Format(envelope.followed[1] / REACH, nominal), envelope.followed
        step, measured = Format(form.scale), readings.signals.get("v_in")
        ends = np.array([lowest, highest]) - nominal
        if measured:
            ends = np.array([-1, 1]) * (_INPUT_TRIM * envelope.v_in[1] + envelope.dead_volts)
        low, high = map(step.nearest, ends)
        remark = f"the input voltage, less its {'sample' if measured else 'nominal value'}"
        cell = builder.cell("v_in_error", step, low, high, 0, remark)
        terms = [
            (side * gain, x)
            for gain, *pair in zip(
                self._design.input_gain, self.states, self.expected, strict=False
            )
            for side, x in zip((1, -1), pair, strict=True)
        ]
        # Half of the output's own innovation was across the inductors, on average.
        drop = (
            self._design.input_gain @ self._per_sample.a[: len(self.expected), len(self.expected)]
        )
        terms.append((-drop / 2, self._innovation))
        if measured:  # what is left to estimate does not move quickly
            change = affine([(self._design.input_share * g, x) for g, x in terms], 0, step)
            change = change.limited(-_TRIM_STEP * nominal, _TRIM_STEP * nominal)
            change = change.unless(measured.below(lowest), 0)  # which the model does not follow
        else:
            change = self._calmed(affine(terms, 0, step), regulating)
            change = change.limited(-_INPUT_FALL * nominal, _INPUT_RISE * nominal)
        if np.isfinite(floor := self._design.floors[0]):
            # With no current to go by, an estimate that a brown-out left behind drifts back.
            stale = cell.below(envelope.v_in[0] - nominal)
            change = change.unless(
                all_of(self.expected[0].below(floor), stale), _INPUT_DRIFT * nominal
            )
        change = builder.let("v_in_change", change.unless(readings.blind, 0))
        # The model follows a measured input at once, and `input_low` says when it no longer does.
        self.input_falling = NEVER if measured else change.below(-0.9 * _INPUT_FALL * nominal)
        error = builder.let(
            "v_in_error", affine([(1, cell), (1, change)], 0, step).clamped(low, high)
        )
        builder.store(cell, error.value)
        total = affine([(1, error), (1, measured or known(nominal))], 0, form)
        v_in = builder.let("v_in_now", total.limited(lowest, highest))
        too_low = measured.below(1.02 * lowest) if measured else v_in.below(lowest + 0.02 * nominal)
        return v_in, builder.name("input_low", too_low)

    def _calmed(self, change: Fixed, regulating: Expression) -> Fixed:
        """The guard and the protections need a quick estimate, and that costs margin. So in
        regulation, and for a small error, it moves only at `firmware.input_rate`."""
        if (share := self._design.input_share) == 1:
            return change
        reach = INPUT_RATE * _INPUT_CALM * self._envelope.circuit.v_in
        change = self._builder.let("v_in_quick", change)
        small = change.limited(-reach, reach).unless(not_(regulating), 0)
        return affine([(1, change), (share - 1, small)], 0, change.format)

    def _load(self, readings: Readings) -> Fixed:
        builder, envelope, design = self._builder, self._envelope, self._design
        builder.heading("An output that missed its prediction tells of the load.")
        output, form = self.states[-1], Format(envelope.capacity / REACH)
        measured = readings.signals.get("i_out")
        ends = envelope.sign * envelope.capacity * np.array([-1, 1] if measured else [-0.5, 1.5])
        ends[0] -= design.kept * max(envelope.references, key=abs) * (not measured)
        low, high = sorted(map(form.nearest, ends))
        remark = f"the load's current{', less its sample' if measured else ''}"
        cell = builder.cell("load", form, low, high, 0, remark, lasting=True)
        fed = [*zip(envelope.sign * envelope.feed, self.states, strict=False)]
        first = known(0) if measured else affine([*fed, (-design.kept, output)], 0, form)
        # A sensor tells of a step in the load, so the sample that the step upsets is no evidence.
        small = _SENSED_INNOVATION * self._converter.output_scale
        innovation = self._innovation.limited(-small, small) if measured else self._innovation
        terms = [(1, cell), (design.load_gain, innovation), *self._load_step()]
        corrected = affine(terms, 0, form)
        chosen = apply("choose", builder.running.value, corrected.value, first.value)
        load = builder.let("load", Fixed(chosen, form).clamped(low, high))
        builder.store(cell, load.value)
        if measured:
            terms = [(1, load), (1, measured), (-design.kept, output)]
            return builder.let("load_now", affine(terms, 0, form))
        return load

    def _load_step(self) -> Terms:
        """What a load step adds to its estimate: the whole innovation, in this sample and the next.

        It takes a calm before it, so noise or an oscillation meets only the linear loop.
        """
        builder, design = self._builder, self._design
        if not (threshold := self._converter.spec.firmware.load_step_threshold):
            return []
        small = self._innovation.within(_CALM_SHARE * threshold)
        large = not_(self._innovation.within(threshold))
        calm = builder.streak("calm", small, _CALM, "samples for which the output kept to its plan")
        load_stepped = builder.name("load_stepped", all_of(large, apply("less", _CALM - 1, calm)))
        # A step that came late in the sample has shown only a part of itself.
        again = builder.streak("had_stepped", load_stepped, 1, "the load has just stepped")
        believed = self._innovation.unless(not_(any_of([load_stepped, again])), 0)
        return [(design.step_gain - design.load_gain, builder.let("load_step", believed))]

    def _blended(self) -> list[Fixed]:
        """Only `firmware.blend` of a small innovation is taken, which steadies a deadbeat law."""
        builder, states = self._builder, self._converter.states
        doubt = 1 - self._converter.spec.firmware.blend
        builder.heading("Correct by a part of a small innovation, and all of a large one.")
        innovations = [
            *([(1, x), (-1, e)] for x, e in zip(self.states, self.expected, strict=False)),
            [(1, self._innovation)],
        ]
        blended = []
        for name, state, terms, most in zip(
            states.names, self.states, innovations, _DOUBTED * states.half_range, strict=True
        ):
            withheld = affine(
                [(doubt * gain, x) for gain, x in terms], 0, Format(state.format.scale)
            )
            believed = affine([(1, state), (-1, withheld.limited(-most, most))], 0, state.format)
            blended.append(builder.let(f"{name}_blended", believed))
        return blended

    def _resting(self, states: list[Fixed]) -> Fixed:
        model, feed = self._design.model, self._envelope.feed
        count = len(feed)
        row = -feed @ model.a[:count] / (feed @ model.b[:count]).sum()
        terms = zip(row, [*states, self.v_in, self.load], strict=True)
        return affine(terms, model.input[0] - row @ model.state, Drive.format(self._converter))

    def _changes(
        self, states: list[Fixed], drive: Drive, duration: float
    ) -> list[tuple[Terms, float]]:
        builder, load = self._builder, self.load
        if self._design.diversion and duration and drive.push.value.high:
            current = affine([(1, states[0])], 0, Format(4 * states[0].format.scale))
            current = builder.let("i_switched", current.clamped(-REACH // 2, REACH // 2))
            terms = [(1, load), (self._design.diversion, product(current, drive.push))]
            load = builder.let("load_and_switch", affine(terms, 0, load.format))
        given, inputs = [*states, self.v_in, load], [[(1.0, duty)] for duty in drive.felt]
        return changes(builder, self._converter, self._design.model, given, inputs, duration)
