"""A spec's `constraints`, and the limits of its outputs, as the faces of polyhedra."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from conf.errors import InputError
from conf.quantities import format_quantity
from conf.schema import quantity
from conf.sections import Constraint, Enforcement
from plant.signals import Port, Signals
from plant.topologies.state_space import StateSpace

SIDES = 12

_ROOM = 1e-4
"""Of a constraint's size: what the equilibrium must leave to it."""


@dataclass(frozen=True, eq=False)
class Faces:
    """Each of the `rows` on [x, u, w, 1] is to be at most zero, in the `unit` of what it bounds.

    `size` is half the range that the limits give to that, and `field` is where the spec says it.
    """

    name: str
    field: str
    unit: str
    rows: np.ndarray
    size: float
    has_inputs: bool
    only_inputs: bool
    soft: bool = False
    weight: float | None = None

    def excess(self, points: np.ndarray) -> np.ndarray:
        """By how much each [x, u, w] passes it."""
        return np.asarray((points @ self.rows[:, :-1].T + self.rows[:, -1]).max(axis=-1))


def read_constraints(
    given: Sequence[Constraint], plant: StateSpace, box: Signals
) -> tuple[list[Faces], tuple[Constraint, ...]]:
    """Also returns them in SI units. `box` has the ranges of [x, u, w]."""
    fields = [f"constraints.{k}" for k in range(len(given))]
    settled = tuple(_settled(x, plant, field) for x, field in zip(given, fields, strict=True))
    return [_faces(x, plant, box, field) for x, field in zip(settled, fields, strict=True)], settled


def output_limits(
    limits: Mapping[str, Sequence[float]],
    enforce: Mapping[str, Sequence[Enforcement]],
    plant: StateSpace,
    box: Signals,
) -> Iterator[Faces]:
    for name, ends in limits.items():
        sides = dict(zip(("min", "max"), zip(ends, enforce[name], strict=True), strict=True))
        for how in "hard", "soft":
            if bounds := {side: end for side, (end, own) in sides.items() if own == how}:
                limit = Constraint(terms={name: 1}, soft=how == "soft").replace(**bounds)
                yield _faces(limit, plant, box, f"limits.{name}")


def joint_rows(constraints: Sequence[Faces], states: int, port: Port) -> np.ndarray:
    """The hard ones that are on the inputs alone, as rows on [the port's codes, 1]."""
    own = [row for x in constraints if x.only_inputs and not x.soft for row in x.rows]
    slopes = np.reshape([row[states : states + len(port)] for row in own], (-1, len(port)))
    return np.column_stack([slopes * port.scale, slopes @ port.offset + [row[-1] for row in own]])


def require_satisfiable(constraints: Sequence[Faces], box: Signals, rest: np.ndarray) -> None:
    """Some point of the `box` must meet them all, and the equilibrium `rest` with room to spare."""
    unmet = [each for each in constraints if each.excess(rest) > -_ROOM * each.size]
    if not unmet:
        return
    for each in unmet:
        if not _can_meet([each], box):
            problem = f"no state or input within the limits meets it, on {each.name}"
            raise InputError(each.field, problem, "Loosen it, or widen the limits.")
    for k, each in enumerate(constraints):
        if not _can_meet(constraints[: k + 1], box):
            problem = "no state or input within the limits meets it and the constraints before it"
            raise InputError(each.field, problem, "Loosen one of them.")
    first = unmet[0]
    amount = format_quantity(max(float(first.excess(rest)), 0), first.unit)
    problem = (
        f"the reference cannot be held: at {box.describe(rest.round(9))}, {first.name} is "
        f"{amount} past its bound, and needs room inside it"
    )
    raise InputError(first.field, problem, "Loosen it, or change the reference.")


def _can_meet(constraints: Sequence[Faces], box: Signals) -> bool:
    from scipy.optimize import linprog  # it is slow to load

    rows, bounds = (
        np.vstack([x.rows / x.size for x in constraints]),
        np.column_stack([box.low, box.high]),
    )
    return bool(linprog(0 * box.low, rows[:, :-1], -rows[:, -1], bounds=bounds).success)


def _settled(given: Constraint, plant: StateSpace, field: str) -> Constraint:
    if bool(given.terms) == bool(given.norm):
        remedy = "Write {terms: {x: 1, u: 2}, max: 3}, or {norm: [u1, u2], max: 3}."
        raise InputError(field, "it needs either terms or a norm", remedy)
    for name in given.terms or given.norm or ():
        plant.row(name, f"{field}.{'terms' if given.terms else 'norm'}")
    if given.max is None and (given.norm or given.min is None):
        raise InputError(f"{field}.max", "missing", "Give the bound.")
    needless = {"min": given.norm, "sides": given.terms, "weight": not given.soft}
    for key in (key for key, x in needless.items() if x and getattr(given, key) is not None):
        serves = {"min": "terms", "sides": "a norm", "weight": "soft: true"}[key]
        raise InputError(f"{field}.{key}", f"it goes only with {serves}", "Leave it out.")
    ends = {
        key: quantity(end, _unit(given, plant), f"{field}.{key}")
        for key in ("min", "max")
        if (end := getattr(given, key)) is not None
    }
    if ends.get("min", 0 if given.norm else -np.inf) >= ends.get("max", np.inf):
        remedy = "Give a positive max." if given.norm else "Put min below max."
        raise InputError(field, "no state or input meets it with any room", remedy)
    return given.replace(**ends, sides=given.norm and (given.sides or SIDES))


def _faces(given: Constraint, plant: StateSpace, box: Signals, field: str) -> Faces:
    if given.norm:
        angles = np.pi * (2 * np.arange(sides := given.sides or SIDES) + 1) / sides
        normals = np.column_stack([np.cos(angles), np.sin(angles)]).round(15)
        slopes = normals @ [plant.row(name, field) for name in given.norm]
        levels = np.full(sides, given.max * np.cos(np.pi / sides))
        name = "the norm of {} and {}".format(*given.norm)
    else:
        terms = given.terms or {}
        row = np.dot([*terms.values()], [plant.row(name, field) for name in terms])
        ends = {side: x for side, x in ((-1, given.min), (1, given.max)) if x is not None}
        slopes, levels = np.outer([*ends], row), np.array([side * x for side, x in ends.items()])
        name = " + ".join(f"{x:g} {key}".removeprefix("1 ") for key, x in terms.items())
        name = name.replace("+ -1 ", "- ").replace("+ -", "- ")
    used = np.split(slopes.any(axis=0), np.cumsum([len(plant.states), len(plant.inputs)]))
    on_states, on_inputs, on_disturbances = (bool(each.any()) for each in used)
    if not (on_states or on_inputs):
        raise InputError(field, "no state or input is in it", "Give one a factor other than 0.")
    size, rows = float((np.abs(slopes) @ box.half_range).max()), np.column_stack([slopes, -levels])
    alone = not (on_states or on_disturbances)
    return Faces(
        name, field, _unit(given, plant), rows, size, on_inputs, alone, given.soft, given.weight
    )


def _unit(given: Constraint, plant: StateSpace) -> str:
    """That of its signals, if they share one."""
    units = {plant.units[name] for name in given.terms or given.norm or ()}
    return units.pop() if len(units) == 1 else ""
