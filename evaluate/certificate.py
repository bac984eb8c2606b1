"""The proof about the static law: its worst error, and what one step of it can do to the limits."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from compress.cells import rounding, unrounded_law
from compress.integer_law import IntegerLaw
from data_gen.explicit import RESOLUTION
from data_gen.geometry.polyhedron import Polyhedron, near
from data_gen.pwa import PwaLaw
from data_gen.sampling import just_inside
from data_gen.truth import Truth
from evaluate.overlay import overlay

_WITNESS_CANDIDATES = 40


@dataclass(frozen=True, eq=False)
class ErrorBound:
    """|integer law - exact MPC| <= `bound` at every feasible code, in physical units."""

    bound: float
    state: np.ndarray
    """Where the bound is attained, before rounding."""
    output: int
    witness: float
    """The largest error found at real codes near such states. The truth lies between the two."""


def certify_error(law: IntegerLaw, truth: Truth) -> ErrorBound:
    """Overlay the partition that the integers induce on the exact one."""
    exact, teacher = truth.law, truth.teacher
    # A sliver that the explicit solver stepped over lies within RESOLUTION of a known region.
    feasible = exact.domain.grown(RESOLUTION)
    slivers = 2 * RESOLUTION * np.linalg.norm(exact.gains[:, :, :-1], axis=2).max(axis=0)
    allowance = rounding(law, teacher) + slivers
    found = [
        overlay(unrounded_law(law, teacher, k, feasible), exact, k, slack=RESOLUTION)
        for k in range(exact.outputs)
    ]
    outputs = np.concatenate([np.full(len(bounds), k) for k, (bounds, _) in enumerate(found)])
    errors = np.concatenate([bounds for bounds, _ in found]) + allowance[outputs]
    errors *= teacher.inputs.half_range[outputs]
    worst = np.argsort(-errors, kind="stable")[:_WITNESS_CANDIDATES]
    points = np.vstack([points for _, points in found])[worst]
    states = teacher.parameters.physical(np.clip(points, -1, 1))
    witness = errors_at(law, truth, _codes_around(law, truth, points)).max(initial=0)
    return ErrorBound(float(errors[worst[0]]), states[0], int(outputs[worst[0]]), float(witness))


def errors_at(law: IntegerLaw, truth: Truth, codes: np.ndarray) -> np.ndarray:
    """|integer law - online MPC| in physical units, at those of the codes that are feasible."""
    teacher = truth.teacher
    optimal, feasible = teacher(teacher.parameters.scaled(law.inputs.physical(codes)))
    return np.abs(law.outputs.physical(law(codes)) - teacher.inputs.physical(optimal))[feasible]


def certify_one_step(law: IntegerLaw, truth: Truth) -> np.ndarray:
    """How far one step from a feasible state can pass a limit, in SI: [lower or upper, state]."""
    problem, teacher = truth.problem, truth.teacher
    count, states = len(problem.inputs), len(problem.dynamics)
    laws = [unrounded_law(law, teacher, k, truth.law.domain) for k in range(count)]
    reach = np.full(2 * states, -np.inf)
    for cell, gains in joint_cells(laws):
        following = problem.dynamics[:, :count] @ gains + problem.dynamics[:, count:]
        reach = np.maximum(reach, cell.upper(np.vstack([-following, following])))
    reach = reach.reshape(2, states) + np.abs(problem.dynamics[:, :count]) @ rounding(law, teacher)
    return np.maximum(reach - 1, 0) * problem.states.half_range


def joint_cells(laws: list[PwaLaw]) -> list[tuple[Polyhedron, np.ndarray]]:
    """The regions on which several one-output laws are all affine, with their stacked gains."""
    cells = list(zip(laws[0].regions, laws[0].gains, strict=True))
    for law in laws[1:]:
        cells = [
            (both.reduced(), np.vstack([gains, law.gains[index]]))
            for cell, gains in cells
            for index in near(cell, law.boxes)
            if not (both := cell & law.regions[index]).is_empty()
        ]
    return cells


def _codes_around(law: IntegerLaw, truth: Truth, points: np.ndarray) -> np.ndarray:
    states = truth.teacher.parameters.physical(just_inside(points, truth.teacher))
    corners = np.array(list(product((-0.5, 0.5), repeat=len(law.inputs)))) * law.inputs.scale
    return np.unique(
        law.inputs.codes((states[:, None] + corners).reshape(-1, len(law.inputs))), axis=0
    )
