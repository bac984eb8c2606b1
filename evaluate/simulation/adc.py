"""The simulated sensors and ADC, with their noise, their errors and their faults."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from plant.converter import Converter
from plant.scenarios.schedules import Schedule
from plant.signals import Port
from plant.simulation.compiling import kernel
from plant.simulation.linear_plant import Course


class Adc(NamedTuple):
    """In sample k a pin is at offsets[k] + live[k] (gains [states, i_out, v_in]) + kept[k] last.

    That is in codes, before the `noise` and the rounding. The offsets hold the references too,
    and the measured disturbances of a plant of matrices.
    """

    offsets: np.ndarray
    live: np.ndarray
    kept: np.ndarray
    noise: np.ndarray
    gains: np.ndarray
    last: np.ndarray
    low: np.ndarray
    high: np.ndarray


def adc_for(
    converter: Converter,
    port: Port,
    plan: Schedule,
    order: np.ndarray,
    seed: int,
    factors: Mapping[str, float],
) -> Adc:
    """For the plan's samples in that `order`."""
    sensing, rng, samples = converter.spec.sensing, np.random.default_rng(seed), len(order)
    references = [name for name in port.names if converter.spec.is_reference(name)]
    given = {}
    if converter.matrices:
        given = dict(
            zip(converter.tracked.names, Course.of(converter, plan).tracked[order].T, strict=True)
        )
    if converter.circuit or converter.regulation.lone:
        given |= {name: plan.ahead(name)[order] for name in references}
    size = sensing.noise if plan.noise is None else plan.noise
    bursts = rng.normal(0, size, (samples, len(port), sensing.median))
    noise = np.sort(bursts)[..., sensing.median // 2] * [
        name not in references for name in port.names
    ]
    values = np.column_stack([given.get(name, np.zeros(samples)) for name in port.names])
    gain, shift = (
        np.array([factors.get(f"{name}_{error}", 1) for name in port.names])
        for error in ("gain", "offset")
    )
    offsets = (gain * values - port.offset) / port.scale + (shift - 1) * port.max
    live, kept = np.tile(gain.astype(float), (samples, 1)), np.zeros((samples, len(port)))
    period = converter.timing.period
    if (fault := plan.sensor_fault) and fault.name in port.names:
        first = plan.lead_in + round(fault.at / period)
        last = min(first + max(round((fault.lasting or samples * period) / period), 1), samples)
        where, left = np.s_[first:last, port.names.index(fault.name)], np.zeros(1)
        if fault.decay:
            left = np.exp(-period / fault.decay * np.arange(1, last - first + 1))
        if fault.connected or not first:
            offsets[where] = fault.code + left * (offsets[where] - fault.code)
            live[where] *= left
        else:
            offsets[where], live[where], kept[where] = fault.code * (1 - left[:1]), 0, left[:1]
    seen = *converter.states.names, *(x * bool(converter.circuit) for x in ("i_out", "v_in"))
    gains = np.array([[name == each for each in seen] for name in port.names]) / port.scale[:, None]
    return Adc(offsets, live, kept, noise, gains, np.zeros(len(port)), port.min, port.max)


@kernel
def sense(
    adc: Adc, k: int, signals: np.ndarray, i_out: float, v_in: float, codes: np.ndarray
) -> None:
    """Fill in the `codes` of sample k."""
    for channel, gains in enumerate(adc.gains):
        value = gains[-2] * i_out + gains[-1] * v_in
        for state, signal in enumerate(signals):
            value += gains[state] * signal
        value = adc.live[k, channel] * value + adc.kept[k, channel] * adc.last[channel]
        adc.last[channel] = adc.offsets[k, channel] + value
        code = np.rint(adc.last[channel] + adc.noise[k, channel])
        codes[channel] = min(max(code, adc.low[channel]), adc.high[channel])
