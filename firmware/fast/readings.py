"""The step's inputs: their order, and each as a code that is kept to its range."""

from dataclasses import dataclass

import numpy as np

from compress.integer_law import INT32_MAX
from data_gen.teacher import parameter_codes
from firmware.ir.arithmetic import Fixed, Format, known
from firmware.ir.constants import Setting
from firmware.ir.expressions import Expression, Name, any_of, apply
from firmware.ir.task_builder import TaskBuilder
from plant.converter import Converter
from plant.signals import Port, Signals


@dataclass(frozen=True)
class Readings:
    """Each code means what its sensor gives, ripple and all."""

    codes: dict[str, Fixed]
    reference: Fixed
    """Its earliest sample."""

    def __getitem__(self, name: str) -> Fixed:
        return self.codes[name]

    def __contains__(self, name: str) -> bool:
        return name in self.codes


def step_inputs(converter: Converter, parameters: Signals) -> Port:
    """The sensors, and then the samples of the reference among the law's `parameters`."""
    channels, codes = converter.adc.signals, parameter_codes(converter, parameters)
    sensors = *(channels[k] for k in converter.sensed), *channels[len(converter.states) :]
    return Port((*sensors, *(x for x in codes.signals if converter.spec.is_reference(x.name))))


def read_inputs(
    builder: TaskBuilder, converter: Converter, parameters: Signals
) -> tuple[Readings, Readings, Expression]:
    """For `respond`, and the same for `update`. The last result is the status bit `SATURATED`.

    That is 1 if a sensor reads an end of its scale beyond the limits, or a reference is out of
    range.
    """
    ranges, now, beyond = {"i_out": [0.0, 0.0]} | parameters.ranges(), {}, []
    builder.heading("Keep each input to its range.")
    later, is_reference = {}, converter.spec.is_reference
    for k, signal in enumerate(step_inputs(converter, parameters).signals):
        name, form = signal.name, Format.of(signal)
        raw = Fixed(Name(f"in[{k}]", -INT32_MAX - 1, INT32_MAX), form)
        ends = (
            Setting(end, f"{name}_{x}") for end, x in zip(ranges[name], ("min", "max"), strict=True)
        )
        lowest, highest = sorted(map(form.nearest, ends))
        low, high = (lowest, highest) if is_reference(name) else (signal.min, signal.max)
        if is_reference(name):
            given = builder.carry(f"{name}_given", raw, "as it was given")
            now[name] = builder.let(name, raw.clamped(low, high))
            later[name] = builder.carry(name, now[name], "within its range")
            beyond += [apply("less", given.value, low), apply("less", high, given.value)]
        else:
            now[name] = builder.let(f"{name}_code", raw.clamped(low, high))
            later[name] = builder.carry(f"{name}_code", now[name], "as it was read")
            beyond += [apply("less", later[name].value, low + 1)] * (low < lowest)
            beyond += [apply("less", high - 1, later[name].value)] * (high > highest)
    first = next(filter(is_reference, now), "")
    both = (Readings(x, x.get(first) or known(converter.reference)) for x in (now, later))
    return next(both), next(both), any_of(beyond)


def codes_at_rest(converter: Converter, port: Port) -> np.ndarray:
    """Those at the nominal equilibrium, for a circuit's controller or law that reads `port`."""
    circuit, rest = converter.power_stage, converter.states.named(converter.dynamics.state)
    rest |= {"v_in": circuit.v_in, "i_out": converter.reference / circuit.load}
    rest |= {"i_extra": 0.0} | {
        f"last_{k}": x for k, x in converter.inputs.named(converter.dynamics.input).items()
    }
    return port.codes(np.array([rest.get(name, converter.reference) for name in port.names]))
