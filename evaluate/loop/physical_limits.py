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
    Before the step, a controller may rest one code of the ADC above the reference.
    """
    converter, reference = envelope.converter, envelope.converter.reference
    timing, rest = converter.timing, linearise(envelope.circuit.replace(load=before), reference)
    (lighter, old), (circuit, new) = (_loaded(envelope, ohms) for ohms in (before, after))
    stored = np.linalg.solve(averaged(lighter, rest.input).c, rest.state)
    stored[-1] += circuit.capacitor_esr * (new - old)
    blind, step = timing.period + min(timing.delay, timing.lag(rest.input)), timing.period / _STEPS
    waiting = _transition(circuit, new, rest.input, blind / (early := round(blind / step)))
    pushed = _transition(circuit, new, converter.inputs.high, step)
    state, outputs = np.array([*stored, circuit.v_in, 1]), []
    for k in range(_STEPS * _LONGEST):
        output, slope = _held(envelope, circuit, state[:-2])
        outputs.append(output)
        if k >= early and slope + new / circuit.capacitance >= 0:
            break
        state = (waiting if k < early else pushed) @ state
    # A dip is read from the means over a switching period, which round its tip off.
    width = max(_STEPS // timing.cycles, 1)
    means = np.convolve(
        np.pad(outputs, (0, width // 2), "edge"), np.full(width, 1 / width), "valid"
    )
    lowest = means.min() + abs(converter.adc.scale[converter.output])
    return max(float(1 - lowest / converter.output_scale), 0.0)


def least_start(envelope: Envelope, load: float, share: float) -> float:
    """The time to reach that share of the reference, with the current at its limit at once."""
    converter, (circuit, source) = envelope.converter, _loaded(envelope, load)
    rest = linearise(envelope.circuit.replace(load=load), converter.reference)
    currents = (envelope.feed > 0) * converter.states.high[:-1]
    to_stored = np.linalg.inv(averaged(circuit, rest.input).c)
    idle = source * circuit.load or unpowered_state(circuit)[-1]
    stored = [*currents, (to_stored @ [*0 * currents, idle])[-1]]
    ends = _held(envelope, circuit, np.array(stored))[0], share * converter.output_scale
    edges = envelope.sign * np.linspace(min(ends), ends[1], 41)  # the ESR lifts it at once
    slopes = [
        _held(envelope, circuit, to_stored @ [*currents, v])[1] + source / circuit.capacitance
        for v in (edges[1:] + edges[:-1]) / 2
    ]
    return float(
        converter.timing.delay + np.sum(np.abs(np.diff(edges)) / np.maximum(slopes, 1e-12))
    )


def _loaded(envelope: Envelope, ohms: float) -> tuple[Circuit, float]:
    """The circuit under that load, and the current that a battery's own voltage gives back.

    With that current, the capacitor's state is its voltage plus what the current drops in its ESR.
    A sink or a power is taken as the resistor, under which the output dips less.
    """
    if not envelope.battery:
        return envelope.circuit.replace(load=ohms), 0.0
    load = envelope.converter.load_like(ohms)
    return envelope.circuit.replace(load=load.resistance), load.voltage / load.resistance


def _transition(circuit: Circuit, source: float, duties: np.ndarray, time: float) -> np.ndarray:
    """Of [stored states, v_in, 1], with a current from a `source` into the output."""
    mode = averaged(circuit, duties)
    rates = np.pad(np.hstack([mode.a, mode.b]), ((0, 2), (0, 0)))
    rates[len(mode.a) - 1, -1] += source / circuit.capacitance
    return np.asarray(expm(time * rates))


def _held(envelope: Envelope, circuit: Circuit, stored: np.ndarray) -> tuple[float, float]:
    """The size of the output and its slope, under the duty that keeps the currents still."""
    off, on = (averaged(circuit, np.full(len(envelope.feed), duty)) for duty in (0, 1))
    falling, rising = (x.a @ stored + x.b @ [circuit.v_in, 1] for x in (off, on))
    duty = np.clip(falling[:-1].sum() / (falling - rising)[:-1].sum(), 0, 1)
    output = ((1 - duty) * off.c + duty * on.c)[-1] @ stored
    slope = (1 - duty) * falling[-1] + duty * rising[-1]
    return float(envelope.sign * output), float(envelope.sign * slope)
