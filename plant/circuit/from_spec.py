"""A spec's `circuit` as a plant, from the ways in which datasheets put it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from conf.errors import InputError
from conf.quantities import format_quantity
from conf.schema import quantity
from conf.spec import Spec
from plant.circuit.limits import output_limit, read_limits, read_range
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
    """A range in place of a nominal value becomes that quantity's range under `tracking`.

    The nominal input is then the geometric mean, the reference the middle, the load the heaviest.
    """
    if issubclass(plant_type(spec.topology), Circuit):
        for name, given in (spec.circuit | {"reference": spec.reference}).items():
            if name in ("v_in", "load", "reference") and isinstance(given, list | tuple):
                spec = _with_range_moved(spec, name, given)
    elif isinstance(spec.reference, list | tuple):
        remedy = "Give the nominal value here, and the range as tracking.reference."
        raise InputError("reference", "got a range", remedy)
    return spec


def _with_range_moved(spec: Spec, name: str, given: Sequence[Any]) -> Spec:
    field = name if name == "reference" else f"circuit.{name}"
    if getattr(spec.tracking, name) is not None:
        raise InputError(field, f"tracking.{name} has a range too", "Keep one of the two.")
    if name == "load":
        if len(given) != 2:
            raise InputError(field, f"got {len(given)} values", "Give one load, or a range's two.")
        loads = [Load.read(end, field) for end in given]
        if len({load.kind for load in loads if load.ohms(1) < OPEN_CIRCUIT}) > 1:
            raise InputError(
                field, "its ends are different kinds of load", "Give both in one unit."
            )
        nominal, ends = min(loads, key=lambda load: load.ohms(1)).to_spec(), list(given)
    else:
        low, high = ends = list(read_range(given, "V", field))
        if name == "v_in" and low <= 0:
            raise InputError(field, "the range reaches down to zero", "Give a positive minimum.")
        middle = np.sqrt(low * high) if name == "v_in" else (low + high) / 2
        nominal = float(np.clip(float(f"{middle:.3g}"), low, high))
    spec = spec.replace(tracking=spec.tracking.replace(**{name: ends}))
    if name == "reference":
        return spec.replace(reference=nominal)
    return spec.replace(circuit=spec.circuit | {name: nominal})


def read_plant(spec: Spec) -> Plant:
    """A circuit's `load` is the resistor that the law is made for, whatever the real one is."""
    spec, kind = with_ranges_moved(spec), plant_type(spec.topology)
    if not issubclass(kind, Circuit):
        return kind.parse(spec.circuit, "circuit")
    circuit, load = read_circuit(spec, kind)
    return circuit if load.kind == "resistor" else circuit.replace(load=_ohms(spec, circuit, load))


def read_circuit(spec: Spec, kind: type[Circuit]) -> tuple[Circuit, Load]:
    """The circuit with only the resistance of its load, and that load."""
    if spec.circuit.get("load") is None:
        return kind.parse(spec.circuit, "circuit"), Load()
    load, bank = Load.read(spec.circuit["load"], "circuit.load"), _capacitors(spec, kind)
    if "phases" in spec.circuit.keys() - kind.model_fields.keys():
        problem = "only a synchronous buck can have several phases here"
        remedy = "Leave it out, and give the values of one phase that stands for them all."
        raise InputError("circuit.phases", problem, remedy)
    first = dict(zip(("capacitance", "capacitor_esr"), bank[0], strict=True)) if bank else {}
    circuit = kind.parse(spec.circuit | first | {"load": load.resistance}, "circuit")
    if bank:
        frequency = spec.switching_frequency or spec.sample_rate or 1.0
        circuit = circuit.with_capacitors(bank, _LUMPED_AT * frequency)
    return circuit, load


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
    ohms, share = 30 * abs(reference) / limits.max(), _CHARGING if load.voltage else _UNSTATED
    for _ in range(4):
        there = circuit.replace(load=ohms, v_in=v_in or circuit.v_in)
        used = (linearise(there, reference).state[:-1] / limits).max()
        ohms *= used / share
    if most := output_limit(spec):
        ohms = max(ohms, abs(reference) / (share * most))
    return float(f"{ohms:.4g}")
