"""The estimator and the delay compensation, in integers."""

from dataclasses import replace

import numpy as np

from compress.arithmetic import Builder, Fixed, Format, affine, apply, product
from compress.firmware.readings import Readings
from data_gen.truth import Truth
from plant.estimator import design_estimator
from plant.sampled_data import SampledData
from plant.simulator import bias_slope

_BITS = 15
"""A state has this many bits over its ADC's range, so that small increments are not lost."""

_REACH = 2**_BITS


class Observer:
    """Call `estimate` before the law, and `predict` once the new inputs are known."""

    def __init__(self, builder: Builder, truth: Truth, readings: Readings) -> None:
        self._builder, self._readings, self._converter = builder, readings, truth.converter
        converter = truth.converter
        self._design = design_estimator(converter, truth.teacher.loop_rate)
        self.formats = [
            Format(abs(signal.scale) * (signal.max + 1) / _REACH, float(rest))
            for signal, rest in zip(converter.adc.signals, converter.dynamics.state, strict=False)
        ]
        self._predictions = []
        for name, form in zip(converter.states.names, self.formats, strict=True):
            remark = f"{name} at the next sample, about its equilibrium"
            cell = builder.cell(f"{name}_predicted", form, -_REACH, _REACH - 1, 0, remark)
            self._predictions.append(cell)
        self.constants = {
            name: readings.signals[name] for name in converter.tracked.only("v_in").names
        }
        self.samples: dict[int, Fixed] = {}
        """The sensed states, with what ripple adds to them taken off."""
        self.disturbances: list[list[tuple[float, Fixed]]] = [[] for _ in converter.inputs.names]
        """For each input, terms whose sum the plant behaves as if it were added to that input."""

    def estimate(self, acting: list[Fixed]) -> list[Fixed]:
        """The states when the new inputs will take over from those `acting` now."""
        converter, firmware = self._converter, self._converter.spec.firmware
        self._take_samples(acting[0])
        trusting = firmware.estimator == "blend" and firmware.blend == 1
        states = list(self.samples.values()) if trusting else self._correct()
        self._builder.heading("Look ahead over the delay, while the previous duty still acts.")
        ahead = self._advance(states, acting, converter.timing.delay)
        return [
            self._builder.let(f"{name}_ahead", x)
            for name, x in zip(converter.states.names, ahead, strict=True)
        ]

    def _take_samples(self, duty: Fixed) -> None:
        builder, converter, signals = self._builder, self._converter, self._readings.signals
        builder.heading("Take the samples as deviations from the equilibrium.")
        # The sampled-data teacher wants the samples as they are.
        slope = 0.0 if converter.spec.one_step else bias_slope(converter)
        for k in converter.sensed:
            name, gain = converter.states.names[k], slope * (k == converter.output)
            terms = [(1, signals[name]), (-gain, duty)]
            sample = affine(terms, gain * duty.format.offset, self.formats[k])
            self.samples[k] = builder.let(f"{name}_sample", sample)
        if "i_out" in signals and converter.circuit:
            terms = [(1, signals["i_out"]), (-1 / converter.circuit.load, signals["v_out"])]
            self.constants["i_extra"] = builder.let("i_extra", affine(terms, 0, self._load_format))

    def _correct(self) -> list[Fixed]:
        builder, converter, gain = self._builder, self._converter, self._design.gain
        names = converter.states.names
        builder.heading("Compare the samples with their prediction. The first step has none.")
        running = builder.running
        expected, surprises = [], []
        for k, (name, form) in enumerate(zip(names, self.formats, strict=True)):
            unsensed = form.nearest(converter.start_up[k])
            first = self.samples[k].value if k in self.samples else unsensed
            chosen = apply("choose", running.value, self._predictions[k].value, first)
            expected.append(builder.let(f"{name}_expected", Fixed(chosen, form)))
            if k in self.samples:
                surprise = affine([(1, self.samples[k]), (-1, expected[k])], 0, Format(form.scale))
                surprises.append(builder.let(f"{name}_surprise", surprise))

        def corrected(before: Fixed, row: int) -> Fixed:
            return affine([(1, before), *zip(gain[row], surprises, strict=True)], 0, before.format)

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
        return states

    def predict(self, ahead: list[Fixed], applied: list[Fixed]) -> None:
        """Store the states at the next sample."""
        timing = self._converter.timing
        self._builder.heading("Predict the next sample.")
        following = self._advance(ahead, applied, timing.period - timing.delay)
        for cell, state in zip(self._predictions, following, strict=True):
            self._builder.store(cell, state.value)

    @property
    def _load_format(self) -> Format:
        _, low, high = self._converter.tracked.listed()["i_extra"]
        span = float(self._converter.states.half_range[:-1].sum() + high - low)
        return Format(span / (2 * _REACH))

    def _disturbance_cells(self) -> dict[str, Fixed]:
        converter, builder, cells = self._converter, self._builder, {}
        if self._design.load:
            form = self._load_format
            remark = "load current beyond the nominal resistor's"
            cells["i_extra"] = builder.cell("i_extra", form, -2 * _REACH, 2 * _REACH - 1, 0, remark)
        for k in range(self._design.directions.shape[1]):
            name, remark = f"{converter.inputs.names[k]}_error", "what the model lacks, as an input"
            form = Format(converter.inputs.half_range[k] / 2**17)
            cells[name] = builder.cell(name, form, -(2**16), 2**16 - 1, 0, remark)
        return cells

    def _advance(self, states: list[Fixed], inputs: list[Fixed], duration: float) -> list[Fixed]:
        converter = self._converter
        model = converter.tracked_dynamics.sampled(duration)
        known = dict(zip(converter.states.names, states, strict=True)) | self.constants
        names = (converter.states + converter.tracked).names
        advanced, squares = [], []
        if converter.spec.one_step and duration:  # a pulse acts more the earlier it ends
            slope, curvature = SampledData(converter).quadratic().T
            model = replace(model, b=np.append(slope, 0 * model.b[2:])[:, None])
            deviation = Fixed(inputs[0].value, Format(inputs[0].format.scale)).limited(-1, 1)
            deviation = self._builder.let("duty_excess", deviation)
            squared = self._builder.let("duty_squared", product(deviation, deviation))
            squares = [(curvature, squared)]
        for row, form in enumerate(self.formats):
            terms = [(model.a[row, k], known[key]) for k, key in enumerate(names) if key in known]
            terms += zip(model.b[row], inputs, strict=True)
            terms += [(gains[row], square) for gains, square in squares]
            for gain, parts in zip(model.b[row], self.disturbances, strict=True):
                terms += [(gain * share, part) for share, part in parts]
            offset = model.state[row] - model.a[row] @ model.state - model.b[row] @ model.input
            advanced.append(affine(terms, offset, form))
        if converter.has_diode:
            current = advanced[0]
            advanced[0] = replace(
                current, value=apply("max", current.value, current.format.nearest(0))
            )
        return advanced
