"""A spec turned into a converter: its circuit, limits, linear model and ADC codes."""

from dataclasses import dataclass

import numpy as np

from conf.errors import InputError
from conf.quantities import format_quantity
from conf.schema import quantity
from conf.spec import Spec
from plant.averaging import current_ripple, linearise
from plant.circuit import Circuit
from plant.limits import read_limits, require_inside
from plant.linear import LinearModel
from plant.sensing import adc_port, complete_sensing
from plant.signals import Port, Signals
from plant.topologies import circuit_type


@dataclass(frozen=True, eq=False)
class Converter:
    """`spec` has the plant's settings filled in and in SI units. `dynamics` is continuous."""

    spec: Spec
    circuit: Circuit
    states: Signals
    inputs: Signals
    dynamics: LinearModel
    adc: Port
    period: float

    @property
    def model(self) -> LinearModel:
        """The nominal model from one sample to the next."""
        return self.dynamics.sampled(self.period)

    @property
    def start_up(self) -> np.ndarray:
        """The state when the controller is first enabled: at rest, or as near as limits allow."""
        return np.clip(0.0, self.states.low, self.states.high)

    def warnings(self) -> list[str]:
        """Reasons to doubt that the averaged model describes this circuit."""
        found = []
        ripple = current_ripple(self.circuit, self.dynamics, self.spec.switching_frequency)
        current = self.dynamics.state[0]
        if self.circuit.has_diode and current < ripple / 2:
            lightest = format_quantity(self.circuit.load * current / (ripple / 2), "ohm", 3)
            found.append(
                f"the inductor's {format_quantity(current, 'A', 3)} is under half its ripple of "
                f"{format_quantity(ripple, 'A', 3)}: with a load above about {lightest} the "
                "converter leaves continuous conduction, which the model assumes"
            )
        resonance = np.abs(np.linalg.eigvals(self.dynamics.a).imag).max() / (2 * np.pi)
        if resonance * self.period > 1 / 8:
            found.append(
                f"the circuit resonates at {format_quantity(resonance, 'Hz', 3)}, which is sampled "
                f"only {1 / (resonance * self.period):.1f} times a cycle: the model may miss what "
                "happens between samples"
            )
        return found


def build_converter(spec: Spec) -> Converter:
    """Check the spec's physics and derive the converter's models."""
    circuit = circuit_type(spec.topology).parse(spec.circuit, "circuit")
    reference = quantity(spec.reference, list(circuit.states.values())[-1], "reference")
    dynamics = linearise(circuit, reference)
    states, inputs = read_limits(spec.limits, circuit, reference)
    require_inside(states, dynamics.state)
    require_inside(inputs, dynamics.input)
    sample_rate = _sample_rate(spec)
    sensing = complete_sensing(spec.sensing, spec.target, states)
    completed = spec.replace(
        circuit=circuit.model_dump(),
        reference=reference,
        sample_rate=sample_rate,
        sensing=sensing,
        limits={
            name: [float(low), float(high)]
            for signals in (states, inputs)
            for name, low, high in zip(signals.names, signals.low, signals.high, strict=True)
        },
    )
    adc = adc_port(sensing, states)
    return Converter(completed, circuit, states, inputs, dynamics, adc, 1 / sample_rate)


def _sample_rate(spec: Spec) -> float:
    switching = spec.switching_frequency
    periods = switching / (spec.sample_rate or switching)
    whole = max(round(periods), 1)
    if abs(periods - whole) > 2e-3 * whole:
        raise InputError(
            "sample_rate",
            f"a sample must last a whole number of switching periods, not {periods:.3g}",
            f"The nearest rate is {format_quantity(switching / whole, 'Hz')}.",
        )
    return switching / whole
