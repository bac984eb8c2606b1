"""The parts of a scenario that name the signals of a plant of matrices."""

from collections.abc import Iterator, Mapping

import numpy as np

from conf.errors import InputError, suggest
from conf.quantities import format_quantity
from conf.schema import quantity
from conf.sections import Scenario, Waveform
from plant.converter import Converter
from plant.scenarios.waveforms import after_settling, completed, extremes


def named_waves(scenario: Scenario) -> dict[str, Waveform]:
    """By their keys in the scenario, such as `references.y1` and `disturbances.w1`."""
    return {
        f"{key}.{name}": wave
        for key in ("references", "disturbances")
        for name, wave in (getattr(scenario, key) or {}).items()
    }


def with_named_signals(scenario: Scenario, converter: Converter, field: str) -> Scenario:
    """The scenario with those checked, and in SI units."""
    if converter.matrices is None:
        for key in "initial", "references", "disturbances":
            if getattr(scenario, key) is not None:
                remedy = "For a circuit, give start, reference, v_in and load."
                raise InputError(f"{field}.{key}", "it is only for a state-space model", remedy)
        return scenario
    regulation, units = converter.regulation, converter.matrices.plant.units
    tracked = (
        {}
        if regulation.lone
        else {x: (regulation.references[x], *ends) for x, ends in regulation.ranges.items()}
    )
    measured = regulation.disturbances
    free = dict.fromkeys((converter.states + converter.inputs).names, (0.0, -np.inf, np.inf))
    ends = zip(regulation.nominal_disturbances, measured.low, measured.high, strict=True)

    def read(key: str, known: Mapping[str, tuple[float, ...]]) -> dict[str, Waveform] | None:
        found = {}
        for name, wave in (getattr(scenario, key) or {}).items():
            place = f"{field}.{key}.{name}"
            if name not in known:
                remedy = (
                    suggest(name, known) if known else "Track it by name in tracking.reference."
                )
                raise InputError(place, "no such signal can move", remedy)
            nominal, low, high = known[name]
            wave = completed(wave, units[name], nominal, place)
            if not low <= extremes(wave)[0] <= extremes(wave)[1] <= high:
                where = "tracking.reference" if key == "references" else f"limits.{name}"
                raise InputError(place, f"it leaves the range of {where}", "Widen that range.")
            found[name] = (
                after_settling(wave, converter.timing.period) if scenario.settles_first else wave
            )
        return found or None

    return scenario.replace(
        references=read("references", tracked),
        disturbances=read("disturbances", dict(zip(measured.names, ends, strict=True)) | free),
        initial=_initial(scenario, converter, field),
    )


def initial_state(scenario: Scenario, converter: Converter) -> np.ndarray | None:
    if scenario.initial is None:
        return None
    return np.array(
        [*(converter.states.named(converter.dynamics.state) | scenario.initial).values()]
    )


def describe_named(scenario: Scenario, converter: Converter) -> Iterator[str]:
    if (initial := initial_state(scenario, converter)) is not None:
        yield f"a start from {converter.states.describe(initial)}"
    for key, wave in named_waves(scenario).items():
        kind, name = key.split(".")
        unit = converter.matrices.plant.units[name] if converter.matrices else ""
        start, to = (format_quantity(x, unit) for x in (wave.start, wave.to))
        course = f"at {start}" if start == to else f"from {start} to {to}"
        yield f"the {kind[:-1]} of {name} {course}{' with a sine' if wave.frequency else ''}"


def _initial(scenario: Scenario, converter: Converter, field: str) -> dict[str, float] | None:
    if scenario.initial is None:
        return None
    if scenario.start != "settled":
        raise InputError(f"{field}.initial", "given together with start", "Keep one of the two.")
    known, found = converter.states.listed(), {}
    for name, given in scenario.initial.items():
        place = f"{field}.initial.{name}"
        if name not in known:
            raise InputError(place, "no such state", suggest(name, known))
        unit, low, high = known[name]
        found[name] = quantity(given, unit, place)
        if not low <= found[name] <= high:
            raise InputError(place, f"it is outside limits.{name}", "Widen those, or start inside.")
    return found
