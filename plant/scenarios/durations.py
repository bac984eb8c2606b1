"""How long a simulation must run for its converter to have settled."""

from conf.sections import Waveform
from plant.converter import Converter
from plant.envelope import Envelope

MAX_CYCLES = 200_000
"""Switching periods in one scenario."""

_LONG = 1_500
"""Samples. Up to this, ample time costs too little to be worth trimming."""

_FILTERED = 6
"""Time constants of a slow sensor."""


def settling_samples(converter: Converter, loop_rate: float) -> int:
    """After a start: to charge the output at the current limit, and for the loop to settle."""
    return _samples(converter, loop_rate, charged=1.0)


def start_up_samples(envelope: Envelope, settling: int, v_in: float | None = None) -> int:
    """With the ramp, from where that input leaves the output. The last tenth is then settled."""
    ramp = envelope.ramp
    if envelope.idle and v_in:
        idle = envelope.idle * min(v_in / envelope.circuit.v_in, 1)
        ramp = round(ramp * (envelope.largest - idle) / (envelope.largest - envelope.idle))
    return ramp + max(settling, settling // 2 + round(0.12 * ramp))


def rise_samples(envelope: Envelope, reference: Waveform) -> int:
    """What the ramp may add to a step of the reference: at the current limit, it takes over."""
    if reference.over or reference.amplitude or reference.to is None:
        return 0
    rise = max(abs(reference.to) - abs(reference.start), 0)
    return round(envelope.ramp * rise / abs(envelope.largest - envelope.idle))


def recovery_samples(converter: Converter, loop_rate: float) -> int:
    """The same after an upset, which takes only a part of the output's charge."""
    return _samples(converter, loop_rate, charged=0.15)


def _samples(converter: Converter, loop_rate: float, charged: float) -> int:
    """An integrator waits for the loop to settle, and is slower than it."""
    loop = 30 / min(loop_rate / (3 if converter.spec.firmware.integrator else 1), 0.2)
    charging = converter.charging_samples()
    if (envelope := Envelope.of(converter)) and charging > _LONG:
        if envelope.battery:  # which holds the output up, unless it is absent
            charging = min(charging, envelope.samples(envelope.charging))
        charging = max(charged * charging, _LONG)
    if envelope and loop > _LONG:  # ten time constants, and some to spare
        loop = _LONG + (loop - _LONG) / 3
    loop += _FILTERED * max(converter.timing.staleness(converter.output) - 1, 0)
    return int(min(charging + loop, 50_000, MAX_CYCLES // converter.timing.cycles // 2))
