"""Reading a spec's `limits`, and how the MPC is to enforce them."""

import re
from collections.abc import Collection, Mapping
from typing import TypeVar

import numpy as np

from conf.errors import InputError, suggest
from conf.quantities import as_setting, format_quantity
from conf.schema import quantity
from conf.sections import Enforcement
from conf.spec import Spec
from plant.circuit.loads import Load
from plant.circuit.modes import Circuit, Plant
from plant.models.averaging import unpowered_state
from plant.signals import Signals

_VOLTAGE_HEADROOM, _LEAST_HEADROOM = 1.3, 1.04
_READ = 0.98
_LONGEST_DRIVER_TIME = 0.3
_ROOM = 0.3

Value = TypeVar("Value")
Sides = tuple[Enforcement, Enforcement]


def read_limits(
    spec: Spec, plant: Plant, highest: float
) -> tuple[Signals, Signals, dict[str, Sides]]:
    """The ranges of the states and inputs, and how each state's lower and upper end is enforced.

    A limit is `[min, max]`, or one peak value. What the user gives is hard. An end that is derived
    only says where the law is defined. `highest` is the reference of largest magnitude.
    """
    units = plant.state_units | plant.input_units
    own = [*units, *["i_out"] * isinstance(plant, Circuit)]
    given, defaults = by_signal(spec.limits, own, "limits"), _defaults(plant, highest)
    ranges: dict[str, tuple[float, float]] = {}
    enforce: dict[str, Sides] = {}
    for name, unit in units.items():
        limit, field = given.get(name), f"limits.{name}"
        if limit is None and name in defaults:
            ranges[name], enforce[name] = defaults[name], ("none", "none")
        elif limit is None:
            raise InputError(field, "missing", "Give the largest allowed value, or [min, max].")
        elif isinstance(limit, list | tuple):
            ranges[name], enforce[name] = read_range(limit, unit, field), ("hard", "hard")
        else:
            peak = quantity(limit, unit, field)
            if not isinstance(plant, Circuit) or (unit == "A" and not plant.has_diode):
                ends, enforce[name] = [-peak, peak], ("hard", "hard")
            elif peak < 0 and highest < 0 and unit == "V":
                ends, enforce[name] = [peak, 0.0], ("hard", "none")
            else:
                ends, enforce[name] = [defaults.get(name, (0.0,))[0], peak], ("none", "hard")
            ranges[name] = read_range(ends, unit, field)
        if isinstance(plant, Circuit) and unit and not isinstance(limit, list | tuple):
            ranges[name] = _within_sensor(spec, name, unit, ranges[name], highest, limit is None)
        is_duty = isinstance(plant, Circuit) and not unit
        if is_duty and not 0 <= min(ranges[name]) < max(ranges[name]) <= 1:
            problem = "a duty cycle lies between 0 and 1"
            raise InputError(field, problem, "Write it like [0, 0.9] or [0, 90 %].")
        if is_duty:
            ranges[name] = _within_driver(spec, plant, *ranges[name])
    enforce |= by_signal(spec.mpc.enforce, plant.state_units, "mpc.enforce")
    states, inputs = (
        Signals.of({name: (units[name], *ranges[name]) for name in names})
        for names in (plant.state_units, plant.input_units)
    )
    return states, inputs, {name: enforce[name] for name in states.names}


def output_limit(spec: Spec) -> float | None:
    """A circuit's `limits.i_out`: the most that it feeds its load for any length of time."""
    if (given := spec.limits.get("i_out")) is None:
        return None
    if isinstance(given, list | tuple):
        low, high = read_range(given, "A", "limits.i_out")
    else:
        low, high = 0, quantity(given, "A", "limits.i_out")
    if low or high <= 0:
        remedy = f"Write limits.i_out={as_setting(abs(high or low) or 1, 'A')}."
        raise InputError("limits.i_out", "only the size of a forward current is limited", remedy)
    return high


def by_signal(
    settings: Mapping[str, Value], names: Collection[str], field: str
) -> dict[str, Value]:
    """Settings keyed by signal. A name without its number, such as `i_l`, means every phase."""
    spread: dict[str, Value] = {}
    for key, value in settings.items():
        meant = [name for name in names if key in (name, name.rstrip("0123456789"))]
        if not meant:
            raise InputError(f"{field}.{key}", "no such signal", suggest(key, names))
        if value is None:
            continue
        if key not in names and all(name in spread and name in settings for name in meant):
            problem = f"it has no effect, as {', '.join(meant)} are given too"
            raise InputError(f"{field}.{key}", problem, "Set those instead.")
        spread |= {name: value for name in meant if name == key or settings.get(name) is None}
    return spread


def read_range(given: object, unit: str, field: str) -> tuple[float, float]:
    """`[min, max]` in SI units."""
    if not isinstance(given, list | tuple) or len(given) != 2:
        got = f"{len(given)} values" if isinstance(given, list | tuple) else repr(given)
        remedy = "Write [min, max], with decimal points: a comma there separates values."
        raise InputError(field, f"got {got}", remedy)
    low, high = (quantity(end, unit, field) for end in given)
    if low >= high:
        relation = "equals" if low == high else "is above"
        problem = f"min {format_quantity(low, unit)} {relation} max {format_quantity(high, unit)}"
        raise InputError(field, f"{problem}, so the signal has no room", "Put min below max.")
    return low, high


def require_inside(
    signals: Signals, equilibrium: np.ndarray, where: str = "", load: Load | None = None
) -> None:
    """Refuse an operating point that the limits leave no room around."""
    for k in np.flatnonzero(np.abs(signals.scaled(equilibrium)) > 1 - 1e-4):
        needed, low, high = (
            format_quantity(x[k], signals.units[k])
            for x in (equilibrium, signals.low, signals.high)
        )
        name, unit, ends = signals.names[k], signals.units[k], [signals.low[k], signals.high[k]]
        side, room = int(equilibrium[k] > signals.centre[k]), _ROOM * abs(equilibrium[k])
        ends[side] = equilibrium[k] + (2 * side - 1) * (room or _ROOM * signals.half_range[k])
        if name.startswith("duty"):
            ends[side] = (equilibrium[k] + side) / 2
        key = re.sub(r"^(i_l|duty)\d$", r"\1", name)
        into = f" into {load}" if load else ""
        wider = ",".join(as_setting(end, unit, 3) for end in ends)
        raise InputError(
            f"limits.{name}",
            f"holding the reference{where} takes {needed}{into}, "
            f"which is not inside {low} to {high}",
            f"Change the reference or the load, or widen the limit: limits.{key}=[{wider}].",
        )


def _within_sensor(
    spec: Spec, name: str, unit: str, ends: tuple[float, float], highest: float, derived: bool
) -> tuple[float, float]:
    """An end that the user has not stated gives way to what the user's sensor can read."""
    sensors = spec.sensing.sensors
    sensor = sensors.get(name) or sensors.get(name.rstrip("0123456789"))
    if sensor is None or sensor.gain is None:
        return ends
    gain = quantity(sensor.gain, f"V/{unit}", f"sensing.sensors.{name}.gain") or np.inf
    pins = np.array([0, spec.sensing.adc_reference or spec.target.adc_reference])
    least, most = np.sort((pins - sensor.offset) / gain).tolist()
    if unit == "A":  # a single peak says nothing of how far the current may reverse
        reverse = _READ * least if least < ends[0] / 4 else 0.0
        return (reverse, ends[1]) if ends[0] < least <= 0 else ends
    inside = [float(np.clip(end, _READ * least, _READ * most)) for end in ends]
    outside = ends[0] < least or most < ends[1]
    enough = max(map(abs, inside)) > _LEAST_HEADROOM * abs(highest)
    return (inside[0], inside[1]) if derived and outside and enough else ends


def _within_driver(spec: Spec, plant: Plant, low: float, high: float) -> tuple[float, float]:
    """A duty's range, less the shortest gap. The step itself avoids pulses that are too short."""
    pwm, frequency = spec.pwm, spec.switching_frequency or spec.sample_rate or 0
    for key in "dead_time", "min_on", "min_off":
        if (getattr(pwm, key) or 0) * frequency > 1.001 * _LONGEST_DRIVER_TIME:
            most = format_quantity(_LONGEST_DRIVER_TIME / frequency, "s")
            raise InputError(f"pwm.{key}", "it takes most of the period", f"Give at most {most}.")
    if pwm.dead_time and isinstance(plant, Circuit) and plant.has_diode:
        raise InputError("pwm.dead_time", "this circuit has no second switch", "Leave it out.")
    return low, min(high, 1 - (pwm.min_off or 0) * frequency)


def _defaults(plant: Plant, highest: float) -> dict[str, tuple[float, float]]:
    if not isinstance(plant, Circuit):
        return {}
    low, high = sorted((0.5 * float(unpowered_state(plant)[-1]), _VOLTAGE_HEADROOM * highest))
    return {"v_out": (low, high)} | dict.fromkeys(plant.input_units, (0.0, plant.highest_duty))
