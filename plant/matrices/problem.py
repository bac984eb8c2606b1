"""A state-space spec, read: its limits, references, constraints and equilibrium."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from conf.errors import InputError
from conf.schema import quantity
from conf.spec import Spec
from plant.circuit.limits import by_signal, read_limits, read_range, require_inside
from plant.matrices.constraints import Faces, output_limits, read_constraints, require_satisfiable
from plant.matrices.regulation import Regulation
from plant.models.linear import LinearModel
from plant.signals import Port, Signals
from plant.topologies.state_space import StateSpace

_FEWEST_CODES = 50
"""An output's errors are shares of no less than this many codes of the states that make it."""


@dataclass(frozen=True, eq=False)
class Matrices:
    """`settings` are those of the spec that it has completed. `dynamics` is at the equilibrium."""

    plant: StateSpace
    states: Signals
    inputs: Signals
    regulation: Regulation
    constraints: tuple[Faces, ...]
    dynamics: LinearModel
    settings: Spec

    @classmethod
    def read(cls, spec: Spec, plant: StateSpace) -> "Matrices":
        limits = by_signal(spec.limits, plant.units, "limits")
        enforce = by_signal(spec.mpc.enforce, plant.state_units | plant.output_units, "mpc.enforce")
        boxed = spec.replace(
            limits={x: limits[x] for x in (*plant.states, *plant.inputs) if x in limits},
            mpc=spec.mpc.replace(enforce={x: enforce[x] for x in plant.states if x in enforce}),
        )
        states, inputs, sides = read_limits(boxed, plant, 0.0)
        further = {x: _range(limits.get(x), plant.units[x], x) for x in plant.disturbance_units}
        measured = Signals.of(
            {x: (plant.units[x], low, high) for x, (low, high) in further.items()}
        )
        limited = [x for x in plant.output_units if x in limits or x in enforce]
        outputs = {x: _range(limits.get(x), plant.units[x], x) for x in limited}
        sides |= {x: enforce.get(x, ("hard", "hard")) for x in limited}

        regulation, box = (
            Regulation.read(spec, plant, states + inputs, measured),
            states + inputs + measured,
        )
        constraints, given = read_constraints(spec.constraints or (), plant, box)
        constraints += output_limits(outputs, sides, plant, box)
        dynamics = regulation.equilibrium()
        require_inside(states, dynamics.state)
        require_inside(inputs, dynamics.input)
        rest = np.concatenate([dynamics.state, dynamics.input, regulation.nominal_disturbances])
        require_satisfiable(constraints, box, rest)
        reference, ranges = regulation.settings()
        settings = spec.replace(
            reference=reference,
            limits=box.ranges() | outputs,
            constraints=given or None,
            tracking=spec.tracking.replace(reference=ranges),
            mpc=spec.mpc.replace(enforce=sides),
        )
        return cls(plant, states, inputs, regulation, tuple(constraints), dynamics, settings)

    @property
    def box(self) -> Signals:
        """The ranges of [x, u, w]."""
        return self.states + self.inputs + self.regulation.disturbances

    @property
    def is_plain(self) -> bool:
        """Whether it has only what a circuit has: boxes, and a lone reference for a state."""
        further = self.constraints or self.plant.disturbances or self.settings.mpc.further_costs
        return self.regulation.is_one_state and not further

    def scales(self, adc: Port) -> np.ndarray:
        """What each regulated signal's error is a share of."""
        regulation, scales = self.regulation, []
        for name, half_range in zip(
            regulation.references, regulation.signals.half_range, strict=True
        ):
            ends = regulation.ranges.get(name, [regulation.references[name]])
            scales.append(max(map(abs, ends)) or half_range)
        resolution = np.abs(
            regulation.rows[:, : len(self.states)] * adc.scale[: len(self.states)]
        ).sum(axis=1)
        return np.maximum(scales, _FEWEST_CODES * resolution)

    def out_of_reach(self, tracked: Signals, at_rest: np.ndarray) -> list[str]:
        """A warning, if some corner of the tracked ranges has no steady state within the limits."""
        for corner in product(*tracked.ranges().values()) if len(tracked) else ():
            rest = at_rest @ [*corner, 1]
            past = np.array(self.box.names)[np.abs(self.box.scaled(rest)) > 1 + 1e-9].tolist()
            if past := past + [x.name for x in self.constraints if x.excess(rest) > 1e-9 * x.size]:
                return [
                    f"the reference cannot be held at {tracked.describe(corner)}, as {past[0]} "
                    "would pass its limit there. Narrow tracking.reference, or the limits of a "
                    "measured disturbance"
                ]
        return []


def _range(given: object, unit: str, name: str) -> list[float]:
    field = f"limits.{name}"
    if given is None:
        raise InputError(field, "missing", "Give the largest allowed value, or [min, max].")
    if not isinstance(given, list | tuple):
        given = [side * quantity(given, unit, field) for side in (-1, 1)]
    return list(read_range(given, unit, field))
