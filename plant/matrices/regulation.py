"""Which signals follow a reference, and the steady state that the law's parameters set."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from conf.errors import InputError, suggest
from conf.quantities import format_quantity
from conf.schema import quantity
from conf.spec import Spec
from plant.circuit.limits import read_range
from plant.models.linear import LinearModel
from plant.models.steady_states import SteadyStates
from plant.signals import Signals
from plant.topologies.state_space import StateSpace

Range = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Regulation:
    """The `signals` are `rows` on [x, u, w], and have the ranges that the limits give them.

    `references` are nominal, and those in `ranges` are tracked. The spec gave them as one `lone`
    value, or by name, or not at all: every state then goes `to_origin`.
    """

    signals: Signals
    rows: np.ndarray
    references: dict[str, float]
    ranges: dict[str, Range]
    disturbances: Signals
    steady: SteadyStates
    lone: bool
    to_origin: bool

    @classmethod
    def read(
        cls, spec: Spec, plant: StateSpace, limits: Signals, measured: Signals
    ) -> "Regulation":
        """`limits` are those of [x, u], and `measured` has the disturbances' ranges."""
        references, to_origin = _references(spec, plant), spec.reference is None
        lone = not to_origin and not isinstance(spec.reference, Mapping)
        rows = np.array([plant.row(name, "reference") for name in references])
        signals = combined([*references], rows, plant, limits + measured)
        ranges, steady = (
            _ranges(spec, plant, references, lone=lone),
            plant.steady_states(limits, rows),
        )
        steady.require_stabilisable()
        return cls(signals, rows, references, ranges, measured, steady, lone, to_origin)

    @property
    def is_one_state(self) -> bool:
        """Whether a lone reference is for a state, as a circuit's is."""
        return self.lone and self.signals.names[0] in self.steady.limits.names

    @property
    def nominal_disturbances(self) -> np.ndarray:
        """Each is zero, or the middle of its range if zero is not within that."""
        ranges = self.disturbances
        return np.where((ranges.low < 0) & (ranges.high > 0), 0.0, ranges.centre)

    def parameter(self, name: str) -> str:
        """The law's name for that signal's reference."""
        return "reference" if self.lone else f"reference_{name}"

    def equilibrium(self) -> LinearModel:
        """With no reference, a measured disturbance may hold the states off the origin."""
        exactly = not (self.to_origin and len(self.disturbances))
        try:
            return self.steady.around(self.references, self.nominal_disturbances, exactly=exactly)
        except InputError:
            if not self.to_origin:
                raise
        problem = "missing, and no constant input holds the states at the origin"
        raise InputError("reference", problem, "Give one, or check circuit.offset.")

    def tracked_model(
        self, model: LinearModel, previewed: Sequence[str]
    ) -> tuple[Signals, LinearModel, np.ndarray]:
        """As `plant.models.tracking.tracked_model`: the references, then the disturbances."""
        found, nominal, moves = {}, [], []
        for k, name in enumerate(self.signals.names):
            names = previewed if self.lone else [self.parameter(name)]
            for each in names if name in self.ranges else ():
                found[each] = self.signals.units[k], *self.ranges[name]
                nominal.append(self.references[name])
                moves.append(np.eye(len(self.rows))[k] * (each == names[-1]))
        effects, count = self.steady.effects, len(self.disturbances)
        columns = np.pad(effects, ((0, 0), (len(found), 0)))
        wanted = np.pad(np.reshape(moves, (-1, len(self.rows))).T, ((0, 0), (0, count)))
        tracked, rest = (
            Signals.of(found) + self.disturbances,
            np.zeros((len(self.steady.limits), 0)),
        )
        for k, name in enumerate(tracked.names):
            try:
                moved = self.steady.shifts(
                    columns[:, [k]], wanted[:, [k]], exactly=not self.to_origin
                )
            except np.linalg.LinAlgError:
                field = "tracking" if name in found else "circuit.e"
                problem = f"no constant input holds the references once {name} has moved"
                remedy = "Check the model, and give no more references than there are inputs."
                raise InputError(field, problem, remedy) from None
            rest = np.hstack([rest, moved])
        values = np.append(nominal, self.nominal_disturbances)
        return tracked, model.with_constants(columns, values), rest

    def settings(self) -> tuple[Any, Any]:
        """The spec's `reference` and `tracking.reference`, in SI units."""
        ranges = {name: list(ends) for name, ends in self.ranges.items()}
        if self.lone:
            return next(iter(self.references.values())), next(iter(ranges.values()), None)
        return None if self.to_origin else self.references, ranges or None

    def left_free(self, model: LinearModel) -> list[str]:
        """A warning, if the references do not fix the steady state of that `model`."""
        limits, free = self.steady.limits, self.steady.free
        values = np.append(model.state, model.input)[np.isin(limits.names, free)].round(9)
        return (
            [
                f"the references do not fix the steady state: {', '.join(free)} are free. The MPC "
                f"settles at {limits.only(*free).describe(values)}, which is nearest the middle of "
                "their limits. To choose, give one of them a reference too, as in reference: "
                f"{{{self.signals.names[0]}: ..., {free[0]}: ...}}"
            ]
            if free
            else []
        )


def combined(names: Sequence[str], rows: np.ndarray, plant: StateSpace, box: Signals) -> Signals:
    """The signals that are `rows` on those of the `box`, with the ranges that they can take."""
    middle, reach = rows @ box.centre, np.abs(rows) @ box.half_range
    return Signals(
        tuple(names), tuple(plant.units[x] for x in names), middle - reach, middle + reach
    )


def _references(spec: Spec, plant: StateSpace) -> dict[str, float]:
    given = spec.reference
    if given is None:
        return dict.fromkeys(plant.states, 0.0)
    if not isinstance(given, Mapping):
        choices = [*(plant.outputs or [*plant.states][-1:])]
        if len(choices) > 1 and not plant.output:
            remedy = f"Give each by its name, as in reference: {{{choices[0]}: {given}}}."
            raise InputError("reference", "there are several outputs", remedy)
        name = plant.output or choices[0]
        return {name: quantity(given, plant.units[name], "reference")}
    known = [x for x in plant.units if x not in plant.disturbance_units]
    if not given:
        raise InputError(
            "reference", "it names no signal", "Leave it out, to regulate to the origin."
        )
    for name in map(str, given):
        if name not in known:
            raise InputError(f"reference.{name}", "no such state or output", suggest(name, known))
        if not plant.row(name, "reference").any():
            raise InputError(f"reference.{name}", "that output is always 0", "Check circuit.c.")
    return {x: quantity(given[x], plant.units[x], f"reference.{x}") for x in given}


def _ranges(
    spec: Spec, plant: StateSpace, references: Mapping[str, float], *, lone: bool
) -> dict[str, Range]:
    for key in "v_in", "load":
        if getattr(spec.tracking, key) is not None:
            problem = "a state-space model has no such quantity"
            raise InputError(f"tracking.{key}", problem, "Leave it out.")
    if (given := spec.tracking.reference) is None:
        return {}
    first, ranges = next(iter(references)), {}
    if spec.reference is None:
        raise InputError("reference", "missing, though it is tracked", "Give its nominal value.")
    if lone == isinstance(given, Mapping):
        form = "[min, max]" if lone else f"{{{first}: [min, max]}}"
        raise InputError(
            "tracking.reference", "its form is not that of reference", f"Write {form}."
        )
    for name, ends in ({first: given} if lone else given).items():
        field = "tracking.reference" + f".{name}" * (not lone)
        if name not in references:
            raise InputError(field, "it has no nominal reference", suggest(str(name), references))
        if not lone and f"reference_{name}" in plant.units:
            problem = f"reference_{name} is the name of a parameter of the law"
            raise InputError("circuit", problem, "Rename that signal.")
        low, high = ranges[name] = read_range(ends, plant.units[name], field)
        if not low <= references[name] <= high:
            nominal = format_quantity(references[name], plant.units[name])
            problem = f"the range leaves out the nominal {nominal}"
            raise InputError(field, problem, "Widen it, or change the nominal value.")
    return ranges
