"""From a converter's spec to its MPC problem, with defaults for whatever the spec leaves out."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from conf.errors import InputError
from conf.schema import quantity
from conf.sections import MAX_HORIZON, Mpc
from data_gen.mpc import Condition, Limit, MpcProblem
from data_gen.teacher import MpcTeacher
from data_gen.tuning.weights import default_weights, weight_matrix
from data_gen.weighted_mpc import WeightedProblem
from plant.circuit.limits import by_signal
from plant.converter import Converter
from plant.matrices.constraints import Faces
from plant.matrices.regulation import combined
from plant.models.linear import sampled_cost
from plant.signals import Signals

MAX_PARAMETERS = 12

_DEFAULT_MOVES = 3
"""Inputs times steps. The terminal cost stands for the rest of time, so a short horizon loses
little, and each further move multiplies the regions."""


def formulate(
    converter: Converter,
    *,
    adapt: Callable[[MpcProblem, Converter], MpcProblem] | None = None,
    weighs_changes: bool = False,
) -> tuple[MpcProblem, Mpc]:
    """The problem, and the `mpc` section with its defaults filled in.

    `adapt` makes another kind's problem from the linear MPC. With `weighs_changes`, the last inputs
    are parameters even if there is no slew limit.
    """
    states, inputs, given = converter.states, converter.inputs, converter.spec.mpc
    mpc = _with_weights(given, converter)
    weights, rate_weight = _stage_weights(mpc, converter)
    if mpc.cost == "continuous":
        if converter.dynamics.discrete:
            raise InputError("mpc.cost", "the model is discrete", "Use mpc.cost=discrete.")
        weights = sampled_cost(converter.dynamics, weights, converter.timing.period)
    blocks = mpc.blocks or ()
    horizon = given.horizon or sum(blocks) or max(_DEFAULT_MOVES // len(inputs), 1)
    if sum(blocks) > (most := min(horizon, MAX_HORIZON)):
        problem = f"they add up to {sum(blocks)} steps, beyond the horizon of {most}"
        raise InputError("mpc.blocks", problem, "Shorten them.")
    parameters = states + converter.tracked
    if mpc.slew is not None or weighs_changes or rate_weight is not None:
        parameters += Signals.of({f"last_{name}": row for name, row in inputs.listed().items()})
    if len(parameters) > MAX_PARAMETERS:
        problem = f"the law would have {len(parameters)} parameters; the limit is {MAX_PARAMETERS}"
        raise InputError(
            "tracking", problem, "Track fewer quantities, or leave out mpc.slew and .rate_weight."
        )
    make: Callable[..., MpcProblem] = MpcProblem
    if mpc.further_costs:
        terminal = _terminal_weight(mpc, states)
        make = partial(WeightedProblem, rate_weight=rate_weight, terminal_weight=terminal)
    posed = make(
        converter.tracked_dynamics.sampled(converter.timing.period),
        parameters,
        inputs,
        converter.rest,
        weights,
        _limits(converter),
        horizon,
        terminal_set=mpc.terminal == "lqr_set",
        soft_weight=mpc.soft_weight,
        slew=mpc.slew,
        blocks=blocks,
        unaided=mpc.unaided,
        conditions=tuple(_condition(x, converter, parameters) for x in converter.constraints),
    )
    posed = adapt(posed, converter) if adapt else posed
    posed = _starting_up(posed, converter, may_lengthen=given.horizon is None)
    if mpc.further_costs and not posed.loop_rate > 1e-9:
        problem = (
            f"over {posed.horizon} steps with this terminal cost, the loop is not stable at rest"
        )
        remedy = "Lengthen it, or leave out mpc.terminal and .terminal_weight for the Riccati cost."
        raise InputError("mpc.horizon", problem, remedy)
    return posed, mpc.with_defaults(horizon=posed.horizon)


def start_up_point(problem: MpcProblem, converter: Converter) -> np.ndarray:
    """The scaled parameters at start-up: the constants nominal, and the last inputs idle."""
    point = problem.parameters.physical(problem.equilibrium[0])
    point[: problem.order] = converter.start_up
    if len(problem.moving) > problem.order:
        point[-len(problem.inputs) :] = converter.idle_input
    return problem.parameters.scaled(point).clip(-1, 1)


def _with_weights(mpc: Mpc, converter: Converter) -> Mpc:
    if mpc.output_weights:
        mpc = mpc.with_defaults(state_weights=((0.0,),))
    if mpc.state_weights is not None and mpc.input_weight is not None:
        return mpc
    q, r = default_weights(converter)
    return mpc.with_defaults(state_weights=q, input_weight=r)


def _stage_weights(mpc: Mpc, converter: Converter) -> tuple[np.ndarray, np.ndarray | None]:
    """On [x, u], and on the inputs' changes."""
    states, inputs, matrices = converter.states, converter.inputs, converter.matrices
    shared = bool(mpc.output_weights or mpc.rate_weight)
    weights = block_diag(
        weight_matrix(
            mpc.state_weights,
            states,
            "mpc.state_weights",
            definite=False,
            alone=not mpc.output_weights,
        ),
        weight_matrix(
            mpc.input_weight, inputs, "mpc.input_weight", definite=not shared, alone=not shared
        ),
    )
    if mpc.output_weights and matrices:
        if not (names := [*matrices.plant.output_units]):
            raise InputError("mpc.output_weights", "the model has no outputs", "Give circuit.c.")
        rows = np.array([matrices.plant.row(name, "circuit.outputs") for name in names])
        outputs, rows = combined(names, rows, matrices.plant, matrices.box), rows[:, : len(weights)]
        on_outputs = weight_matrix(
            mpc.output_weights, outputs, "mpc.output_weights", definite=False
        )
        weights = weights + rows.T @ on_outputs @ rows
    rate, on_inputs = None, weights[len(states) :, len(states) :]
    if mpc.rate_weight:
        rate = weight_matrix(
            mpc.rate_weight, inputs, "mpc.rate_weight", definite=False, alone=False
        )
        on_inputs = on_inputs + rate
    if shared:
        weight_matrix((on_inputs + on_inputs.T) / 2, inputs, "mpc.input_weight", definite=True)
    return weights, rate


def _terminal_weight(mpc: Mpc, states: Signals) -> np.ndarray | None:
    if mpc.terminal == "none" and mpc.terminal_weight:
        problem = "given together with mpc.terminal=none"
        raise InputError("mpc.terminal_weight", problem, "Keep one of the two.")
    if rows := ((0.0,),) if mpc.terminal == "none" else mpc.terminal_weight:
        return weight_matrix(rows, states, "mpc.terminal_weight", definite=False, alone=False)
    return None


def _condition(faces: Faces, converter: Converter, parameters: Signals) -> Condition:
    """The same constraint on the scaled [u, parameters, 1]."""
    signals, box = (
        converter.inputs + parameters,
        converter.matrices.box if converter.matrices else parameters,
    )
    slopes = faces.rows[:, :-1] @ np.equal.outer(box.names, signals.names)
    rows = np.column_stack(
        [slopes * signals.half_range, faces.rows[:, -1] + slopes @ signals.centre]
    )
    return Condition(rows / faces.size, faces.size, faces.has_inputs, faces.soft, faces.weight)


def _limits(converter: Converter) -> tuple[Limit, ...]:
    mpc, states, limits = converter.spec.mpc, converter.states, []
    backoff = by_signal(mpc.backoff, states.names, "mpc.backoff")
    for k, name in enumerate(states.names):
        field = f"mpc.backoff.{name}"
        top = 1 - quantity(backoff.get(name, 0), states.units[k], field) / states.half_range[k]
        if not states.scaled(converter.dynamics.state)[k] < top <= 1:
            problem = "it is negative, or leaves the equilibrium no room"
            raise InputError(field, problem, "Give a small positive value.")
        for side, level, how in zip((-1, 1), (1.0, top), mpc.enforce[name], strict=True):
            if how != "none":
                limits.append(Limit(k, side, level, soft=how == "soft"))
    return tuple(limits)


def _starting_up(problem: MpcProblem, converter: Converter, *, may_lengthen: bool) -> MpcProblem:
    """The problem, if the converter's start-up state is feasible for it."""
    start = start_up_point(problem, converter)[None]

    def starts(horizon: int) -> bool:
        return bool(MpcTeacher(replace(problem, horizon=horizon))(start)[1][0])

    if MpcTeacher(problem)(start)[1][0]:
        return problem
    state = converter.states.describe(converter.start_up)
    short, enough = problem.horizon, MAX_HORIZON
    if not problem.terminal_set or not starts(enough):
        if converter.general:  # which need never be started from there
            return problem
        remedy = "Widen the limits or make them soft with mpc.enforce"
        remedy += ", or use mpc.terminal=lqr_cost" * problem.terminal_set
        cause = f"no input takes the converter from start-up ({state}) to its reference within them"
        raise InputError("limits", cause, f"{remedy}.")
    while enough - short > 1:
        middle = (short + enough) // 2
        short, enough = (short, middle) if starts(middle) else (middle, enough)
    if may_lengthen or converter.general:
        return replace(problem, horizon=enough) if may_lengthen else problem
    raise InputError(
        "mpc.horizon",
        f"{problem.horizon} steps cannot reach the terminal set from start-up ({state})",
        f"The shortest horizon that can is mpc.horizon={enough}; mpc.terminal=lqr_cost works too.",
    )
