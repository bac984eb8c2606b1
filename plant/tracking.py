"""The quantities that move around a converter, as constant parameters of its model."""

from itertools import product

import numpy as np

from conf.errors import InputError
from conf.quantities import format_quantity
from conf.sections import Tracking
from plant.averaging import disturbance_effects, linearise
from plant.circuit import Circuit, Plant
from plant.limits import read_range, require_inside
from plant.linear import LinearModel
from plant.signals import Signals

Ranges = dict[str, tuple[float, float]]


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
        low, high = ranges[name] = read_range(given, unit, field)
        if not low <= value <= high:
            problem = f"the range leaves out the nominal {format_quantity(value, unit)}"
            raise InputError(field, problem, "Widen it, or change the nominal value.")
        if name != "reference" and low <= 0:
            raise InputError(field, "the range reaches down to zero", "Give a positive minimum.")
    return ranges


def corners(ranges: Ranges) -> list[dict[str, float]]:
    """Every combination of the ranges' ends."""
    return (
        [dict(zip(ranges, ends, strict=True)) for ends in product(*ranges.values())]
        if ranges
        else []
    )


def corner_models(
    circuit: Circuit, reference: float, ranges: Ranges, states: Signals, inputs: Signals
) -> list[LinearModel]:
    """The model at each corner. Refuses a corner that the converter cannot hold within limits."""
    models = []
    for corner in corners(ranges):
        parts = {key: value for key, value in corner.items() if key != "reference"}
        model = linearise(circuit.replace(**parts), corner.get("reference", reference), "tracking")
        units = {"reference": "V", "v_in": "V", "load": "ohm"}
        where = ", ".join(f"{key} {format_quantity(x, units[key])}" for key, x in corner.items())
        require_inside(states, model.state, f" at {where}")
        require_inside(inputs, model.input, f" at {where}")
        models.append(model)
    return models


def tracked_model(
    plant: Plant, model: LinearModel, limits: Signals, ranges: Ranges, seen_at: list[LinearModel]
) -> tuple[Signals, LinearModel, np.ndarray]:
    """The parameters, the model with them as further states, and how they move its equilibrium.

    The load enters as `i_extra`, the current that it draws beyond the nominal resistor, as that
    keeps the model linear. The last result has a column of [x, u] for each parameter.
    """
    output, still = plant.regulated, np.zeros(len(model.state))
    found: dict[str, tuple[str, float, float]] = {}
    nominal, effects = [], []
    if "reference" in ranges:
        found["reference"] = (list(plant.state_units.values())[output], *ranges["reference"])
        nominal, effects = [model.state[output]], [still]
    if isinstance(plant, Circuit):
        effect = disturbance_effects(plant, model)
        if "v_in" in ranges:
            found["v_in"] = ("V", *ranges["v_in"])
            nominal, effects = [*nominal, plant.v_in], [*effects, effect["v_in"]]
        if "load" in ranges:
            extra = [0.0, *(_extra_load(model, corner, effect["i_extra"]) for corner in seen_at)]
            room = 0.1 * np.ptp(extra)  # the estimate also takes up the model's own errors
            found["i_extra"] = ("A", min(extra) - room, max(extra) + room)
            nominal, effects = [*nominal, 0.0], [*effects, effect["i_extra"]]
    columns = np.reshape(effects, (len(found), len(still))).T
    try:
        moved = model.balance(
            columns,
            output,
            np.array([name == "reference" for name in found], float),
            limits.half_range,
        )
    except np.linalg.LinAlgError:
        raise InputError(
            "tracking", "no constant input moves the output", "Check the model."
        ) from None
    return Signals.of(found), model.with_constants(columns, np.array(nominal)), moved


def _extra_load(model: LinearModel, corner: LinearModel, effect: np.ndarray) -> float:
    """The `i_extra` at which the nominal model rests in the corner's state."""
    unknowns = np.column_stack([effect, model.b])
    return float(np.linalg.lstsq(unknowns, -model.a @ (corner.state - model.state))[0][0])
