"""A spec's `circuit` as a plant, from the ways in which datasheets put it."""

from typing import Any

import numpy as np

from conf.errors import InputError
from conf.quantities import format_quantity
from conf.schema import quantity
from conf.spec import Spec
from plant.circuit.limits import read_limits, read_range
from plant.circuit.loads import OPEN_CIRCUIT, Load
from plant.circuit.modes import Circuit, Plant
from plant.models.averaging import linearise
from plant.models.tracking import tracked_loads
from plant.topologies import plant_type

_CHARGING, _UNSTATED = 0.8, 0.5
"""The share of the current limit that a design is made for: with a battery, and with no load."""

_LUMPED_AT = 1 / 15
"""Two capacitors count as one with their impedance at this share of the switching frequency."""


def with_ranges_moved(spec: Spec) -> Spec:
    """A range for `circuit.v_in` is `tracking.v_in`, and its geometric mean the nominal value."""
    if not isinstance(given := spec.circuit.get("v_in"), list | tuple):
        return spec
    low, high = read_range(given, "V", "circuit.v_in")
    if spec.tracking.v_in is not None:
        raise InputError("circuit.v_in", "tracking.v_in has a range too", "Keep one of the two.")
    if low <= 0:
        raise InputError(
            "circuit.v_in", "the range reaches down to zero", "Give a positive minimum."
        )
    nominal = float(np.clip(float(f"{np.sqrt(low * high):.3g}"), low, high))
    tracking = spec.tracking.replace(v_in=[low, high])
    return spec.replace(circuit=spec.circuit | {"v_in": nominal}, tracking=tracking)


def read_plant(spec: Spec) -> Plant:
    """A circuit's `load` is the resistor that the law is made for, whatever the real one is."""
    spec, kind = with_ranges_moved(spec), plant_type(spec.topology)
    for field, value in ("circuit.load", spec.circuit.get("load")), ("reference", spec.reference):
        if isinstance(value, list | tuple):
            range_key = f"tracking.{field.removeprefix('circuit.')}"
            remedy = f"Give the nominal value here, and the range as {range_key}."
            raise InputError(field, "got a range", remedy)
    if not issubclass(kind, Circuit) or spec.circuit.get("load") is None:
        return kind.parse(spec.circuit, "circuit")
    load, bank = Load.read(spec.circuit["load"], "circuit.load"), _capacitors(spec, kind)
    first = dict(zip(("capacitance", "capacitor_esr"), bank[0], strict=True)) if bank else {}
    circuit = kind.parse(spec.circuit | first | {"load": load.resistance}, "circuit")
    if bank:
        frequency = spec.switching_frequency or spec.sample_rate or 1.0
        circuit = circuit.with_capacitors(bank, _LUMPED_AT * frequency)
    return circuit if load.kind == "resistor" else circuit.replace(load=_ohms(spec, circuit, load))


def circuit_settings(plant: Plant, load: Load | None) -> dict[str, Any]:
    """The reverse of `read_plant`, in SI units."""
    settings = plant.model_dump(mode="json", exclude_none=True)
    if isinstance(plant, Circuit) and len(parts := plant.capacitors) > 1:
        for key in "capacitance", "capacitor_esr":
            settings[key] = [float(f"{getattr(part, key):.12g}") for part in parts]
    return settings | ({"load": load.to_spec()} if load else {})


def _capacitors(spec: Spec, kind: type[Circuit]) -> list[tuple[float, float]]:
    """The capacitance and the ESR of each of two output capacitors; or nothing, for one."""
    farads, ohms = spec.circuit.get("capacitance"), spec.circuit.get("capacitor_esr")
    unsplit = "coupling_capacitance" in kind.model_fields.keys() - spec.circuit.keys()
    if unsplit or not isinstance(farads, list | tuple):
        return []
    if len(farads) != 2 or not isinstance(ohms, list | tuple) or len(ohms) != 2:
        remedy = "Write capacitance: [22 uF, 470 uF] and capacitor_esr: [3 mohm, 40 mohm]."
        raise InputError(
            "circuit.capacitance", "a list is two capacitors, each with its ESR", remedy
        )
    found = [
        (quantity(c, "F", "circuit.capacitance"), quantity(esr, "ohm", "circuit.capacitor_esr"))
        for c, esr in zip(farads, ohms, strict=True)
    ]
    if min(c for c, _ in found) <= 0 or min(esr for _, esr in found) < 0:
        raise InputError(
            "circuit.capacitance", "a value is negative or zero", "Give positive ones."
        )
    return sorted(found, reverse=True)


def _ohms(spec: Spec, circuit: Circuit, load: Load) -> float:
    """What draws as much at the reference. A battery draws whatever it is given, and no load says
    nothing: for those it is the heaviest tracked load, or a share of the current limit."""
    reference = quantity(spec.reference, "V", "reference")
    if not reference or (load.kind == "battery" and not 0 < load.voltage / reference <= 1):
        volts = format_quantity(load.voltage, "V")
        problem = f"nothing flows from the reference into {load}" if reference else "it is zero"
        remedy = (
            f"Give a battery's lowest voltage, between 0 and the reference, in place of {volts}."
        )
        raise InputError("circuit.load" if reference else "reference", problem, remedy)
    if load.kind != "battery":
        heaviest = (end.ohms(reference) for end in tracked_loads(spec.tracking.load))
        for ohms in load.ohms(reference), min(heaviest, default=OPEN_CIRCUIT):
            if ohms < OPEN_CIRCUIT:
                return ohms
    limits = read_limits(spec, circuit, reference)[0].high[:-1]
    v_in = read_range(spec.tracking.v_in, "V", "tracking.v_in")[0] if spec.tracking.v_in else None
    ohms = 30 * abs(reference) / limits.max()
    for _ in range(4):
        there = circuit.replace(load=ohms, v_in=v_in or circuit.v_in)
        used = (linearise(there, reference).state[:-1] / limits).max()
        ohms *= used / (_CHARGING if load.kind == "battery" else _UNSTATED)
    return float(f"{ohms:.4g}")
