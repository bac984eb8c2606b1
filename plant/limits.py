"""Reading a spec's `limits`."""

from collections.abc import Mapping

import numpy as np

from conf.errors import InputError, suggest
from conf.quantities import format_quantity
from conf.schema import quantity
from plant.circuit import Circuit
from plant.signals import Signals

_VOLTAGE_HEADROOM = 1.3


def read_limits(
    limits: Mapping[str, object], circuit: Circuit, reference: float
) -> tuple[Signals, Signals]:
    """The ranges of the states and of the inputs.

    A limit is `[min, max]`, or a single peak value. Only the currents have no default.
    """
    units = circuit.states | dict.fromkeys(circuit.duties, "")
    for name in limits:
        if name not in units:
            raise InputError(f"limits.{name}", "no such signal", suggest(name, units))
    output = list(circuit.states)[-1]
    defaults = {output: _VOLTAGE_HEADROOM * reference} | dict.fromkeys(circuit.duties, 1.0)
    ranges = {}
    for name, unit in units.items():
        given = limits.get(name) if limits.get(name) is not None else defaults.get(name)
        reversible = unit == "A" and not circuit.has_diode
        ranges[name] = _range(given, unit, f"limits.{name}", reversible)
    for name in circuit.duties:
        if ranges[name][0] < 0 or ranges[name][1] > 1:
            problem = "a duty cycle lies between 0 and 1"
            raise InputError(f"limits.{name}", problem, "Write it like [0, 0.9] or [0, 90 %].")

    def signals(names: tuple[str, ...]) -> Signals:
        low, high = np.array([ranges[name] for name in names]).T
        return Signals(names, tuple(units[name] for name in names), low, high)

    return signals(tuple(circuit.states)), signals(circuit.duties)


def require_inside(signals: Signals, equilibrium: np.ndarray) -> None:
    """Refuse an operating point that the limits leave no room around."""
    for k in np.flatnonzero(np.abs(signals.scaled(equilibrium)) > 1 - 1e-4):
        needed, low, high = (
            format_quantity(x[k], signals.units[k])
            for x in (equilibrium, signals.low, signals.high)
        )
        raise InputError(
            f"limits.{signals.names[k]}",
            f"holding the reference takes {needed}, which is not strictly inside {low} to {high}",
            "Widen the limit, or change the reference or circuit.load.",
        )


def _range(given: object, unit: str, field: str, reversible: bool) -> tuple[float, float]:
    if given is None:
        raise InputError(field, "missing", "Give the largest allowed value, or [min, max].")
    if not isinstance(given, list | tuple):
        peak = quantity(given, unit, field)
        low, high = sorted((-peak if reversible else 0.0, peak))
    elif len(given) == 2:
        low, high = (quantity(end, unit, field) for end in given)
    else:
        remedy = "Write [min, max], with decimal points: a comma there separates values."
        raise InputError(field, f"got {len(given)} values", remedy)
    if low >= high:
        relation = "equals" if low == high else "is above"
        problem = f"min {format_quantity(low, unit)} {relation} max {format_quantity(high, unit)}"
        raise InputError(field, f"{problem}, so the signal has no room", "Put min below max.")
    return low, high
