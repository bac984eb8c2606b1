"""From a converter's spec to its MPC problem, with defaults for whatever the spec leaves out."""

from dataclasses import replace

import numpy as np

from conf.errors import InputError
from conf.spec import MAX_HORIZON, Mpc
from data_gen.mpc import MpcProblem
from data_gen.teacher import MpcTeacher
from plant.converter import Converter
from plant.signals import Signals

_DEFAULT_HORIZON = 5


def formulate(converter: Converter) -> tuple[MpcProblem, Mpc]:
    """The problem, and the `mpc` section with its defaults filled in."""
    states, inputs, given = converter.states, converter.inputs, converter.spec.mpc
    mpc = given.with_defaults(
        state_weights=(tuple(float(x) for x in states.half_range**-2),),
        input_weight=(tuple(float(x) for x in inputs.half_range**-2),),
    )
    problem = MpcProblem(
        converter.model,
        states,
        inputs,
        _weight_matrix(mpc.state_weights, states, "mpc.state_weights", definite=False),
        _weight_matrix(mpc.input_weight, inputs, "mpc.input_weight", definite=True),
        given.horizon or _DEFAULT_HORIZON,
        terminal_set=mpc.terminal == "lqr_set",
    )
    problem = _starting_up(problem, converter.start_up, may_lengthen=given.horizon is None)
    return problem, mpc.with_defaults(horizon=problem.horizon)


def _weight_matrix(rows: object, signals: Signals, field: str, *, definite: bool) -> np.ndarray:
    count, names = len(signals), ", ".join(signals.names)
    try:
        given = np.array(rows, dtype=float)
        matrix = np.diag(np.broadcast_to(given[0], count)) if len(given) == 1 else given
    except ValueError:
        matrix = np.zeros(0)
    if matrix.shape != (count, count) or not np.allclose(matrix, matrix.T, rtol=1e-9, atol=0):
        remedy = f"Give one weight for each of {names}, or a symmetric {count} by {count} matrix."
        raise InputError(field, "the shape is wrong", remedy)
    spectrum = np.linalg.eigvalsh(matrix * np.outer(signals.half_range, signals.half_range))
    if spectrum[0] < -1e-12 * abs(spectrum[-1]):
        problem = "a negative weight rewards error, so the problem is not convex"
    elif spectrum[-1] == 0:
        problem = "every weight is zero, so the cost does not define a controller"
    elif definite and spectrum[0] <= 1e-12 * spectrum[-1]:
        problem = "an input has no weight, so its optimum need not be unique"
    else:
        return matrix
    raise InputError(field, problem, "Use positive weights, or leave them out for the default.")


def _starting_up(problem: MpcProblem, start: np.ndarray, *, may_lengthen: bool) -> MpcProblem:
    """The problem, if the converter's start-up state is feasible for it."""

    def starts(horizon: int) -> bool:
        teacher = MpcTeacher(replace(problem, horizon=horizon))
        return bool(teacher(problem.states.scaled(start)[None])[1][0])

    if starts(problem.horizon):
        return problem
    state = problem.states.describe(start)
    short, enough = problem.horizon, MAX_HORIZON
    if not problem.terminal_set or not starts(enough):
        remedy = "Widen the limits" + ", or use mpc.terminal=lqr_cost" * problem.terminal_set
        cause = f"no input takes the converter from start-up ({state}) to its reference within them"
        raise InputError("limits", cause, f"{remedy}.")
    while enough - short > 1:
        middle = (short + enough) // 2
        short, enough = (short, middle) if starts(middle) else (middle, enough)
    if may_lengthen:
        return replace(problem, horizon=enough)
    raise InputError(
        "mpc.horizon",
        f"{problem.horizon} steps cannot reach the terminal set from start-up ({state})",
        f"The shortest horizon that can is mpc.horizon={enough}; mpc.terminal=lqr_cost works too.",
    )
