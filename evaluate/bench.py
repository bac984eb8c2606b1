"""A controller and a simulated converter in a loop, joined only by ADC codes and compare values."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from plant.averaging import linearise, unpowered_state
from plant.circuit import Circuit
from plant.converter import Converter
from plant.scenarios import Schedule
from plant.signals import Port
from plant.simulator import simulator
from plant.tracking import is_reference

Step = Callable[[np.ndarray], np.ndarray]
"""From a row of input codes to the compare values."""


@dataclass(frozen=True, eq=False)
class Controller:
    """`start` gives the step function of a freshly initialised controller with these `inputs`."""

    inputs: Port
    start: Callable[[], Step]


@dataclass(frozen=True, eq=False)
class Trace:
    """A row for each switching period, and a column for each state or input, in SI units.

    `mean` is the period's average. `low` and `high` are its extremes, with ripple.
    """

    time: np.ndarray
    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray
    inputs: np.ndarray
    reference: np.ndarray


def simulate(
    converter: Converter,
    controller: Controller,
    plan: Schedule,
    *,
    parts: Circuit | None = None,
    seed: int = 0,
) -> Trace:
    """Run one scenario. `parts` are the circuit's real values, if they differ from the spec's."""
    timing, port = converter.timing, controller.inputs
    circuit, nominal = parts or converter.circuit, converter.circuit
    lead = np.zeros(plan.lead_in, dtype=int)
    order = np.concatenate([lead, np.arange(len(plan.reference))])
    v_in, load = plan.v_in[order], plan.load[order]
    if circuit and nominal:
        v_in, load = v_in * circuit.v_in / nominal.v_in, load * circuit.load / nominal.load
    at_first = circuit and circuit.replace(v_in=v_in[0], load=load[0])
    start, idle = _starting_point(converter, at_first, plan)
    plant, step = simulator(converter, start, circuit), controller.start()
    compare = converter.pwm.codes(idle)

    given = {name: plan.ahead(name)[order] for name in port.names if is_reference(name)}
    if "v_in" in converter.tracked.names:
        given["v_in"] = v_in
    offsets, gains, per_ampere = _sensors(converter, port, given, len(order), seed)
    low, high = port.min, port.max

    records, compares = [], []
    for k in range(len(order)):
        exact = offsets[k] + gains @ plant.signals + per_ampere * plant.signals[-1] / (load[k] or 1)
        codes = np.minimum(np.maximum(np.rint(exact), low), high)
        before, compare = compare, step(codes.astype(np.int64))
        records.append(plant.run(before, compare, v_in[k], load[k]))
        compares.append(compare)
    mean, least, most = np.concatenate(records[len(lead) :]).transpose(1, 0, 2)
    return Trace(
        timing.switching_period * (np.arange(len(mean)) + 0.5),
        mean,
        least,
        most,
        converter.pwm.physical(np.repeat(compares[len(lead) :], timing.cycles, axis=0)),
        np.repeat(plan.reference, timing.cycles),
    )


def _sensors(
    converter: Converter, port: Port, given: dict[str, np.ndarray], samples: int, seed: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The codes before rounding are offsets[sample] + gains states + per_ampere i_out.

    The offsets hold the noise, and the inputs that are `given` for every sample.
    """
    sensing, rng = converter.spec.sensing, np.random.default_rng(seed)
    bursts = rng.normal(0, sensing.noise, (samples, len(port), sensing.median))
    noise = np.median(bursts, axis=2) * [not is_reference(name) for name in port.names]
    values = np.column_stack([given.get(name, np.zeros(samples)) for name in port.names])
    states = [[name == state for state in converter.states.names] for name in port.names]
    load_current = [sensing.load_sensor and name == "i_out" for name in port.names]
    offsets = (values - port.offset) / port.scale + noise
    return offsets, np.array(states) / port.scale[:, None], np.array(load_current) / port.scale


def _starting_point(
    converter: Converter, circuit: Circuit | None, plan: Schedule
) -> tuple[np.ndarray, np.ndarray]:
    if plan.discharged:
        return np.zeros(len(converter.states)), converter.idle_input
    if plan.from_rest:
        return unpowered_state(circuit) if circuit else converter.start_up, converter.idle_input
    model = linearise(circuit, plan.reference[0], "scenarios") if circuit else converter.dynamics
    return model.state, model.input
