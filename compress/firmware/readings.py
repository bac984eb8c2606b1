"""The step's inputs: ADC codes, and the reference."""

from dataclasses import dataclass

from compress.arithmetic import Builder, Fixed, Format, any_of, apply
from compress.integer_law import INT32_MAX
from compress.program import Expression, Name
from data_gen.truth import Truth
from plant.signals import Port
from plant.simulator import sampling_bias
from plant.tracking import is_reference

SATURATED, FALLBACK = 1, 2
"""The bits of the step's status."""


@dataclass(frozen=True)
class Readings:
    port: Port
    signals: dict[str, Fixed]
    saturated: Expression
    """1 if an input was out of range, or a sensor read the end of its scale beyond the limits."""


def read_inputs(builder: Builder, truth: Truth) -> Readings:
    converter = truth.converter
    count, names = len(converter.states), converter.states.names
    channels = converter.adc.signals
    sensors = [*(channels[k] for k in converter.sensed), *channels[count:]]
    commands = [signal for signal in truth.codes.signals if is_reference(signal.name)]
    bias = dict(zip(names, sampling_bias(converter), strict=True))
    ranges = {"i_out": [0.0, 0.0]} | truth.teacher.parameters.ranges()

    builder.heading("Keep each input to its range.")
    signals, beyond = {}, []
    for k, signal in enumerate(sensors + commands):
        raw, form = Name(f"in[{k}]", -INT32_MAX - 1, INT32_MAX), Format.of(signal)
        lowest, highest = sorted(form.nearest(end) for end in ranges[signal.name])
        low, high = (lowest, highest) if signal in commands else (signal.min, signal.max)
        # The formats take off what ripple adds to a sample, so that each stands for the mean.
        unbiased = Format(form.scale, form.offset - bias.get(signal.name, 0))
        code = Fixed(raw, unbiased).clamped(low, high)
        signals[signal.name] = builder.let(f"{signal.name}_code", code)
        beyond += [
            apply("less", raw, low + (low < lowest)),
            apply("less", high - (high > highest), raw),
        ]
    saturated = builder.name("saturated", any_of(beyond))
    return Readings(Port((*sensors, *commands)), signals, saturated)
