"""The `blend` and `kalman` estimators of a state-space plant, and their look over the delay."""

from collections.abc import Sequence

import numpy as np

from data_gen.mpc import MpcProblem
from data_gen.tuning.estimator import design_estimator
from data_gen.tuning.rejection import rejection_gain
from firmware.fast.readings import Readings
from firmware.ir.arithmetic import Fixed, Format, affine
from firmware.ir.expressions import Expression, not_
from firmware.ir.linear import Linear, dot
from firmware.ir.task_builder import TaskBuilder
from plant.converter import Converter

_REACH = 2**15
"""A state has this many steps over its ADC's range, so that small increments are not lost."""

_FINE = 2**19
"""An error in a state's equation has this many steps over the fastest that the state can move."""


def exactly(value: Linear, form: Format) -> Fixed:
    """Such a plant has no budget of instructions, so no weight is coarsened."""
    return affine(((gain, x) for x, gain in value.terms.items()), value.offset, form)


class Observer:
    """Call `estimate` before the law, and `predict` after the write."""

    def __init__(
        self, builder: TaskBuilder, converter: Converter, problem: MpcProblem, law: np.ndarray
    ) -> None:
        """`law` is the scaled law near rest."""
        self._builder, self._converter, model = builder, converter, converter.dynamics
        self._design = design = design_estimator(converter, problem.loop_rate)
        self._effects, self._lacking = model.b @ design.directions, design.directions
        """How each error moves the states, and what it stands for as an input."""
        self._states, self._acting, self._errors = [], [], []
        for signal, rest in zip(converter.adc.signals, model.state, strict=False):
            form = Format(abs(signal.scale) * (signal.max + 1) / _REACH, float(rest), signal.unit)
            span = -_REACH, _REACH - 1
            self._states.append(builder.cell(signal.name, form, span, "at the next sample"))
        for k, (name, unit) in enumerate(
            zip(converter.inputs.names, converter.inputs.units, strict=True)
        ):
            half, span = converter.inputs.half_range[k], (-2 * _REACH, 2 * _REACH - 1)
            form = Format(half / 2**14, float(model.input[k]), unit)
            idle = int(form.nearest(converter.idle_input[k]))
            self._acting.append(builder.cell(f"{name}_acting", form, span, "until the next", idle))
            if k < design.directions.shape[1] and not design.on_states:
                form, remark = Format(half / 2**17, 0.0, unit), "what the model lacks, as an input"
                self._errors.append(builder.cell(f"{name}_error", form, span, remark))
        if design.on_states:
            self._effects = np.eye(len(model.a))
            self._lacking = -rejection_gain(converter, converter.regulation, problem, law)
            motion = np.hstack([model.a - model.discrete * self._effects, model.b])
            fastest = np.abs(motion) @ (converter.states + converter.inputs).half_range
            for name, size in zip(converter.states.names, fastest, strict=True):
                form, span = Format(float(size) / _FINE), (-_FINE // 2, _FINE // 2 - 1)
                remark = "what the model lacks in its equation"
                self._errors.append(builder.cell(f"{name}_error", form, span, remark))

    def estimate(self, readings: Readings, running: Expression) -> tuple[list[Fixed], list[Linear]]:
        """The states when the new inputs will act, and what the model lacks of each input."""
        builder, converter, names = self._builder, self._converter, self._converter.states.names
        builder.heading("Compare the samples with their prediction. The first step has none.")
        expected, misses = [], []
        for k, (name, cell) in enumerate(zip(names, self._states, strict=True)):
            first = Linear.of(readings[name] if name in readings else converter.start_up[k])
            first_ = builder.let(f"{name}_sample", exactly(first, cell.format))
            expected.append(builder.let(f"{name}_expected", cell.unless(not_(running), first_)))
            if name in readings:
                miss = exactly(Linear.of(first_) - expected[k], cell.format.change)
                misses.append(builder.let(f"{name}_miss", miss))
        builder.heading("Correct the prediction.")
        pairs = zip([*expected, *self._errors], self._design.gain, strict=True)
        now = [exactly(dot(row, misses) + x, x.format) for x, row in pairs]
        states = [builder.let(f"{name}_now", x) for name, x in zip(names, now, strict=False)]
        errors = [
            builder.let("error_now", x.clamped(cell.value.low, cell.value.high))
            for x, cell in zip(now[len(names) :], self._errors, strict=True)
        ]
        builder.heading("Look ahead over the delay, while the previous inputs still act.")
        moved = self._moved(states, self._acting, errors, readings, converter.timing.delay)
        ahead = [builder.let(f"{name}_ahead", x) for name, x in zip(names, moved, strict=True)]
        self._ahead = [
            builder.carry(x, y, "when they act") for x, y in zip(names, ahead, strict=True)
        ]
        self._carried = [builder.carry("error", x, "what the model lacks") for x in errors]
        return ahead, [dot(row, errors) for row in self._lacking]

    def predict(self, applied: Sequence[Fixed], readings: Readings) -> None:
        builder, timing = self._builder, self._converter.timing
        builder.heading("Predict the next sample.")
        for cell, value in zip(
            [*self._acting, *self._errors], [*applied, *self._carried], strict=False
        ):
            builder.store(cell, exactly(Linear.of(value), cell.format))
        time = timing.period - timing.delay
        moved = self._moved(self._ahead, self._acting, self._carried, readings, time)
        for cell, state in zip(self._states, moved, strict=True):
            builder.store(cell, state)

    def _moved(
        self,
        states: Sequence[Fixed],
        inputs: Sequence[Fixed],
        errors: Sequence[Fixed],
        readings: Readings,
        time: float,
    ) -> list[Fixed]:
        regulation, count = self._converter.regulation, len(states)
        effects = np.hstack([regulation.steady.effects, self._effects])
        nominal = np.pad(regulation.nominal_disturbances, (0, len(errors)))
        model = self._converter.dynamics.with_constants(effects, nominal).sampled(time)
        known = [*states, *(readings[name] for name in regulation.disturbances.names), *errors]
        offsets = model.state - model.a @ model.state - model.b @ model.input
        rows = zip(model.a[:count], model.b[:count], offsets[:count], self._states, strict=True)
        return [exactly(dot(a, known) + dot(b, inputs) + c, x.format) for a, b, c, x in rows]
