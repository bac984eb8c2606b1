"""The `blend` and `kalman` estimators and their delay compensation, in integers."""

from data_gen.teacher import Teacher
from data_gen.tuning.estimator import design_estimator
from firmware.fast.prediction import REACH, Terms, changes, moved, state_formats
from firmware.fast.readings import Readings
from firmware.fast.robust_gain import robust_estimator
from firmware.ir.arithmetic import NEVER, Builder, Fixed, Format, affine, all_of, apply, known, not_
from firmware.ir.program import Expression
from plant.converter import Converter
from plant.envelope import Envelope


class Observer:
    """Call `estimate` before the law, and `predict` once the new inputs are known."""

    def __init__(
        self, builder: Builder, converter: Converter, teacher: Teacher, readings: Readings
    ) -> None:
        self._builder, self._readings, self._converter = builder, readings, converter
        self._design = design_estimator(converter, teacher.loop_rate)
        if (envelope := Envelope.of(converter)) and not converter.spec.sensing.current_sensor:
            self._design = robust_estimator(teacher, envelope, self._design)
        self.formats = state_formats(converter)
        self._predictions = []
        for name, form in zip(converter.states.names, self.formats, strict=True):
            remark = f"{name} at the next sample, about its equilibrium"
            cell = builder.cell(
                f"{name}_foreseen", form, -REACH, REACH - 1, 0, remark, lasting=True
            )
            self._predictions.append(cell)
        self.constants = {
            name: readings.signals[name] for name in converter.tracked.only("v_in").names
        }
        self.samples = dict(readings.samples)
        self.disturbances: list[Terms] = [[] for _ in converter.inputs.names]
        """For each input, terms whose sum the plant behaves as if it were added to that input."""
        self.bursting: Expression = NEVER
        """1 if the last pulses were too light for the model, which then starts afresh."""
        self.strained: Expression = NEVER
        """1 while a disturbance is as large as a low input may make it."""
        self.slack: Expression = NEVER
        """The same for a high input."""

    def estimate(self, acting: list[Fixed]) -> list[Fixed]:
        """The states when the new inputs will take over from those `acting` now."""
        converter, firmware = self._converter, self._converter.spec.firmware
        signals = self._readings.signals
        if "i_out" in signals and converter.circuit:
            terms = [(1, signals["i_out"]), (-1 / converter.circuit.load, signals["v_out"])]
            extra = affine(terms, 0, self._load_format)
            self.constants["i_extra"] = self._builder.let("i_extra", extra)
        trusting = firmware.estimator == "blend" and firmware.blend == 1
        states = list(self.samples.values()) if trusting else self._correct()
        self._builder.heading("Look ahead over the delay, while the previous duty still acts.")
        ahead = moved(converter, states, self.changes(states, acting, converter.timing.delay))
        return [
            self._builder.let(f"{name}_ahead", x)
            for name, x in zip(converter.states.names, ahead, strict=True)
        ]

    def predict(self, ahead: list[Fixed], applied: list[Fixed]) -> None:
        """Store the states at the next sample."""
        timing = self._converter.timing
        self._builder.heading("Predict the next sample.")
        late = self.changes(ahead, applied, timing.period - timing.delay)
        for cell, state in zip(self._predictions, moved(self._converter, ahead, late), strict=True):
            self._builder.store(cell, state.value)

    def changes(
        self, states: list[Fixed], inputs: list[Fixed], duration: float
    ) -> list[tuple[Terms, float]]:
        converter, model = self._converter, self._converter.tracked_dynamics
        nominal = zip(converter.tracked.names, model.state[len(states) :], strict=True)
        given = [*states, *(self.constants.get(name) or known(x) for name, x in nominal)]
        felt = [[(1.0, u), *parts] for u, parts in zip(inputs, self.disturbances, strict=True)]
        return changes(self._builder, converter, model, given, felt, duration)

    def _correct(self) -> list[Fixed]:
        builder, converter, gain = self._builder, self._converter, self._design.gain
        names = converter.states.names
        builder.heading("Compare the samples with their prediction. The first step has none.")
        running = builder.name("foreseen", all_of(builder.running.value, not_(self.bursting)))
        expected, innovations = [], []
        for k, (name, form) in enumerate(zip(names, self.formats, strict=True)):
            first = self.samples.get(k) or self._unsensed(k)
            chosen = apply("choose", running, self._predictions[k].value, first.value)
            expected.append(builder.let(f"{name}_expected", Fixed(chosen, form)))
            if k in self.samples:
                innovation = affine(
                    [(1, self.samples[k]), (-1, expected[k])], 0, Format(form.scale)
                )
                innovations.append(builder.let(f"{name}_innovation", innovation))

        def corrected(before: Fixed, row: int) -> Fixed:
            return affine(
                [(1, before), *zip(gain[row], innovations, strict=True)], 0, before.format
            )

        builder.heading("Correct the prediction.")
        states = [
            builder.let(f"{name}_now", corrected(expected[k], k)) for k, name in enumerate(names)
        ]
        for row, (name, cell) in enumerate(self._disturbance_cells().items(), start=len(names)):
            updated = corrected(cell, row).clamped(cell.value.low, cell.value.high)
            updated = builder.let(f"{name}_now", updated)
            builder.store(cell, updated.value)
            if name == "i_extra":
                self.constants[name] = updated
            else:
                shares = self._design.directions[:, row - len(names) - self._design.load]
                for terms, share in zip(self.disturbances, shares, strict=True):
                    terms.append((share, updated))
                self.strained = apply("less", updated.value, cell.value.low + 1)
                self.slack = apply("less", cell.value.high - 1, updated.value)
        return states

    def _unsensed(self, k: int) -> Fixed:
        """A state at the first step. A current is taken to hold the output where it is."""
        converter = self._converter
        if converter.circuit is None:
            return affine([], converter.start_up[k], self.formats[k])
        rest = converter.dynamics.state
        idle = converter.start_up
        slope = (rest[k] - idle[k]) / (rest[-1] - idle[-1])
        return affine(
            [(slope, self.samples[converter.output])], idle[k] - slope * idle[-1], self.formats[k]
        )

    @property
    def _load_format(self) -> Format:
        _, low, high = self._converter.tracked.listed()["i_extra"]
        span = float(self._converter.states.half_range[:-1].sum() + high - low)
        return Format(span / (2 * REACH))

    def _disturbance_cells(self) -> dict[str, Fixed]:
        converter, builder, cells = self._converter, self._builder, {}
        if self._design.load:
            form = self._load_format
            remark = "load current beyond the nominal resistor's"
            cells["i_extra"] = builder.cell("i_extra", form, -2 * REACH, 2 * REACH - 1, 0, remark)
        for k in range(self._design.directions.shape[1]):
            name, remark = f"{converter.inputs.names[k]}_error", "what the model lacks, as an input"
            form, low, high = Format(converter.inputs.half_range[k] / 2**17), -(2**16), 2**16 - 1
            if (envelope := Envelope.of(converter)) and not converter.spec.sensing.current_sensor:
                low = max(form.nearest(-envelope.duty_to_follow), low)
                if converter.has_diode:  # a light load must not pass for a high input
                    high = min(-low, high)
            cells[name] = builder.cell(name, form, low, high, 0, remark)
        return cells
