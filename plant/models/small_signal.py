"""The switched circuit's small-signal model from one sample to the next, over the envelope."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from conf.errors import InputError
from conf.quantities import format_quantity
from plant.circuit.loads import SINK, Load
from plant.circuit.modes import Circuit
from plant.circuit.tolerances import Factors, describe_parts
from plant.converter import Converter
from plant.envelope import OPEN_CIRCUIT, Envelope
from plant.models.averaging import current_ripple, linearise
from plant.models.feedback import System
from plant.models.linear import LinearModel
from plant.simulation.simulator import SwitchingSimulator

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
    load: Load
    """The real one. It draws what the circuit's resistor does."""

    @classmethod
    def of(
        cls,
        converter: Converter,
        circuit: Circuit,
        reference: float,
        factors: Mapping[str, float] = {},
        kind: Load | None = None,
    ) -> "OperatingPoint":
        """With the parts at `factors` times their values, and a load of the design's own `kind`."""
        real = circuit.varied(factors)
        load, model = (
            (kind or converter.load_kind).like(real.load, reference),
            linearise(real, reference),
        )
        sample = _Sample(converter, real, small := load.linearised(reference), model)
        k, n, m = len(sample.stored), len(model.state), len(model.input)
        for _ in range(1 + (k > n or any(converter.timing.driver))):
            sample.approach(reference)
        stored, read, acting, new, (v_in, extra) = np.split(
            np.eye(k + n + 2 * (m + 1)), np.cumsum([k, n, m, m])
        )
        moved = sample.slopes() @ np.vstack([stored, acting, new, v_in, extra])
        gains = np.array([factors.get(f"{name}_gain", 1) for name in sensor_names(converter)])
        sensors = np.vstack([read, v_in, read[-1] / small.resistance + extra]) * gains[:, None]
        outputs = np.vstack([sensors, moved[-1]])
        system = System.of(np.vstack([moved[:-1], new]), outputs, converter.timing.period)
        readings = np.append(sample(sample.rest)[k:-1], [real.v_in, reference / real.load])
        duties = sample.rest[k : k + m]
        return cls(circuit, reference, dict(factors), duties, model.state, readings, system, load)

    def varied(self, converter: Converter, factors: Factors) -> "OperatingPoint":
        return self.of(converter, self.circuit, self.reference, factors, self.load)

    @property
    def where(self) -> str:
        circuit, parts = self.circuit, describe_parts(self.factors)
        source, output = (format_quantity(x, "V", 3) for x in (circuit.v_in, self.reference))
        load = format_quantity(abs(self.reference) / circuit.load, "A", 2)
        load += {"sink": " into a sink", "power": " of constant power"}.get(self.load.kind, "")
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
        places += [(v_in, reference, load) for load in (envelope.heaviest_at(reference), lightest)]
    found = []
    for v_in, reference, load in dict.fromkeys(places):
        there = circuit.replace(v_in=v_in, load=load)
        if conducts(converter, there, reference):
            found.append(OperatingPoint.of(converter, there, reference))
    if found and converter.load_kind.kind == "resistor":  # a sink gives none of its damping
        hardest = found[:2][-1]
        found.append(OperatingPoint.of(converter, hardest.circuit, hardest.reference, kind=SINK))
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
    converter, heaviest = envelope.converter, envelope.heaviest_at(reference)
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

    def __init__(
        self, converter: Converter, circuit: Circuit, load: Load, model: LinearModel
    ) -> None:
        timing, states = replace(converter.timing, counts=_COUNTS), converter.states
        circuit = circuit.replace(input_blocking=None, input_capacitance=None)  # it conducts
        self._plant = SwitchingSimulator(circuit, timing, model.state, model.input)
        self._plant.clock = self._plant.clock._replace(has_diode=False)
        self._load, self.stored = load, self._plant.stored.copy()
        duties = np.tile(np.rint(model.input * _COUNTS) / _COUNTS, 2)
        self.rest = np.concatenate([self.stored, duties, [circuit.v_in, 0]])
        sizes = np.full(len(self.stored), states.half_range.min() / 100), 0 * duties + 2 / _COUNTS
        self._steps = np.concatenate([*sizes, [circuit.v_in / 100, states.high[0] / 100]])

    def __call__(self, given: np.ndarray) -> np.ndarray:
        plant, load, count = self._plant, self._load.row, len(self.stored)
        old, new = np.rint(given[count:-2] * _COUNTS).reshape(2, -1)
        plant.stored[:], load[1] = given[:count], load[1] - given[-1] * load[0]
        record = plant.run(old, new, given[-2], load)
        return np.concatenate([plant.stored, plant.signals, [record[:, 0, -1].mean()]])

    def slopes(self) -> np.ndarray:
        before = self(self.rest)
        return (
            np.column_stack([self(self.rest + x) - before for x in np.diag(self._steps)])
            / self._steps
        )

    def approach(self, reference: float) -> None:
        """A step of Newton's method, to the periodic state whose mean output is the reference."""
        count, rest = len(self.stored), self.rest
        rows, slopes = [*range(count), -1], self.slopes()
        matrix = np.column_stack([slopes[:, :count], slopes[:, count:-2].sum(axis=1)])[rows]
        missed = np.append(rest[:count], reference) - self(rest)[rows]
        *change, more = np.linalg.lstsq(matrix - np.diag([1] * count + [0]), missed, 1e-11)[0]
        rest[:count] += change
        rest[count:-2] += round(more * _COUNTS) / _COUNTS
