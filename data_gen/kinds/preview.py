"""Posing the MPC with reference preview from a spec's `preview`."""

from dataclasses import fields

import numpy as np

from conf.errors import InputError
from conf.sections import Preview
from conf.settled import SettledSpec
from data_gen.kinds import linear
from data_gen.kinds.preview_problem import PreviewProblem
from data_gen.mpc import MpcProblem
from data_gen.tuning.weights import weight_matrix
from plant.converter import Converter


class Kind(linear.Kind):
    weighs_changes, weights_in = True, "preview"

    def tuned(self, converter: Converter, tune: linear.Tuner) -> Converter:
        return converter

    def settled(self, converter: Converter) -> SettledSpec:
        return converter.spec.replace(preview=complete_preview(converter))

    def problem(self, problem: MpcProblem, converter: Converter) -> PreviewProblem:
        preview, states = _completed(converter), converter.states
        if "reference" not in converter.ranges:
            remedy = "Give tracking.reference: [min, max]."
            raise InputError("preview", "the reference is fixed", remedy)
        softened = any(limit.soft for limit in problem.limits)
        if problem.terminal_set or problem.blocks or problem.unaided or softened:
            remedy = "Leave out mpc.blocks, mpc.unaided, the terminal set and soft limits."
            raise InputError("preview", "it does not combine with these options", remedy)
        if len(preview.state_weights or ()) != len(states):
            remedy = f"Give one for each of {', '.join(states.names)}. A comma separates values."
            raise InputError("preview.state_weights", "the length is wrong", remedy)
        inputs = weight_matrix(
            preview.input_weight, converter.inputs, "preview.input_weight", definite=True
        )
        shared = {field.name: getattr(problem, field.name) for field in fields(problem)}
        weights = np.append(preview.state_weights or (), np.diag(inputs))
        phases = max(len(converter.currents), 1)
        return PreviewProblem(
            **shared, change_weights=weights, output=converter.output, phases=phases
        )


def complete_preview(converter: Converter) -> Preview | None:
    """The spec's `preview` with its weights filled in, if it has one."""
    return converter.spec.preview and _completed(converter)


def _completed(converter: Converter) -> Preview:
    """By default a change of an input costs as much as the error that it could make in a step."""
    model, output = converter.model, converter.output
    effect = np.abs(model.b[output]) + np.abs(model.a[output] @ model.b)
    scale = converter.states.half_range
    return (converter.spec.preview or Preview()).with_defaults(
        state_weights=tuple(float(f"{0.1 * x:.3g}") for x in (scale[output] / scale) ** 2),
        input_weight=(tuple(float(f"{x:.3g}") for x in effect**2),),
    )
