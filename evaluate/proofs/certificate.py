"""The proof about the static law: its worst error, and what one step of it can do to the limits."""

from functools import cache
from itertools import islice, product
from math import prod
from weakref import WeakKeyDictionary

import numpy as np

from compress.integer_law import IntegerLaw
from compress.networks.deep_law import DeepLaw
from compress.networks.relu_law import ReluLaw
from compress.tables.cells import clips, rounding, scaled_pieces, shared_cells, unrounded_law
from compress.tables.grid import GridLaw
from compress.tables.table_law import TableLaw, Tree
from conf.errors import TooLargeError
from conf.quantities import format_quantity
from data_gen.exact_mpc import ExactMpc
from data_gen.geometry.polyhedron import Polyhedron, near
from data_gen.pwa import PwaLaw
from data_gen.sampling import just_inside
from data_gen.solvers.explicit import RESOLUTION, sliver_allowance, thickened
from data_gen.teacher import Teacher
from evaluate.proofs.deep_bound import deep_overlay
from evaluate.proofs.joint_bound import after_joint_limit
from evaluate.proofs.lattice_bound import lattice_overlay
from evaluate.proofs.law_overlay import overlay
from evaluate.proofs.relu_bound import relu_overlay
from evaluate.proofs.tree_bound import tree_overlay
from evaluate.proofs.worst_error import WorstError, errors_at
from plant.converter import Converter

MAX_JOINT_CELLS = 20_000
"""Several outputs' partitions multiply, and this many cells take a few seconds."""

_HOPELESS = 50
"""With this many times more combinations of regions, it takes minutes to find too many cells."""

_WITNESS_CANDIDATES = 40

Provable = TableLaw | ReluLaw | DeepLaw
"""The forms whose integers give a piecewise-affine law."""

Cells = list[tuple[Polyhedron, np.ndarray]]
"""Regions, each with a row of gains for every output."""

_Errors = tuple[np.ndarray, np.ndarray, np.ndarray]
_KNOWN: WeakKeyDictionary[Provable, dict[PwaLaw, _Errors | None]] = WeakKeyDictionary()
"""Training, the verdict and the one-step bound all ask about the same law."""


def model_scope(converter: Converter, *, tracked: bool = False) -> str:
    """What a proof on the linear model assumes. With `tracked`, it covers the tracked ranges."""
    covered = converter.tracked.names if tracked else ()
    fixed = [("load", "i_extra"), ("input", "v_in")] if converter.circuit else []
    fixed += [("reference", "reference")] * ("reference" in converter.ranges)
    if converter.general and not tracked:
        fixed = [(name, name) for name in converter.tracked.names]
    held = [word for word, key in fixed if not any(name.startswith(key) for name in covered)]
    at = f" at nominal {' and '.join(held)}".replace(" and", ",", len(held) == 3) if held else ""
    conduction = ", in continuous conduction" * converter.has_diode
    if converter.load_kind.kind != "resistor":
        ohms = format_quantity(converter.nominal("load"), "ohm")
        conduction += f", with a resistor of {ohms} in place of your load"
    return (
        f"only for the static law on the nominal linear model{at}{conduction}, with every state "
        "measured and no delay, and not for the step"
    )


def unmeasured(converter: Converter) -> str:
    """Why no proof on the linear model describes this design, if some state has no sensor."""
    names = [name for k, name in enumerate(converter.states.names) if k not in converter.sensed]
    return (
        f"the proof needs every state measured, and no sensor reads {', '.join(names)}"
        if names
        else ""
    )


def certify_error(law: Provable, exact_mpc: ExactMpc) -> WorstError:
    """Overlay the partition that the integers induce on the exact one."""
    errors, points, outputs = _largest_errors(law, exact_mpc)
    witness = np.nan_to_num(
        errors_at(law, exact_mpc, _codes_around(law, exact_mpc.teacher, points))
    ).max()
    state = exact_mpc.teacher.parameters.physical(points[0])
    return WorstError(float(errors[0]), state, int(outputs[0]), float(witness))


def certify_grid(law: GridLaw, exact_mpc: ExactMpc) -> WorstError:
    """`certify_error` for a grid, whose simplices are its regions."""
    (exact, distance), teacher = exact_mpc.enclosure or (exact_mpc.explicit, 0.0), exact_mpc.teacher
    cells, found = law.unrounded(teacher), []
    for output, half_range in enumerate(teacher.inputs.half_range):
        bounds, points = overlay(_clipped(cells, output), exact, output, slivers=True)
        bound = bounds.max() * half_range + law.outputs.scale[output] / 2 + distance
        found.append((float(bound), output, points[bounds.argmax()].clip(-1, 1)))
    bound, output, point = max(found, key=lambda each: each[0])
    bound = float(after_joint_limit(np.array(bound), law.outputs, exact_mpc.converter))
    witness = np.nan_to_num(
        errors_at(law, exact_mpc, _codes_around(law, exact_mpc.teacher, point[None]))
    ).max()
    return WorstError(bound, teacher.parameters.physical(point), output, float(witness))


def _clipped(law: PwaLaw, output: int) -> PwaLaw:
    """One output, with every region cut in three at its limits. No part is dropped as thin."""
    one, parts = np.eye(law.domain.dimension + 1)[-1], []
    for region, gain in zip(law.regions, law.gains[:, output], strict=True):
        above, below = region.upper(np.array([gain, -gain])) >= 1
        parts += [(region.cut(one - gain), one)] if above else []
        parts += [(region.cut(gain + one), -one)] if below else []
        parts.append((region.cut(np.array([gain - one, -gain - one])), gain))
    return PwaLaw.of(law.domain, parts)


def worst_codes(law: TableLaw, exact_mpc: ExactMpc) -> np.ndarray:
    """Codes around the maximisers of the largest errors."""
    _, points, _ = _largest_errors(law, exact_mpc)
    return _codes_around(law, exact_mpc.teacher, points)


def certify_one_step(law: Provable, exact_mpc: ExactMpc) -> np.ndarray:
    """How far one step from a feasible code can pass a limit, in SI: [lower or upper, state]."""
    dynamics = exact_mpc.problem.dynamics[: exact_mpc.problem.order]
    reach = certify_reach(law, exact_mpc, dynamics)
    return np.maximum(reach - 1, 0) * exact_mpc.converter.states.half_range


def certify_reach(law: Provable, exact_mpc: ExactMpc, rows: np.ndarray) -> np.ndarray:
    """Bounds on minus and plus each row on the scaled [u, parameters, 1], at any feasible code."""
    teacher, count = exact_mpc.teacher, len(law.outputs)

    @cache
    def cells_of(outputs: tuple[int, ...]) -> tuple[Cells, np.ndarray]:
        """Gains for these outputs, and how far each of the law's outputs may be from its gain."""
        if isinstance(law, TableLaw) and (cells := _cells_of(law, exact_mpc, outputs)) is not None:
            return cells, rounding(law, teacher)
        return _through_exact_law(law, exact_mpc, outputs)

    reach = np.full((2, len(rows)), -np.inf)
    for row, (state, driven) in enumerate(zip(rows, rows[:, :count], strict=True)):
        # Inputs that hardly move this state count at their worst, which spares a joint partition.
        strong = np.flatnonzero(np.abs(driven) > 1e-9)
        cells, slack = cells_of(tuple(strong))
        for cell, gains in cells:
            following = driven[strong] @ gains + state[count:]
            reach[:, row] = np.maximum(reach[:, row], cell.upper(np.array([-following, following])))
        reach[:, row] += np.abs(driven) @ slack + 1e-9 * count
    return reach


def _cells_of(law: TableLaw, exact_mpc: ExactMpc, outputs: tuple[int, ...]) -> Cells | None:
    if law.has_countless_cells or law.outputs.joint:
        return None
    if law.shared_tree:
        return shared_cells(law, exact_mpc.teacher, outputs, exact_mpc.domain)
    laws = [unrounded_law(law, exact_mpc.teacher, k, exact_mpc.domain) for k in outputs]
    return joint_cells(laws, exact_mpc.domain)


def joint_cells(laws: list[PwaLaw], within: Polyhedron) -> Cells | None:
    """The regions on which several laws are all affine. None if there are too many."""
    if prod(len(law.regions) for law in laws) > _HOPELESS * MAX_JOINT_CELLS:
        return None
    cells = [(within, np.zeros((0, within.dimension + 1)))]
    for law in laws:
        overlaps = (
            (both.reduced(), np.vstack([gains, law.gains[index]]))
            for cell, gains in cells
            for index in near(cell, law.boxes)
            if not (both := cell & law.regions[index]).is_empty()
        )
        if len(cells := list(islice(overlaps, MAX_JOINT_CELLS + 1))) > MAX_JOINT_CELLS:
            return None
    return cells


def _through_exact_law(
    law: Provable, exact_mpc: ExactMpc, outputs: tuple[int, ...]
) -> tuple[Cells, np.ndarray]:
    """Coarser, but with few cells: the law is within its certified error of the exact one."""
    exact = exact_mpc.explicit
    cells = [
        (region, gains[list(outputs)])
        for region, gains in zip(thickened(exact).regions, exact.gains, strict=True)
    ]
    error = _largest_errors(law, exact_mpc)[0][0] / exact_mpc.teacher.inputs.half_range
    return cells, error + sliver_allowance(exact.gains).max(axis=0)


def _largest_errors(law: Provable, exact_mpc: ExactMpc) -> _Errors:
    """The largest bounds, largest first, with their scaled points and their outputs."""
    known = _KNOWN.setdefault(law, {})
    exact, distance = exact_mpc.enclosure or (exact_mpc.explicit, 0.0)
    if exact not in known:
        try:
            errors, points, outputs = _overlaid(law, exact, exact_mpc.teacher)
        except TooLargeError:
            known[exact] = None
            raise
        # Both laws lie within the input's limits, whatever a failed program may say.
        errors = after_joint_limit(errors + distance, law.outputs, exact_mpc.converter)
        errors = np.minimum(errors, 2.000001 * exact_mpc.teacher.inputs.half_range.max())
        worst = np.argsort(-errors, kind="stable")[:_WITNESS_CANDIDATES]
        known[exact] = errors[worst], points[worst].clip(-1, 1), outputs[worst]
    if (found := known[exact]) is None:
        raise TooLargeError("A proof of this law has been tried, and would take too long.")
    return found


def _overlaid(law: Provable, exact: PwaLaw, teacher: Teacher) -> _Errors:
    half_range = teacher.inputs.half_range
    # The searches below take the clip to be at the limits. It is off them by no more than this.
    clip = (np.abs(clips(law, teacher) - [-1, 1]).max(axis=1) * half_range).max()
    if isinstance(law, ReluLaw):
        errors, points, outputs = relu_overlay(law.scaled(teacher), exact, half_range)
        return errors + clip + (law.rounding * law.outputs.scale).max(), points, outputs
    if isinstance(law, DeepLaw):
        errors, points, outputs = deep_overlay(law.scaled(teacher), exact, half_range)
        return errors + clip + law.outputs.scale.max() / 2, points, outputs
    if law.shared_tree:
        found = [tree_overlay(law, exact, teacher, range(exact.outputs))[:3]]
    else:
        found = [_one_output(law, exact, teacher, k) for k in range(exact.outputs)]
    errors, points, outputs = (np.concatenate(column) for column in zip(*found, strict=True))
    return errors + clip + (rounding(law, teacher) * half_range).max(), points, outputs


def _one_output(law: TableLaw, exact: PwaLaw, teacher: Teacher, output: int) -> _Errors:
    if isinstance(form := law.channels[output].form, Tree):
        return tree_overlay(law, exact, teacher, range(output, output + 1))[:3]
    if law.channels[output].has_countless_cells:
        bounds, points = lattice_overlay(form, scaled_pieces(law, teacher, output), exact, output)
    else:
        cells = unrounded_law(law, teacher, output, exact.domain.grown(RESOLUTION))
        bounds, points = overlay(cells, exact, output, slivers=True)
    return bounds * teacher.inputs.half_range[output], points, np.full(len(bounds), output)


def _codes_around(law: IntegerLaw, teacher: Teacher, points: np.ndarray) -> np.ndarray:
    states = teacher.parameters.physical(just_inside(points, teacher))
    corners = np.array(list(islice(product((-0.5, 0.5), repeat=len(law.inputs)), 256)))
    nearby = (states[:, None] + corners * law.inputs.scale).reshape(-1, len(law.inputs))
    return np.unique(law.inputs.codes(nearby), axis=0)
