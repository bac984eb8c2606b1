"""The step's inputs: ADC codes, and the reference."""

from dataclasses import dataclass, field

import numpy as np

from compress.integer_law import INT32_MAX
from data_gen.teacher import parameter_codes
from firmware.fast.prediction import REACH, state_formats
from firmware.ir.arithmetic import NEVER, Builder, Fixed, Format, affine, any_of, apply, known
from firmware.ir.program import Expression, Name, Sum
from firmware.status import FALLBACK as FALLBACK
from firmware.status import SATURATED as SATURATED
from plant.converter import Converter
from plant.envelope import Envelope
from plant.models.tracking import is_reference
from plant.signals import Port, Signals
from plant.simulation.simulator import bias_slope, sampling_bias

QUIET_CODES = 4
"""A reading within this many codes of a value, besides its noise, may be that value."""

_BLIND = 0.01
"""An output under this share of the reference reads as nothing."""

_NOTICEABLE_BIAS = 0.01


@dataclass(frozen=True)
class Readings:
    port: Port
    signals: dict[str, Fixed]
    saturated: Expression
    """1 if an input was out of range, or a sensor read the end of its scale beyond the limits."""
    samples: dict[int, Fixed] = field(default_factory=dict)
    """The sensed states, with what ripple adds to them taken off."""
    blind: Expression = NEVER
    """1 if a circuit's output reads as nothing. It is empty or shorted, or its sensor is lost."""
    reference: Fixed = field(default_factory=lambda: known(0))
    """The earliest sample of the reference."""
    lags: dict[int, Fixed] = field(default_factory=dict)
    """Cells for what each filtered current's reading lacks. The balance observer stores them."""

    def raw(self, name: str) -> Fixed:
        """A signal as its sensor gives it."""
        encoding = self.port.signals[self.port.names.index(name)]
        return Fixed(self.signals[name].value, Format.of(encoding))

    def move(self, builder: Builder, name: str) -> Expression:
        """By how many codes a signal has risen since the last sample. Ask once for each."""
        code = self.signals[name].value
        before = builder.counter(f"{name}_last", code.high, "its code at the last sample")
        builder.store(before, code)
        return Sum(((1, code), (-1, before.value)))


def step_inputs(converter: Converter, parameters: Signals) -> Port:
    """The sensors, and then the samples of the reference among the law's `parameters`."""
    channels, codes = converter.adc.signals, parameter_codes(converter, parameters)
    sensors = *(channels[k] for k in converter.sensed), *channels[len(converter.states) :]
    return Port((*sensors, *(x for x in codes.signals if is_reference(x.name))))


def read_inputs(
    builder: Builder, converter: Converter, parameters: Signals, duty: Fixed | None = None
) -> Readings:
    """`duty` is the one that acts now, if the output's ripple is to be taken off by it."""
    count, names = len(converter.states), converter.states.names
    channels, port = converter.adc.signals, step_inputs(converter, parameters)
    commands = [signal for signal in port.signals if is_reference(signal.name)]
    bias = dict(zip(names, sampling_bias(converter), strict=True))
    ranges = {"i_out": [0.0, 0.0]} | parameters.ranges()

    builder.heading("Keep each input to its range.")
    signals, beyond = {}, []
    for k, signal in enumerate(port.signals):
        raw, form = Name(f"in[{k}]", -INT32_MAX - 1, INT32_MAX), Format.of(signal)
        lowest, highest = sorted(form.nearest(end) for end in ranges[signal.name])
        low, high = (lowest, highest) if signal in commands else (signal.min, signal.max)
        # The formats take off what ripple adds to a sample, so that each stands for the mean.
        unbiased = Format(form.scale, form.offset - bias.get(signal.name, 0))
        code = Fixed(raw, unbiased).clamped(low, high)
        signals[signal.name] = builder.let(f"{signal.name}_code", code)
        kept = signals[signal.name].value  # which saves keeping the raw code, where it will do
        beyond += [
            apply("less", kept, low + 1) if low < lowest else apply("less", raw, low),
            apply("less", high - 1, kept) if high > highest else apply("less", high, raw),
        ]
    saturated = builder.name("saturated", any_of(beyond))
    blind: Expression = NEVER
    if envelope := Envelope.of(converter):
        output = Fixed(signals[names[-1]].value, Format.of(channels[count - 1]))
        blind = builder.name("blind", output.past(blind_level(envelope), -envelope.sign))
    samples, lags = _samples(builder, converter, signals, duty), {}
    for k, sample in samples.items():
        if (stale := converter.timing.staleness(k)) and k < count - 1 and converter.kind.modulated:
            lags[k], samples[k] = _made_up(builder, names[k], sample)
        elif stale:
            samples[k] = _freshened(builder, names[k], sample, stale)
    return Readings(
        port,
        signals,
        saturated,
        samples,
        blind,
        signals[commands[0].name] if commands else known(converter.reference),
        lags,
    )


def quiet(converter: Converter, name: str) -> float:
    """How far a healthy sensor's reading may be from its signal."""
    signal = converter.adc.signals[converter.adc.names.index(name)]
    return abs(signal.scale) * (QUIET_CODES + 4 * converter.spec.sensing.noise)


def blind_level(envelope: Envelope) -> float:
    """The output under which its reading is as good as nothing, or as the sensor can read."""
    converter = envelope.converter
    signal, smallest = converter.adc.signals[converter.output], min(map(abs, envelope.references))
    ends = envelope.sign * (signal.offset + signal.scale * np.array([signal.min, signal.max]))
    level = max(ends.min(), 0) + max(_BLIND * smallest, quiet(converter, signal.name))
    return float(envelope.sign * level)


def _samples(
    builder: Builder, converter: Converter, signals: dict[str, Fixed], duty: Fixed | None
) -> dict[int, Fixed]:
    builder.heading("Take the samples as deviations from the equilibrium.")
    names, formats = converter.states.names, state_formats(converter)
    envelope = Envelope.of(converter)
    as_they_are = not converter.kind.averaged or duty is None
    bias, samples = sampling_bias(converter), {}
    for k in converter.sensed:
        terms, offset = [(1.0, signals[names[k]])], 0.0
        if duty and not as_they_are and k == converter.output:
            # The ripple bends with the duty, so each side of the equilibrium has its own slope.
            ends = sorted(converter.ranges.get("reference", ()), key=abs)
            for end, reach in zip(ends, (-1, 1), strict=False):
                slope = bias_slope(converter, (converter.reference, end))
                away = Fixed(duty.value, Format(duty.format.scale)).limited(0, reach)
                terms.append((-slope, away))
        elif (
            envelope
            and not as_they_are
            and abs(bias[k]) > _NOTICEABLE_BIAS * converter.states.high[k]
        ):
            # A current's ripple fades with the duty, and is gone in a short.
            half = (converter.reference - envelope.idle) / 2
            risen = affine([(1 / half, signals[names[-1]])], -envelope.idle / half, Format(2.0**-8))
            terms.append((-bias[k], builder.let("rippling", risen.limited(0, 1))))
            offset = bias[k]
        samples[k] = builder.let(f"{names[k]}_sample", affine(terms, offset, formats[k]))
    return samples


def _made_up(builder: Builder, name: str, sample: Fixed) -> tuple[Fixed, Fixed]:
    """A cell for what a filter hides of a current, and the sample with that added.

    It is to come from the model. The reading's own slope would make the current's guard oscillate.
    """
    form, remark = Format(sample.format.scale), "what its filter hides of its last moves"
    cell = builder.cell(f"{name}_lag", form, -REACH, REACH, 0, remark)
    whole = affine([(1, sample), (1, cell)], 0, sample.format)
    return cell, builder.let(f"{name}_fresh", whole.clamped(sample.value.low, sample.value.high))


def _freshened(builder: Builder, name: str, sample: Fixed, stale: float) -> Fixed:
    """A filtered reading, carried along its slope by the samples that it lags."""
    ends, remark = (sample.value.low, sample.value.high), "its last sample, which a filter delays"
    cell = builder.cell(f"{name}_filtered", sample.format, *ends, 0, remark, lasting=True)
    builder.store(cell, sample.value)
    before = builder.let(f"{name}_earlier", sample.unless(builder.running.value, cell))
    fresh = affine([(1 + stale, sample), (-stale, before)], 0, sample.format)
    return builder.let(f"{name}_fresh", fresh.clamped(*ends))
