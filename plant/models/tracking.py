"""The quantities that move around a converter, as constant parameters of its model."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import product

import numpy as np

from conf.errors import InputError
from conf.quantities import format_quantity
from conf.sections import Tracking
from conf.spec import Spec
from plant.board.timing import Timing
from plant.circuit.limits import read_range, require_inside
from plant.circuit.loads import RESISTOR, Load, deciding
from plant.circuit.modes import Circuit, Plant
from plant.kinds import kind_of
from plant.models.averaging import disturbance_effects, linearise
from plant.models.linear import LinearModel
from plant.signals import Signals

Ranges = dict[str, tuple[float, float]]

_LIGHTEST = 1e3


def read_tracking(tracking: Tracking, plant: Plant, reference: float) -> Ranges:
    """The given ranges in SI units. Each must hold its nominal value."""
    nominal = {"reference": (list(plant.state_units.values())[plant.regulated], reference)}
    if isinstance(plant, Circuit):
        nominal |= {"v_in": ("V", plant.v_in), "load": ("ohm", plant.load)}
    ranges = {}
    for name, given in tracking.model_dump(exclude_none=True).items():
        field = f"tracking.{name}"
        if name not in nominal:
            raise InputError(field, "a state-space model has no such quantity", "Leave it out.")
        unit, value = nominal[name]
        low, high = ranges[name] = (
            _load_range(given, reference) if name == "load" else read_range(given, unit, field)
        )
        if not low <= value <= high:
            shown = format_quantity(value, unit)
            if name == "load":
                shown = str(deciding(tracked_loads(given)).like(value, reference))
            problem = f"the range leaves out the nominal {shown}"
            raise InputError(field, problem, "Widen it, or change the nominal value.")
        if name != "reference" and low <= 0:
            raise InputError(field, "the range reaches down to zero", "Give a positive minimum.")
    return ranges


def tracked_loads(given: object) -> list[Load]:
    """The ends of `tracking.load` as they were given."""
    ends = given if isinstance(given, list | tuple) and len(given) == 2 else ()
    return [Load.read(end, "tracking.load") for end in ends]


def _load_range(given: object, reference: float) -> tuple[float, float]:
    """In ohms at the reference. No load at all counts as a very light one."""
    loads = tracked_loads(given)
    if all(load.kind == "resistor" for load in loads):
        return read_range(given, "ohm", "tracking.load")
    if any(load.kind == "battery" for load in loads):
        remedy = "Give it as circuit.load. It is then tried from that voltage up to the reference."
        raise InputError("tracking.load", "a battery has no range", remedy)
    heaviest, lightest = sorted(load.ohms(reference) for load in loads)
    return read_range([heaviest, min(lightest, _LIGHTEST * heaviest)], "ohm", "tracking.load")


def corners(ranges: Ranges) -> list[dict[str, float]]:
    """Every combination of the ranges' ends."""
    if not ranges:
        return []
    return [dict(zip(ranges, ends, strict=True)) for ends in product(*ranges.values())]


def at_corner(
    circuit: Circuit, reference: float, corner: dict[str, float], kind: Load
) -> tuple[Circuit, float]:
    """The circuit and its reference there. Loads are in ohms at the nominal `reference`."""
    there = corner.get("reference", reference)
    load = kind.carried(corner.get("load", circuit.load), there / reference)
    return circuit.replace(v_in=corner.get("v_in", circuit.v_in), load=load or circuit.load), there


def reachable_corners(
    plant: Plant, reference: float, ranges: Ranges, kind: Load = RESISTOR
) -> Iterator[LinearModel]:
    """A circuit's model at each corner at which it has an equilibrium, within its limits or not."""
    if isinstance(plant, Circuit):
        for corner in corners(ranges):
            with suppress(InputError):
                yield linearise(*at_corner(plant, reference, corner, kind))


def corner_models(
    circuit: Circuit,
    reference: float,
    ranges: Ranges,
    states: Signals,
    inputs: Signals,
    kind: Load = RESISTOR,
) -> list[LinearModel]:
    """The model at each corner. Refuses the worst that the converter cannot hold within limits."""
    ends = corners(ranges)
    places = [at_corner(circuit, reference, corner, kind) for corner in ends]
    models, limits = [linearise(*place, "tracking") for place in places], states + inputs
    rests = [np.append(model.state, model.input) for model in models]
    reaches = np.round([np.abs(limits.scaled(rest)).max() for rest in rests], 6)
    for k in np.argsort(-reaches, kind="stable")[:1]:
        there, volts = places[k]
        where = [f"{key} {format_quantity(x, 'V')}" for key, x in ends[k].items() if key != "load"]
        where.append(f"load {kind.like(there.load, volts)}")
        require_inside(limits, rests[k], f" at {', '.join(where)}")
    return models


def previewed(spec: Spec, timing: Timing) -> list[str]:
    """The names of the reference's samples that the law takes. `reference_K` is K samples ahead.

    Samples that fall before the new duty can act are of no use to it.
    """
    steps = kind_of(spec).steps_ahead(spec)
    first = min(1 + round(timing.delay / timing.period), steps)
    return [f"reference_{k}" if k else "reference" for k in range(first, steps + 1)]


def is_reference(name: str) -> bool:
    """Whether `previewed` could have made this name."""
    return re.fullmatch(r"reference(_\d+)?", name) is not None


def steps_ahead(reference: str) -> int:
    """The K of `reference_K`, and 0 for `reference`."""
    return int(reference.partition("_")[2] or 0)


def tracked_model(
    plant: Plant,
    model: LinearModel,
    limits: Signals,
    ranges: Ranges,
    references: list[str],
    seen_at: list[LinearModel],
) -> tuple[Signals, LinearModel, np.ndarray]:
    """The parameters, the model with them as further states, and how they move its equilibrium.

    The load enters as `i_extra`, the current that it draws beyond the nominal resistor, as that
    keeps the model linear. The last result has a column of [x, u] for each parameter. Of several
    `references`, the last sets the equilibrium.
    """
    output, still = plant.regulated, np.zeros(len(model.state))
    found: dict[str, tuple[str, float, float]] = {}
    nominal, effects = {}, {}
    for name in references if "reference" in ranges else ():
        found[name] = limits.units[output], *ranges["reference"]
        nominal[name] = model.state[output]
    if isinstance(plant, Circuit):
        effects = disturbance_effects(plant, model)
        if "v_in" in ranges:
            found["v_in"], nominal["v_in"] = ("V", *ranges["v_in"]), plant.v_in
        if "load" in ranges:
            extra = [0.0, *(_extra_load(model, corner, effects["i_extra"]) for corner in seen_at)]
            room = 0.1 * np.ptp(extra)  # the estimate also takes up the model's own errors
            found["i_extra"], nominal["i_extra"] = ("A", min(extra) - room, max(extra) + room), 0.0
    columns = np.reshape([effects.get(name, still) for name in found], (len(found), len(still))).T
    wanted = np.array([name == references[-1] for name in found], float)
    try:
        moved = model.balance(columns, output, wanted, limits.half_range)
    except np.linalg.LinAlgError:
        problem = "no constant input moves the output"
        raise InputError("tracking", problem, "Check the model.") from None
    return Signals.of(found), model.with_constants(columns, np.array([*nominal.values()])), moved


def _extra_load(model: LinearModel, corner: LinearModel, effect: np.ndarray) -> float:
    """The `i_extra` at which the nominal model rests in the corner's state."""
    unknowns = np.column_stack([effect, model.b])
    return float(np.linalg.lstsq(unknowns, -model.a @ (corner.state - model.state))[0][0])
