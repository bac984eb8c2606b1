"""What no controller could beat, estimated on the averaged circuit."""

import numpy as np
from scipy.linalg import expm

from plant.circuit.modes import Circuit
from plant.envelope import Envelope
from plant.models.averaging import averaged, linearise, unpowered_state

_STEPS, _LONGEST = 16, 400
"""The circuit is followed in this many steps a sample, for at most that many samples."""


def least_dip(envelope: Envelope, before: float, after: float) -> float:
    """As a share of the reference, for a step between two loads in ohms just after a sample.

    From the first sample that can answer, the duty is at its limit until the output can be held.
    """
    converter, circuit = envelope.converter, envelope.circuit.replace(load=after)
    timing, lighter = converter.timing, circuit.replace(load=before)
    rest = linearise(lighter, converter.reference)
    stored = np.linalg.solve(averaged(lighter, rest.input).c, rest.state)
    blind = _transition(circuit, rest.input, timing.period + timing.lag(rest.input))
    pushed = _transition(circuit, converter.inputs.high, timing.period / _STEPS)
    state, lowest = blind @ [*stored, circuit.v_in, 1], np.inf
    for _ in range(_STEPS * _LONGEST):
        output, slope = _held(envelope, circuit, state[:-2])
        lowest = min(lowest, output)
        if slope >= 0:
            break
        state = pushed @ state
    return float(1 - lowest / converter.output_scale)


def least_start(envelope: Envelope, load: float, share: float) -> float:
    """The time to reach that share of the reference, with the current at its limit at once."""
    converter, circuit = envelope.converter, envelope.circuit.replace(load=load)
    rest, idle = linearise(circuit, converter.reference), unpowered_state(circuit)[-1]
    currents = (envelope.feed > 0) * converter.states.high[:-1]
    edges = np.linspace(idle, share * converter.reference, 41)
    to_stored = np.linalg.inv(averaged(circuit, rest.input).c)
    slopes = [
        _held(envelope, circuit, to_stored @ [*currents, v])[1]
        for v in (edges[1:] + edges[:-1]) / 2
    ]
    return float(
        converter.timing.delay + np.sum(np.abs(np.diff(edges)) / np.maximum(slopes, 1e-12))
    )


def _transition(circuit: Circuit, duties: np.ndarray, time: float) -> np.ndarray:
    """Of [stored states, v_in, 1]."""
    mode = averaged(circuit, duties)
    return np.asarray(expm(time * np.pad(np.hstack([mode.a, mode.b]), ((0, 2), (0, 0)))))


def _held(envelope: Envelope, circuit: Circuit, stored: np.ndarray) -> tuple[float, float]:
    """The size of the output and its slope, under the duty that keeps the currents still."""
    off, on = (averaged(circuit, np.full(len(envelope.feed), duty)) for duty in (0, 1))
    falling, rising = (x.a @ stored + x.b @ [circuit.v_in, 1] for x in (off, on))
    duty = np.clip(falling[:-1].sum() / (falling - rising)[:-1].sum(), 0, 1)
    output = ((1 - duty) * off.c + duty * on.c)[-1] @ stored
    slope = (1 - duty) * falling[-1] + duty * rising[-1]
    return float(envelope.sign * output), float(envelope.sign * slope)
