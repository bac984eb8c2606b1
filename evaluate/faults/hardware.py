"""What the firmware cannot stop, and the hardware that can."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from conf.quantities import format_quantity
from conf.sections import Scenario, Trips
from evaluate.faults.measures import Measure, Waveforms
from evaluate.faults.search import Found, Search
from plant.converter import Converter
from plant.envelope import Envelope
from plant.scenarios.schedules import describe

_OVER_A_TRIP = 1.25
"""A figure within this factor of a declared trip's level is that trip's work."""

_CURRENT_TRIP, _VOLTAGE_TRIP = 1.3, 1.15
"""The lowest levels that are advised, over the limit and over the highest reference."""

Replay = Callable[[Converter, Scenario], Waveforms]


@dataclass(frozen=True)
class Need:
    """A piece of `hardware` that the spec does not declare, and the `setting` that would."""

    hardware: str
    setting: dict[str, str | bool]
    warning: str


def needs_of(search: Search, envelope: Envelope, healthy: Trips, replay: Replay) -> list[Need]:
    """One for each kind of hardware, from its worst case. `healthy` has the peaks of the trials."""
    found: dict[str, Need] = {}
    harms = (x for x in search.worst.items() if x[0].is_harm and x[1].value > x[0].allowed)
    for measure, case in sorted(harms, key=lambda pair: -pair[1].value):
        for hardware, setting, fitted in _remedies(measure, case, envelope, healthy):
            if hardware not in found:
                text = _harm(measure, case, search, envelope.converter) + f". It needs {hardware}"
                if fitted:
                    after = 1 + measure.read(replay(fitted, case.scenario))
                    keys = " and ".join(
                        f"{key}={str(x).lower() if x is True else x}" for key, x in setting.items()
                    )
                    text += f": with {keys}, that case gives {after:.2f} times"
                found[hardware] = Need(hardware, setting, text)
    return list(found.values())


def unseen_fault(converter: Converter) -> str | None:
    """What no search finds, as the readings are then those of a healthy board."""
    if converter.spec.trips.voltage or "v_in" in converter.tracked.names:
        return None
    return (
        "An output reading with a wrong gain, or one that fades over hundreds of samples, looks "
        "like a low input. Only a measured input (tracking.v_in) or trips.voltage stops that."
    )


def _harm(measure: Measure, case: Found, search: Search, converter: Converter) -> str:
    is_current = measure.read is Waveforms.current
    what = (
        "current to {:.2f} times its limit"
        if is_current
        else "output to {:.2f} times the reference"
    )
    return (
        f"a simulated fault takes the {what.format(1 + case.value)} "
        f"({1 + search.nominal[measure].value:.2f} on nominal parts), which the firmware cannot "
        f"stop: {describe(case.scenario, converter)}"
    )


def _remedies(
    measure: Measure, case: Found, envelope: Envelope, healthy: Trips
) -> Iterator[tuple[str, dict[str, str | bool], Converter | None]]:
    """The hardware, its setting, and the converter with it. Nothing, if a declared trip acted."""
    converter, circuit, trips = envelope.converter, envelope.circuit, envelope.converter.spec.trips
    is_current = measure.read is Waveforms.current
    from_the_input = measure.kind in ("brown_out", "slow_input")
    if envelope.idle and measure.kind == "short":
        yield "a fuse or a disconnect switch, as no gate is in a short's path", {}, None
        return
    if is_current and from_the_input and not (converter.has_diode or circuit.input_blocking):
        blocked = replace(converter, plant=circuit.replace(input_blocking=True))
        yield "a blocking diode at the input", {"circuit.input_blocking": True}, blocked
        return
    key, unit, scale = "voltage", "V", max(map(abs, envelope.references))
    if is_current:
        key, unit, scale = "current", "A", float(converter.states.high[:-1].max())
    present = abs(case.scenario.reference.start or 0) if case.scenario.reference else scale
    if not is_current and (1 + case.value) * present < _VOLTAGE_TRIP * scale:
        yield "a voltage trip whose level follows the reference", {}, None
        return
    if declared := getattr(trips, key):
        if (1 + case.value) * scale > _OVER_A_TRIP * declared:
            yield f"more than its {key} trip, which is too late or is not in that path", {}, None
        return
    level = _rounded_up(
        max(
            1.1 * (getattr(healthy, key) or 0),
            (_CURRENT_TRIP if is_current else _VOLTAGE_TRIP) * scale,
        )
    )
    fitted = replace(converter, spec=converter.spec.replace(trips=trips.replace(**{key: level})))
    setting = format_quantity(level, unit).replace(" ", "")
    yield f"a hardware {key} trip", {f"trips.{key}": setting}, fitted


def _rounded_up(level: float) -> float:
    unit = 10.0 ** (np.floor(np.log10(level)) - 1)
    return float(f"{np.ceil(level / unit) * unit:.2g}")
