"""A quantity's course in a scenario: checked, in SI units, and sampled."""

import numpy as np

from conf.errors import InputError
from conf.quantities import format_quantity
from conf.schema import quantity
from conf.sections import Waveform


def completed(wave: Waveform, unit: str, nominal: float, field: str) -> Waveform:
    start = quantity(nominal if wave.start is None else wave.start, unit, f"{field}.start")
    to = quantity(start if wave.to is None else wave.to, unit, f"{field}.to")
    amplitude = quantity(
        0 if wave.amplitude is None else wave.amplitude, unit, f"{field}.amplitude"
    )
    points = tuple((time, quantity(x, unit, f"{field}.points")) for time, x in wave.points or ())
    if (np.diff([time for time, _ in points]) < 0).any():
        raise InputError(f"{field}.points", "time runs backwards", "Sort them.")
    if points:
        stated = {"start": wave.start is not None, "to": wave.to is not None, "over": wave.over > 0}
        given = {"start": start, "to": to, "over": wave.over}
        (_, start), (over, to) = points[0], points[-1]
        for part, value in {"start": start, "to": to, "over": over}.items():
            if stated[part] and not np.isclose(given[part], value, rtol=1e-9, atol=0):
                raise InputError(f"{field}.{part}", "the points say otherwise", "Leave it out.")
        wave = wave.replace(points=points, over=over)
    elif wave.to is None and (wave.over or (wave.at and not amplitude and not wave.frequency)):
        problem = "missing, so nothing happens at the time given"
        raise InputError(f"{field}.to", problem, "Give the final value, or leave out at and over.")
    if bool(amplitude) != bool(wave.frequency):
        raise InputError(field, "a sine needs both an amplitude and a frequency", "Give both.")
    return wave.replace(start=start, to=to, amplitude=amplitude or None)


def extremes(wave: Waveform) -> tuple[float, float]:
    """The least and the most that a completed one may reach."""
    visited, swing = (
        [wave.start, wave.to, *(x for _, x in wave.points or ())],
        abs(wave.amplitude or 0),
    )
    return min(visited) - swing, max(visited) + swing


def after_settling(wave: Waveform, period: float) -> Waveform:
    """A step at time 0 comes a sample later, or the loop would settle after it."""
    return wave.replace(at=period) if wave.start != wave.to and not wave.at + wave.over else wave


def sampled(wave: Waveform, times: np.ndarray) -> np.ndarray:
    since = times - wave.at
    if wave.points:
        moments, levels = np.transpose(wave.points)
        values = np.interp(since, moments, levels)
    else:
        values = wave.start + (wave.to - wave.start) * np.clip(since / (wave.over or 1e-30), 0, 1)
    if wave.frequency:
        values += wave.amplitude * np.sin(2 * np.pi * wave.frequency * since.clip(0))
    return values


def require_seen(wave: Waveform, samples: np.ndarray, period: float, field: str) -> None:
    """The simulation holds each quantity over a sample, and would miss what is faster."""
    if wave.frequency and wave.frequency * period >= 0.5:
        half = format_quantity(0.5 / period, "Hz")
        problem = "the simulation would see a slower sine, or none"
        raise InputError(f"{field}.frequency", problem, f"Keep under half the sample rate, {half}.")
    moves = any(x != wave.start for x in (wave.to, *(x for _, x in wave.points or ())))
    if (wave.frequency or (moves and wave.at + wave.over)) and not np.ptp(samples):
        problem = f"no sample sees it move, as they are {format_quantity(period, 's')} apart"
        raise InputError(field, problem, "Lengthen the change, or the scenario's duration.")
