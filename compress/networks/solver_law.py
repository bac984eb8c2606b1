"""An integer law as the network's own weights, for networks with too many regions to tabulate.

The QP layer is solved by a fixed number of projected Gauss-Seidel sweeps, so memory grows with the
square of the layer's size, not with its regions, and every evaluation takes the same time.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np

from compress.fixed_point import quantise_value
from compress.integer_law import Table, worst_sum
from compress.networks.network_law import UNIT_MAX, NetworkLaw, Schedule
from compress.networks.qp_layer import RIDGE, Weights
from compress.quantise import law_ports
from data_gen.exact_mpc import ExactMpc
from data_gen.geometry.polyhedron import homogeneous
from data_gen.solvers.qp import QpSolver
from plant.signals import Port

MAX_SWEEPS = 64

_HEADROOM = 1.25
_SAMPLES = 3_000


@dataclass(frozen=True, eq=False)
class SolverLaw(NetworkLaw):
    """Row k gives max(rows[k] @ [z, x, 1], 0) >> shifts[k].

    z begins at `start`. In each sweep the first rows, one per unit and in order, replace their
    unit's value, up to UNIT_MAX. The remaining rows then give the outputs.
    """

    rows: np.ndarray
    shifts: np.ndarray
    start: np.ndarray
    sweeps: int

    def tables(self) -> dict[str, Table]:
        return {
            "weight": Table.of_weights(self.rows[:, :-1]),
            "offset": Table(self.rows[:, -1]),
            "shift": Table(self.shifts, signed=False),
            "start": Table(self.start),
        }

    @property
    def table_bytes(self) -> int:
        return sum(table.bytes for table in self.tables().values())

    @property
    def operations(self) -> int:
        return (self.sweeps * len(self.start) + len(self.outputs)) * (self.rows.shape[1] + 2)

    @property
    def largest_sum(self) -> int:
        units = np.full(len(self.start), UNIT_MAX)
        return worst_sum(self.rows, np.append(units, self.inputs.largest))

    @property
    def schedule(self) -> Schedule:
        stored = np.ones(self.rows.shape, bool)
        return Schedule(self.rows, self.shifts, stored, self.start, self.sweeps)

    def with_rows(self, rows: np.ndarray) -> Self:
        return replace(self, rows=rows)

    def to_json(self) -> dict[str, Any]:
        arrays = {key: getattr(self, key).tolist() for key in ("rows", "shifts", "start")}
        return super().to_json() | arrays | {"sweeps": self.sweeps}

    @classmethod
    def from_json(cls, inputs: Port, outputs: Port, stored: dict[str, Any]) -> "SolverLaw":
        """Raises ValueError or KeyError unless `stored` is well formed."""
        rows, shifts, start = (
            np.array(stored[key], np.int64) for key in ("rows", "shifts", "start")
        )
        shape = len(start) + len(outputs), len(start) + len(inputs) + 1
        sweeps = int(stored["sweeps"])
        ranges = (shifts, 30), (start, UNIT_MAX), (np.array([sweeps - 1]), MAX_SWEEPS - 1)
        in_range = all(x.min() >= 0 and x.max() <= top for x, top in ranges)
        if rows.shape != shape or shifts.shape != shape[:1] or not in_range:
            raise ValueError("a shape or a value is out of range")
        return cls(inputs, outputs, rows, shifts, start, sweeps)

    def _evaluate(self, x: np.ndarray) -> np.ndarray:
        size = len(self.start)
        z, known = np.tile(self.start, (len(x), 1)), x @ self.rows[:, size:].T

        def row(k: int) -> np.ndarray:
            return np.maximum(z @ self.rows[k, :size] + known[:, k], 0) >> self.shifts[k]

        for unit in list(range(size)) * self.sweeps:
            z[:, unit] = np.minimum(row(unit), UNIT_MAX)
        return np.column_stack([row(k) for k in range(size, len(self.rows))])


def quantise_network(weights: Weights, exact_mpc: ExactMpc) -> SolverLaw:
    """The integer solver, with as many sweeps as still lower its worst training error."""
    teacher, data = exact_mpc.teacher, exact_mpc.train[:: max(len(exact_mpc.train) // _SAMPLES, 1)]
    inputs, outputs = law_ports(exact_mpc)
    size, to_scaled = weights.size, inputs.to_scaled(teacher.parameters)
    rest, codes = teacher.equilibrium[0], inputs.codes(teacher.parameters.physical(data.points))

    units = replace(weights, G=np.eye(size, size + 1)).as_qp(exact_mpc.domain.grown(1))
    z = QpSolver(units).outputs(np.vstack([rest, data.points]))[0].clip(0)
    step = _HEADROOM * np.maximum(z.max(axis=0), 1e-9) / UNIT_MAX  # of each unit's code
    anchor = np.append(z[0] / step, np.linalg.solve(to_scaled, homogeneous(rest))[:-1])
    largest = np.append(np.full(size, UNIT_MAX), inputs.largest)

    hessian = weights.H.T @ weights.H + RIDGE * np.eye(size)
    gradient = np.hstack([hessian * step, weights.H.T @ weights.F @ to_scaled])
    readout = np.hstack(
        [weights.G[:, :-1] * step, np.zeros((len(outputs), len(inputs))), weights.G[:, -1:] + 1]
    )

    def solver(relaxation: float, sweeps: int) -> SolverLaw:
        strides = relaxation * gradient / (np.diag(hessian) * step)[:, None]
        exact = np.vstack([np.eye(*strides.shape) - strides, readout * outputs.max[:, None] / 2])
        rounded = [
            quantise_value(row, anchor, largest, exact_mpc.spec.weight_bits) for row in exact
        ]
        rows, shifts = zip(*rounded, strict=True)
        start = np.rint(anchor[:size]).astype(np.int64)
        return SolverLaw(inputs, outputs, np.array(rows), np.array(shifts), start, sweeps)

    @cache
    def error(law: SolverLaw) -> float:
        found = teacher.inputs.scaled(outputs.physical(law(codes)))
        return float(np.abs(found - data.targets).max())

    counts = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, MAX_SWEEPS)
    tried = [min((solver(w, n) for w in (1, 1.2, 1.4, 1.6)), key=error) for n in counts]
    least = min(map(error, tried))
    return next(law for law in tried if error(law) <= 1.02 * least)
