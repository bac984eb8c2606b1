"""By how much a simulated plant of matrices passes its hard constraints, and `mpc.slew`."""

from collections.abc import Iterator

import numpy as np

from conf.quantities import format_quantity
from evaluate.simulation.loop import Trace
from plant.converter import Converter
from plant.scenarios.schedules import Schedule
from plant.simulation.linear_plant import Course


def excesses(trace: Trace, plan: Schedule, converter: Converter) -> Iterator[tuple[float, str]]:
    """Each as a share of the width that it allows, and in words.

    A one-sided constraint is twice as wide as the room that it leaves to the equilibrium. One on
    the states that the start does not meet is judged from when it is first met.
    """
    course, count = Course.of(converter, plan), len(converter.states)
    start = np.append(course.first_state(converter, plan), course.steady[0, count:])
    rest = converter.at_rest @ [*converter.tracked_dynamics.state[count:], 1]
    for faces in (each for each in converter.constraints if not each.soft):
        values = trace.along(faces.rows[:, :-1], with_inputs=faces.has_inputs)
        excess = (values + faces.rows[:, -1]).max(axis=1)
        judged = np.maximum.accumulate(excess <= 0) | (faces.has_inputs or faces.excess(start) <= 0)
        worst = float(excess[judged].max(initial=excess[-1]))
        width = 2 * min(-(faces.rows @ [*rest, 1]).mean(), faces.size)
        amount = format_quantity(worst, faces.unit)
        yield worst / width, f"{faces.name} passes its bound by {amount} ({faces.field})"
    if slew := converter.spec.mpc.slew:
        moves = np.abs(np.diff(trace.inputs, axis=0)).max(axis=0)
        for name, unit, move in zip(
            converter.inputs.names, converter.inputs.units, moves, strict=True
        ):
            amount = format_quantity(move, unit)
            yield (move - slew) / (2 * slew), f"{name} moves by {amount} in one sample (mpc.slew)"
