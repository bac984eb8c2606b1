"""By how much the static law can pass each of a spec's hard constraints in one step."""

import numpy as np

from compress.integer_law import IntegerLaw
from conf.causes import Cause
from conf.checks import Check
from conf.quantities import format_bound
from data_gen.exact_mpc import ExactMpc
from data_gen.geometry.polyhedron import homogeneous
from data_gen.mpc import Condition, MpcProblem
from evaluate.proofs.certificate import Provable, certify_reach, model_scope
from plant.matrices.constraints import Faces

_NAME = "One step past a constraint"


def sampled_excess(law: IntegerLaw, exact_mpc: ExactMpc, codes: np.ndarray) -> list[float]:
    """At these codes, in units of each one's size, but for those that the joint limit keeps."""
    teacher = exact_mpc.teacher
    u = teacher.inputs.scaled(law.outputs.physical(law(codes)))
    points = homogeneous(np.hstack([u, teacher.parameters.scaled(law.inputs.physical(codes))]))
    return [
        float((points @ _now(each, exact_mpc.problem).T).max(initial=0))
        for _, each in _on_states(exact_mpc)
    ]


def check_constraints(
    law: IntegerLaw, exact_mpc: ExactMpc, codes: np.ndarray, *, provable: bool
) -> list[Check]:
    """The exact MPC keeps them, so a law within the tolerance can pass them only so far."""
    if not (judged := _on_states(exact_mpc)):
        return []
    problem, inputs = exact_mpc.problem, exact_mpc.teacher.inputs
    rows, worst = [_now(each, problem) for _, each in judged], sampled_excess(law, exact_mpc, codes)
    if proved := provable and isinstance(law, Provable) and law:
        reach = certify_reach(proved, exact_mpc, np.vstack(rows))[1]
        worst = [
            float(x.max(initial=0)) for x in np.split(reach, np.cumsum([*map(len, rows)])[:-1])
        ]
    errors = exact_mpc.spec.tolerance / inputs.half_range
    allowed = [(np.abs(each[:, : len(inputs)]) @ errors).max() + 1e-6 for each in rows]
    amounts = ", ".join(
        f"{faces.name} by {format_bound(x * faces.size, faces.unit)}"
        for (faces, _), x in zip(judged, worst, strict=True)
    )
    where = (
        "at most, from any feasible code in range" if proved else "at worst, from the test states"
    )
    detail = f"{amounts} {where}; {model_scope(exact_mpc.converter, tracked=True)}"
    within = bool((np.array(worst) <= allowed).all())
    return [
        Check(_NAME, within, "certified" if proved else "sampled", detail, cause=Cause.TOLERANCE)
    ]


def _on_states(exact_mpc: ExactMpc) -> list[tuple[Faces, Condition]]:
    pairs = zip(exact_mpc.converter.constraints, exact_mpc.problem.conditions, strict=True)
    return [(faces, each) for faces, each in pairs if not (faces.soft or faces.only_inputs)]


def _now(condition: Condition, problem: MpcProblem) -> np.ndarray:
    """Its rows as the first input answers for them."""
    if condition.has_inputs:
        return condition.rows
    on_next = condition.rows[:, len(problem.inputs) :]
    return np.asarray(
        on_next @ np.vstack([problem.dynamics, np.eye(problem.dynamics.shape[1])[-1]])
    )
