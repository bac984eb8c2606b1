"""Which of the chip's timers and inputs the section `port` may choose."""

from collections.abc import Sequence

from conf.errors import InputError
from conf.spec import Spec
from plant.circuit.from_spec import read_plant
from plant.circuit.modes import Circuit

UNITS: dict[str | None, Sequence[str | int]] = {"hrtim": "ABCD", "epwm": (1, 2, 3)}
"""The next one, E or ePWM4, keeps the sample period."""

_FAULT_INPUTS = {"hrtim": 6, "tim1": 2, "epwm": 3}
_CHANNELS = {"stm32g0": 14, "f2802x": 15, "f2837x": 15}
"""The highest that a sequence can hold, where that is not 18."""


def legs_of(spec: Spec) -> int:
    """The half bridges that one duty drives."""
    plant = read_plant(spec)
    return [part for part, *_ in plant.wiring()].count("on1") if isinstance(plant, Circuit) else 1


def require_pins(spec: Spec, sensors: Sequence[str], phases: int) -> None:
    pins, target = spec.port, spec.target
    for name, channel in pins.channels.items():
        field, most = f"port.channels.{name}", _CHANNELS.get(target.family or "", 18)
        if name not in sensors:
            raise InputError(field, "there is no such sensor", f"Use {', '.join(sensors)}.")
        if channel > most:
            problem = f"the ADC's sequence on an {target.family} has no channel {channel}"
            raise InputError(field, problem, f"Use one of 0 to {most}.")
    if target.timer is None:
        return
    if pins.unit is not None:
        units, bridges = UNITS.get(target.timer, ()), phases * legs_of(spec)
        firsts = list(units[: len(units) + 1 - bridges])
        if pins.unit not in firsts:
            problem = f"the {target.timer} cannot drive {bridges} bridge(s) from unit {pins.unit}"
            remedy = f"Use {' or '.join(map(str, firsts))}." if firsts else "Leave it out."
            raise InputError("port.unit", problem, remedy)
    most = (
        5 if (target.family, target.timer) == ("stm32f3", "hrtim") else _FAULT_INPUTS[target.timer]
    )
    if pins.fault_input > most:
        problem = f"this {target.timer} has no fault input {pins.fault_input}"
        raise InputError("port.fault_input", problem, f"Use one of 1 to {most}.")
    if target.timer == "epwm" and pins.fault_active == "high":
        remedy = "Invert the signal before the pin, and leave this out."
        raise InputError("port.fault_active", "an ePWM's trip zones are active low", remedy)
