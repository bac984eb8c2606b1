"""The switched circuit's small-signal model from one sample to the next, over the envelope."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from conf.errors import InputError
from conf.quantities import format_quantity
from plant.averaging import current_ripple, linearise
from plant.circuit import Circuit
from plant.converter import Converter
from plant.envelope import OPEN_CIRCUIT, Envelope
from plant.feedback import System
from plant.simulator import SwitchingSimulator
from plant.tolerances import Factors, describe_parts

_COUNTS = 2**14

_CONDUCTING = 2.0
"""Behind a diode, the lightest load keeps this many times the current at which it runs dry."""

_LIGHT = 0.1
"""The lightest load, as a share of the heaviest, for a current that must not reverse."""


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """A circuit in continuous conduction, with its output on `reference`.

    `system` is exact for small signals: a duty acts through the edges that it moves. Its inputs are
    the duties, `v_in` and a load current. Its outputs are the `sensor_names`, and last the output's
    mean over the sample. `readings` are the sensors' values at rest.
    """

    circuit: Circuit
    reference: float
    factors: Factors
    duties: np.ndarray
    states: np.ndarray
    readings: np.ndarray
    system: System

    @classmethod
    def of(
        cls,
        converter: Converter,
        circuit: Circuit,
        reference: float,
        factors: Mapping[str, float] = {},
    ) -> "OperatingPoint":
        """With the parts at `factors` times their values in `circuit`."""
        real = circuit.varied(factors)
        model, sample = linearise(real, reference), _Sample(converter, real, reference)
        n, m = len(model.state), len(model.input)
        duties = np.rint(model.input * _COUNTS) / _COUNTS
        rest = np.concatenate([sample.stored, duties, duties, [real.v_in, 0]])
        sizes = [converter.states.half_range / 100, np.full(2 * m, 2 / _COUNTS)]
        steps = np.concatenate([*sizes, [real.v_in / 100, converter.states.high[0] / 1e4]])

        def slopes(columns: slice) -> np.ndarray:
            nudges, before = np.diag(steps)[columns], sample(rest)
            return np.column_stack([sample(rest + x) - before for x in nudges]) / steps[columns]

        # A sample is affine in its start, so one Newton step finds the periodic state.
        drift = sample(rest)[:n] - rest[:n]
        rest[:n] += np.linalg.lstsq(np.eye(n) - slopes(slice(n))[:n], drift, 1e-9)[0]
        stored, read, acting, new, (v_in, load) = np.split(
            np.eye(2 * (n + m + 1)), np.cumsum([n, n, m, m])
        )
        moved = slopes(slice(None)) @ np.vstack([stored, acting, new, v_in, load])
        outputs = np.vstack([read, v_in, read[-1] / real.load + load, moved[-1]])
        system = System.of(np.vstack([moved[:-1], new]), outputs, converter.timing.period)
        samples = sample(rest)[n:-1]
        readings = np.append(samples, [real.v_in, samples[-1] / real.load])
        return cls(circuit, reference, dict(factors), duties, model.state, readings, system)

    def varied(self, converter: Converter, factors: Factors) -> "OperatingPoint":
        return self.of(converter, self.circuit, self.reference, factors)

    @property
    def where(self) -> str:
        circuit, parts = self.circuit, describe_parts(self.factors)
        source, output = (format_quantity(x, "V", 3) for x in (circuit.v_in, self.reference))
        load = format_quantity(abs(self.reference) / circuit.load, "A", 2)
        load = "no load" if circuit.load >= OPEN_CIRCUIT else load
        return f"{source} to {output} at {load}{parts and ', '}{parts}"


def sensor_names(converter: Converter) -> tuple[str, ...]:
    """Whatever a controller may read."""
    return *converter.states.names, "v_in", "i_out"


def sensor_noise(converter: Converter) -> np.ndarray:
    """The RMS error of each of those, by noise and rounding. It is 0 for one that is not read."""
    sensing, codes = converter.spec.sensing, {x.name: x.scale for x in converter.adc.signals}
    spread = np.hypot(sensing.noise * min(1.25 / np.sqrt(sensing.median), 1), np.sqrt(1 / 12))
    return spread * np.abs([codes.get(name, 0) for name in sensor_names(converter)])


def operating_points(envelope: Envelope) -> list[OperatingPoint]:
    """The nominal point, then the envelope's corners; as far as they conduct continuously."""
    converter, circuit, references = envelope.converter, envelope.circuit, envelope.references
    places = [(circuit.v_in, converter.reference, circuit.load)]
    for v_in, reference in product(envelope.v_in, references[1:] or references):
        lightest = lightest_load(envelope, v_in, reference)
        places += [(v_in, reference, load) for load in (envelope.heaviest, lightest)]
    found = []
    for v_in, reference, load in dict.fromkeys(places):
        there = circuit.replace(v_in=v_in, load=load)
        if conducts(converter, there, reference):
            found.append(OperatingPoint.of(converter, there, reference))
    return found


def with_parts_off(
    converter: Converter, point: OperatingPoint, corners: list[Factors]
) -> list[OperatingPoint]:
    """The point at each corner of the parts at which the circuit can hold its reference."""
    found = []
    for factors in corners:
        try:
            found.append(point.varied(converter, factors))
        except InputError:
            continue
    return found


def lightest_load(envelope: Envelope, v_in: float, reference: float) -> float:
    """The highest resistance at which the loop is still the linear one."""
    converter, heaviest = envelope.converter, envelope.heaviest
    if not converter.has_diode:
        return OPEN_CIRCUIT if converter.states.low[0] < 0 else heaviest / _LIGHT
    full = envelope.circuit.replace(v_in=v_in, load=heaviest)
    return heaviest * max(_conduction(converter, full, reference) / _CONDUCTING, 1)


def conducts(converter: Converter, circuit: Circuit, reference: float) -> bool:
    """Whether it does so continuously, with some room."""
    return not circuit.has_diode or _conduction(converter, circuit, reference) > 1.1


def _conduction(converter: Converter, circuit: Circuit, reference: float) -> float:
    """The mean current, over that at which a diode runs dry: here, or at the nominal point."""
    model, frequency = linearise(circuit, reference), 1 / converter.timing.switching_period
    ripple = max(current_ripple(each, frequency) for each in (model, converter.dynamics))
    return float(2 * model.state[0] / ripple)


class _Sample:
    """One sample period, from [stored states, old duties, new duties, v_in, extra load current] to
    [stored states, samples, the output's mean]."""

    def __init__(self, converter: Converter, circuit: Circuit, reference: float) -> None:
        model, timing = linearise(circuit, reference), replace(converter.timing, counts=_COUNTS)
        self._plant = SwitchingSimulator(circuit, timing, model.state, model.input)
        self._plant.clock = self._plant.clock._replace(has_diode=False)
        self._load, self._reference = circuit.load, reference
        self._splits = np.cumsum([len(model.state), len(model.input), len(model.input)])
        self.stored = self._plant.state[: len(model.state)].copy()

    def __call__(self, given: np.ndarray) -> np.ndarray:
        stored, old, new, (v_in, extra) = np.split(given, self._splits)
        plant, size = self._plant, abs(self._reference)
        load = 1 / (1 / self._load + extra / size) if extra else self._load
        plant.state[: len(stored)] = stored
        record = plant.run(np.rint(old * _COUNTS), np.rint(new * _COUNTS), v_in, load)
        return np.concatenate(
            [plant.state[: len(stored)], plant.signals, [record[:, 0, -1].mean()]]
        )
