"""Gain and phase from the reference to the output, measured on the simulated circuit."""

from dataclasses import dataclass, replace

import numpy as np

from conf.sections import Scenario, Waveform
from data_gen.exact_mpc import ExactMpc
from evaluate.kinds import kind_of
from evaluate.simulation.loop import Controller, simulate
from evaluate.simulation.metrics import followed
from plant.scenarios.schedules import schedule

_SAMPLES_PER_CYCLE = (200, 100, 50, 30, 20, 14, 10, 8, 6, 5)
_LONGEST_LEAD_IN = 2_000


@dataclass(frozen=True)
class Response:
    """`lag` is in degrees."""

    frequency: list[float]
    gain: list[float]
    lag: list[float]


def frequency_responses(exact_mpc: ExactMpc, controller: Controller) -> dict[str, Response]:
    """For a sine of up to a tenth of the reference; with preview, also with the preview withheld.

    Empty if the reference is fixed, or the loop so slow that this would take long.
    """
    converter, rate = exact_mpc.converter, exact_mpc.teacher.loop_rate
    if "reference" not in converter.ranges or converter.settling_samples(rate) > _LONGEST_LEAD_IN:
        return {}
    low, high = converter.ranges["reference"]
    amplitude = min(0.1 * converter.output_scale, (high - low) / 2)
    middle = float(np.clip(converter.reference, low + amplitude, high - amplitude))
    period = converter.timing.period
    frequencies = [1 / (samples * period) for samples in _SAMPLES_PER_CYCLE]

    def response(*, preview: bool) -> Response:
        ratios = []
        for frequency in frequencies:
            wave = Waveform(start=middle, to=middle, amplitude=amplitude, frequency=frequency)
            duration = 4 / frequency + 2 * converter.settling_samples(rate) * period
            plan = schedule(converter, Scenario(duration=duration, reference=wave), rate)
            trace = simulate(converter, controller, replace(plan, preview=preview))
            late = (trace.time > duration / 2) & (trace.time < duration - 12 * period)
            angle = 2 * np.pi * frequency * trace.time[late]
            basis = np.column_stack([np.sin(angle), np.cos(angle), 1 + 0 * angle])
            sine, cosine, _ = np.linalg.lstsq(basis, followed(trace, converter)[0].output[late])[0]
            # Averaging over a switching period attenuates a sine, which is not the loop's doing.
            averaging = np.sinc(frequency * converter.timing.switching_period)
            ratios.append(complex(sine, cosine) / amplitude / averaging)
        lags = -np.degrees(np.unwrap(np.angle(ratios)))
        return Response(frequencies, np.abs(ratios).tolist(), lags.tolist())

    wanted = kind_of(exact_mpc.spec).responses(converter)
    return {name: response(preview=preview) for name, preview in wanted.items()}
