"""A spec's `circuit` as a plant, with the remedy for the ways in which datasheets put it."""

from contextlib import suppress

from conf.errors import InputError
from conf.quantities import format_quantity, parse_quantity
from conf.spec import Spec
from plant.circuit import Plant
from plant.topologies import plant_type


def read_plant(spec: Spec) -> Plant:
    load = spec.circuit.get("load")
    moving = {"circuit.v_in": spec.circuit.get("v_in"), "circuit.load": load}
    for field, value in (moving | {"reference": spec.reference}).items():
        if isinstance(value, list | tuple):
            range_key = f"tracking.{field.removeprefix('circuit.')}"
            remedy = f"Give the nominal value here, and the range as {range_key}."
            raise InputError(field, "got a range", remedy)
    for unit, power in ("A", 1), ("W", 2):
        if isinstance(load, str) and load.endswith(unit):
            with suppress(ValueError, ZeroDivisionError):
                ohms = abs(parse_quantity(spec.reference, "V")) ** power / parse_quantity(
                    load, unit
                )
                remedy = f"At the reference, that is {format_quantity(ohms, 'ohm')}."
                raise InputError("circuit.load", f"expected a resistance, got {load!r}", remedy)
    return plant_type(spec.topology).parse(spec.circuit, "circuit")
