"""Moving the states along a linear model, in integers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from firmware.ir.arithmetic import Builder, Fixed, Format, affine, product
from plant.converter import Converter
from plant.kinds.sampled_data import SampledData
from plant.models.linear import LinearModel

REACH = 2**15
"""A state has this many steps over its ADC's range, so that small increments are not lost."""

Terms = list[tuple[float, Fixed]]


def state_formats(converter: Converter) -> list[Format]:
    """Deviations from the equilibrium."""
    return [
        Format(abs(signal.scale) * (signal.max + 1) / REACH, float(rest))
        for signal, rest in zip(converter.adc.signals, converter.dynamics.state, strict=False)
    ]


def changes(
    builder: Builder,
    converter: Converter,
    model: LinearModel,
    given: Sequence[Fixed],
    inputs: Sequence[Terms],
    duration: float,
) -> list[tuple[Terms, float]]:
    """By how much each state moves in `duration`, as the terms and the offset for `affine`.

    `given` are the model's states and constants. Each of `inputs` is a sum of terms.
    """
    model, count = model.sampled(duration), len(converter.states)
    squares: list[Terms] = [[] for _ in range(count)]
    if duration and converter.kind.sampled_data:
        slope, curvature = SampledData(converter).quadratic().T
        earlier = np.pad(slope[:, None] - converter.model.b, ((0, len(model.a) - count), (0, 0)))
        model, duty = replace(model, b=model.b + earlier), inputs[0][0][1]
        excess = Fixed(duty.value, Format(duty.format.scale)).limited(-1, 1)
        excess = builder.let("duty_excess", excess)
        squared = builder.let("duty_squared", product(excess, excess))
        squares = [[(gain, squared)] for gain in curvature]
    rows = following(replace(model, a=model.a - np.eye(len(model.a))), given, inputs)
    return [
        ([*terms, *more], offset - rest)
        for (terms, offset), more, rest in zip(rows, squares, model.state, strict=False)
    ]


def following(
    model: LinearModel, given: Sequence[Fixed], inputs: Sequence[Terms]
) -> list[tuple[Terms, float]]:
    """Each state after one step of a discrete model, as the terms and the offset for `affine`."""
    found = []
    for a, b, rest in zip(model.a, model.b, model.state, strict=True):
        terms = [*zip(a, given, strict=True)]
        for gain, parts in zip(b, inputs, strict=True):
            terms += [(gain * share, part) for share, part in parts]
        found.append((terms, rest - a @ model.state - b @ model.input))
    return found


def moved(
    converter: Converter, states: Sequence[Fixed], by: Sequence[tuple[Terms, float]]
) -> list[Fixed]:
    """The states after their `changes`. Behind a diode, the current stops at zero."""
    result = []
    for state, (terms, offset) in zip(states, by, strict=False):
        own = sum(gain for gain, term in terms if term is state)
        others = [(gain, term) for gain, term in terms if term is not state]
        result.append(affine([(1 + own, state), *others], offset, state.format))
    if converter.has_diode:
        current = result[0]
        result[0] = replace(current, value=current.limited(0, 1e9).value)
    return result
