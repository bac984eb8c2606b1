"""The loop gain as a network analyser measures it: with a sine added to the duty."""

import numpy as np

from data_gen.exact_mpc import ExactMpc
from evaluate.simulation.loop import Controller, simulate
from plant.models.small_signal import OperatingPoint
from plant.scenarios.schedules import Schedule, settling_samples

_AMPLITUDE, _LEAST_COUNTS = 0.03, 3
"""The sine is this share of the duty's distance from its nearer limit, or else that many counts."""

_CYCLES, _SAMPLES, _PERIODS = 6, 2_000, 24_000
"""A measurement takes this many cycles and samples; and if it runs compiled, that many switching
periods. Much of the duty's noise then averages out."""


def injected_gain(
    exact_mpc: ExactMpc, controller: Controller, point: OperatingPoint, frequencies: np.ndarray
) -> np.ndarray:
    """The complex loop gain at each frequency in Hz, on the switching circuit with a noisy ADC."""
    converter, timing = exact_mpc.converter, exact_mpc.converter.timing
    room = min(
        point.duties[0] - converter.inputs.low[0], converter.inputs.high[0] - point.duties[0]
    )
    amplitude = max(_AMPLITUDE * room * timing.counts, _LEAST_COUNTS)
    settle, gains = settling_samples(converter, exact_mpc.teacher.loop_rate), []
    for cycles in np.asarray(frequencies) * timing.period:
        length = round(
            max(_CYCLES / cycles, _SAMPLES, bool(controller.native) * _PERIODS / timing.cycles)
        )
        turns = np.exp(2j * np.pi * cycles * np.arange(settle + length))
        injected = np.rint(amplitude * turns.imag)
        plan = Schedule.steady(point.circuit, point.reference, len(turns), settle, point.load)
        parts = converter.power_stage.varied(point.factors)
        trace = simulate(converter, controller, plan, parts=parts, injected=injected)
        duty = trace.inputs[:: timing.cycles].mean(axis=1) * timing.counts
        probe = np.hanning(length) / turns[settle:]
        given, total = (probe @ (x[settle:] - x[settle:].mean()) for x in (injected, duty))
        gains.append(given / total - 1)
    return np.array(gains)
