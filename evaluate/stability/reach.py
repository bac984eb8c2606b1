"""Every state that the integer law's closed loop can reach, for all time.

The loop is x+ = A x + B law(code(x)), with the constants nominal. A set of states is held as its
bounds along a fixed fan of directions. One step takes each cell of the law in turn, and bounds the
image of its part of the set by linear programs, with allowances for the ADC's rounding and the
law's. The step is monotone: a larger set has a larger image. So once the sets return into an
earlier one, all later ones lie in those between, and the proof covers an infinite horizon.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations, product

import numpy as np

from compress.tables.cells import input_box, rounding, shared_cells, unrounded_law
from compress.tables.table_law import TableLaw
from conf.errors import SolverError
from data_gen.exact_mpc import ExactMpc
from data_gen.geometry import simplex
from data_gen.geometry.polyhedron import Polyhedron, bounding_boxes, near
from data_gen.pwa import PwaLaw
from evaluate.proofs.certificate import joint_cells

_BUDGET = 2e9
"""Linear programs times their size: a few seconds, and the same verdict on every machine."""

_ARITHMETIC = 1e-12


@dataclass(frozen=True, eq=False)
class Tube:
    """Scaled [low or high, coordinate]: `reach` after the first step, `band` after `steps`."""

    reach: np.ndarray
    band: np.ndarray
    steps: int


class Loop:
    """The closed loop in the coordinates that move: the states, then the last inputs if any.

    Raises SolverError if the law has too many cells.
    """

    def __init__(self, law: TableLaw, exact_mpc: ExactMpc) -> None:
        problem, teacher = exact_mpc.problem, exact_mpc.teacher
        size, count, rest = len(problem.parameters), len(problem.inputs), problem.equilibrium[0]
        self.moving = problem.moving
        moves, parameters = np.isin(range(size), self.moving), teacher.parameters
        lift = np.eye(size + 1)[:, [*self.moving, size]]
        lift[:-1, -1] = np.where(moves, 0, rest)
        self.rest = rest[self.moving]
        self.feasible = Polyhedron.where_nonpositive(exact_mpc.domain.rows @ lift)
        self._a = problem.dynamics[self.moving, count:] @ lift
        self._b = problem.dynamics[self.moving, :count]

        # The law sees the code nearest each constant, and each moving coordinate to half a code.
        seen = lift.copy()
        coded = law.inputs.physical(law.inputs.codes(parameters.physical(rest)))
        seen[:-1, -1] = np.where(moves, 0, parameters.scaled(coded))
        self._half_code = (np.abs(law.inputs.scale) / 2 / parameters.half_range)[self.moving]
        self._rounding = rounding(law, teacher)
        whole = input_box(law, teacher)
        high, minus_low = np.split(whole.b, 2)
        self._low, self._high = -minus_low[self.moving], high[self.moving]
        reach = np.where(moves, simplex.REACH, 1e-6)
        slab = Polyhedron.box(seen[:-1, -1] - reach, seen[:-1, -1] + reach)
        box, within = Polyhedron.box(self._low, self._high), whole & slab
        if law.shared_tree:
            laws = [PwaLaw.of(within, shared_cells(law, teacher, range(count), within))]
        else:
            laws = [unrounded_law(law, teacher, k, within) for k in range(count)]
        if (cells := joint_cells([each.restricted(seen, box) for each in laws], box)) is None:
            raise SolverError("the law has too many cells for a proof")
        self._cells = cells
        self._clamped_cells = cache(self._cells_under)

        gains = min(self._cells, key=lambda cell: cell[0].excess(self.rest))[1]
        self.directions = _fan(self._a[:, :-1] + self._b @ gains[:, :-1], self.feasible)
        self._work = 0.0

    def tube(self, start: Polyhedron) -> Tube | None:
        """None if the sets do not close up within the budget. That proves nothing either way."""
        self._work, axes = 0.0, 2 * len(self.rest)
        at_rest = self.directions @ self.rest
        bounds = start.upper(np.pad(self.directions, ((0, 0), (0, 1))))
        reach, steps, trial = np.full(axes, -np.inf), 0, None
        band, since, previous = reach, 0, bounds
        while self._work < _BUDGET and (bounds[:axes] < simplex.REACH / 2).all():
            previous, bounds, steps = bounds, self._step(bounds), steps + 1
            reach, band = np.maximum(reach, bounds[:axes]), np.maximum(band, bounds[:axes])
            if trial is not None and (bounds <= trial).all():
                return Tube(_ends(reach), _ends(band), since)
            size = np.abs(bounds - at_rest).max()
            creeping = np.abs(bounds - previous).max() < 1e-4 * size
            if (creeping and trial is None) or steps > 4 * since + 2_000:
                # Swell the set a little, so that it can come back strictly inside itself.
                bounds = trial = bounds + 0.02 * np.abs(bounds - at_rest) + 1e-3 * size
                reach, band, since = np.maximum(reach, bounds[:axes]), bounds[:axes], steps
            elif creeping and steps > since + 20:
                trial = None
        return None

    def _step(self, bounds: np.ndarray) -> np.ndarray:
        """Write x = seen - q, where `seen` is the code's value before its clamp."""
        fan, n = self.directions, len(self.rest)
        seen = Polyhedron(fan, bounds + np.abs(fan) @ self._half_code)
        sides = [
            [0, *[-1] * bool(-seen.b[n + k] < self._low[k]), *[1] * bool(seen.b[k] > self._high[k])]
            for k in range(n)
        ]
        image, faces = np.full(len(fan), -np.inf), seen.reduced()
        for clamps in product(*sides):
            cells, boxes = self._clamped_cells(clamps)
            for index in near(faces, boxes):
                cell, aims = cells[index]
                found = (faces & cell).upper(aims)
                self._work += 2e4
                if found[0] > -np.inf:
                    self._work += len(aims) * n * (len(faces.b) + len(cell.b) + 20) * n
                    image = np.maximum(image, found)
        self._work += 2e5
        slack = np.abs(fan @ self._a[:, :-1]) @ self._half_code
        slack += np.abs(fan @ self._b) @ self._rounding
        return image + slack + _ARITHMETIC

    def _cells_under(
        self, clamps: tuple[int, ...]
    ) -> tuple[list[tuple[Polyhedron, np.ndarray]], np.ndarray]:
        """The cells with their images, where coordinates are clamped from below (-1) or above."""
        side = np.array(clamps)
        edge = np.where(side < 0, self._low, self._high)
        clamp = np.diag(np.append(side == 0, 1.0))
        clamp[:-1, -1] = np.where(side, edge, 0)
        beyond = (side[:, None] * np.column_stack([-np.eye(len(side)), edge]))[side != 0]
        found = []
        for cell, gains in self._cells:
            part = Polyhedron.where_nonpositive(np.vstack([cell.grown(1e-9).rows @ clamp, beyond]))
            if not part.is_empty():
                found.append((part, self.directions @ (self._a + self._b @ gains @ clamp)))
        return found, bounding_boxes([part for part, _ in found]).reshape(-1, 2, len(side))


def _ends(axis_bounds: np.ndarray) -> np.ndarray:
    high, minus_low = np.split(axis_bounds, 2)
    return np.array([-minus_low, high])


def _fan(loop: np.ndarray, feasible: Polyhedron) -> np.ndarray:
    """Unit directions, the axes first, along which the loop near its equilibrium loses little.

    A left eigenvector's bound shrinks exactly by its eigenvalue, and so nearly does a fine polygon
    in the plane of a complex pair. The axes' images under the loop follow the transient.
    """
    n = len(loop)
    axes = np.eye(n)
    angles = np.linspace(0, np.pi, 24, endpoint=False)
    values, vectors = np.linalg.eig(loop.T)
    rows = [vectors[:, values.imag == 0].real.T, feasible.a[:16]]
    rows += [np.outer(np.exp(1j * angles), vector).real for vector in vectors[:, values.imag > 0].T]
    turns = angles if n == 2 else angles[6::12]
    rows += [
        np.outer(np.cos(turns), p) + np.outer(np.sin(turns), q) for p, q in combinations(axes, 2)
    ]
    rows += [np.linalg.matrix_power(loop, k) for k in (1, 2, 3, 4, 6, 8, 12)]
    others = np.vstack(rows)
    others = others[np.linalg.norm(others, axis=1) > 1e-9]
    others /= np.linalg.norm(others, axis=1, keepdims=True)
    fan = np.vstack([axes, -axes, others, -others])
    distinct = np.unique(fan.round(5) + 0.0, axis=0, return_index=True)[1]
    return np.ascontiguousarray(fan[np.sort(distinct)])
