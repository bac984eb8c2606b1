"""A scenario's load, if it is not a resistor throughout."""

import numpy as np

from conf.errors import InputError
from conf.sections import Waveform
from plant.circuit.loads import Load, between


def is_resistive(wave: Waveform) -> bool:
    """Whether no value is in amperes or watts, or is a battery."""
    values = wave.start, wave.to, *(value for _, value in wave.points or ())
    return not any(map(_is_other, values))


def completed_load(wave: Waveform, field: str) -> Waveform:
    """The waveform checked, with its ends filled in and in SI units."""
    if wave.points:
        points = [(time, Load.read(x, f"{field}.points").to_spec()) for time, x in wave.points]
        if (np.diff([time for time, _ in points]) < 0).any():
            raise InputError(f"{field}.points", "time runs backwards", "Sort them.")
        implied = {"start": points[0][1], "to": points[-1][1], "over": points[-1][0]}
        for part in "start", "to":
            if (given := getattr(wave, part)) and Load.read(given, field).to_spec() != implied[
                part
            ]:
                raise InputError(f"{field}.{part}", "the points say otherwise", "Leave it out.")
        wave = wave.replace(points=tuple(points), **implied)
    elif wave.to is None and (wave.over or (wave.at and not wave.frequency)):
        problem = "missing, so nothing happens at the time given"
        raise InputError(f"{field}.to", problem, "Give the final value, or leave out at and over.")
    start = Load.read(wave.start, f"{field}.start")
    to = start if wave.to is None else Load.read(wave.to, f"{field}.to")
    if (wave.amplitude is None) != (wave.frequency is None):
        raise InputError(field, "a sine needs both an amplitude and a frequency", "Give both.")
    if wave.frequency:
        sine = Load.read(wave.amplitude, f"{field}.amplitude")
        if sine.kind not in ("sink", "power") or any(
            (x.row < sine.row)[2:].any() for x in (start, to)
        ):
            remedy = "Give the load and a smaller amplitude both in amperes, or both in watts."
            raise InputError(f"{field}.amplitude", "the load would turn negative", remedy)
        wave = wave.replace(amplitude=sine.to_spec())
    return wave.replace(start=start.to_spec(), to=to.to_spec())


def load_rows(wave: Waveform, times: np.ndarray) -> np.ndarray:
    """A `Load.row` for each time, from a completed waveform."""
    points, since = (
        wave.points or ((0.0, wave.start), (wave.over or 1e-30, wave.to)),
        times - wave.at,
    )
    rows = between(since, [time for time, _ in points], [Load.read(x, "load") for _, x in points])
    if wave.frequency:
        sine = np.sin(2 * np.pi * wave.frequency * since.clip(0))
        rows[:, 2:] = (
            rows[:, 2:] + np.outer(sine, Load.read(wave.amplitude, "load").row[2:])
        ).clip(0)
    return rows


def _is_other(value: object) -> bool:
    try:
        return Load.read(value, "load").kind != "resistor"
    except InputError:
        return isinstance(value, dict) or str(value).endswith(("A", "W"))
