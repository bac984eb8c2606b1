"""An integer law as a ReLU layer's own weights: one pass, with no search and no iteration."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from compress.fixed_point import quantise_rows, quantise_value, unrounded
from compress.integer_law import Table, worst_sum
from compress.networks.network_law import UNIT_MAX, NetworkLaw, Schedule
from compress.networks.relu import Relus
from compress.quantise import law_ports
from data_gen.exact_mpc import ExactMpc
from data_gen.geometry.polyhedron import homogeneous
from data_gen.teacher import Teacher
from plant.signals import Port

_SAMPLES = 4_000


@dataclass(frozen=True, eq=False)
class ReluLaw(NetworkLaw):
    """Unit k is max(units[k] @ [x, 1], 0) >> unit_shifts[k].

    Output k is max(readout[k] @ [the units, x, 1], 0) >> shifts[k].
    """

    units: np.ndarray
    unit_shifts: np.ndarray
    readout: np.ndarray
    shifts: np.ndarray

    @cached_property
    def peaks(self) -> np.ndarray:
        """Each unit's largest value."""
        return _peaks(self.units, self.unit_shifts, self.inputs)

    def tables(self) -> dict[str, Table]:
        """The constants that a processor stores."""
        return {
            "hinge": Table.of_weights(self.units[:, :-1]),
            "offset": Table(self.units[:, -1]),
            "shift": Table(self.unit_shifts, signed=False),
            "gain": Table.of_weights(self.readout[:, : len(self.units)].T),
            "direct": Table.of_weights(self.readout[:, len(self.units) : -1]),
            "bias": Table(self.readout[:, -1]),
        }

    @property
    def table_bytes(self) -> int:
        return sum(table.bytes for table in self.tables().values())

    @property
    def operations(self) -> int:
        return self.units.size + len(self.units) + self.readout.size + len(self.readout)

    @property
    def largest_sum(self) -> int:
        operands = np.append(self.peaks, self.inputs.largest)
        return max(worst_sum(self.units, self.inputs.largest), worst_sum(self.readout, operands))

    @property
    def real(self) -> Relus:
        """From codes to codes, with no rounding and before the clip."""
        rows, size = unrounded(self.readout, self.shifts), len(self.units)
        return Relus(unrounded(self.units, self.unit_shifts), rows[:, :size], rows[:, size:])

    @property
    def rounding(self) -> np.ndarray:
        """The most codes by which each output differs from `real`: half a code in every shift."""
        return 0.5 * (1 + np.abs(self.real.gains).sum(axis=1))

    def scaled(self, teacher: Teacher) -> Relus:
        """`real`, on scaled signals."""
        real, to_codes = self.real, np.linalg.inv(self.inputs.to_scaled(teacher.parameters))
        to_scaled = self.outputs.to_scaled(teacher.inputs)[:-1]
        direct = to_scaled @ np.vstack([real.direct @ to_codes, to_codes[-1]])
        return Relus(real.hinges @ to_codes, to_scaled[:, :-1] @ real.gains, direct)

    @property
    def schedule(self) -> Schedule:
        size = len(self.units)
        rows = np.vstack([np.pad(self.units, ((0, 0), (size, 0))), self.readout])
        stored = np.ones(rows.shape, bool)
        stored[:size, :size] = False
        shifts = np.append(self.unit_shifts, self.shifts)
        return Schedule(rows, shifts, stored, np.zeros(size, np.int64), ceiling=np.inf)

    def with_rows(self, rows: np.ndarray) -> Self:
        size = len(self.units)
        return replace(self, units=rows[:size, size:], readout=rows[size:])

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {key: getattr(self, key).tolist() for key in _STORED}

    @classmethod
    def from_json(cls, inputs: Port, outputs: Port, stored: dict[str, Any]) -> "ReluLaw":
        """Raises ValueError or KeyError unless `stored` is well formed."""
        arrays = [np.array(stored[key], np.int64) for key in _STORED]
        size, width = len(stored["units"]), len(inputs) + 1
        shapes = [(size, width), (size,), (len(outputs), size + width), (len(outputs),)]
        if [x.shape for x in arrays] != shapes or any(
            x.min() < 0 or x.max() > 30 for x in arrays[1::2]
        ):
            raise ValueError("a shape or a shift is out of range")
        return cls(inputs, outputs, *arrays)

    def _evaluate(self, x: np.ndarray) -> np.ndarray:
        z = np.maximum(x @ self.units.T, 0) >> self.unit_shifts
        return np.asarray(np.maximum(np.hstack([z, x]) @ self.readout.T, 0) >> self.shifts)


_STORED = "units", "unit_shifts", "readout", "shifts"


def quantise_relus(network: Relus, exact_mpc: ExactMpc) -> ReluLaw:
    """Each rounding of a readout weight is made up for by the weights that are still free."""
    teacher, bits, (inputs, outputs) = (
        exact_mpc.teacher,
        exact_mpc.spec.weight_bits,
        law_ports(exact_mpc),
    )
    to_scaled = inputs.to_scaled(teacher.parameters)
    reach = np.abs(homogeneous(np.array([inputs.min, inputs.max])) @ to_scaled[:-1].T).max()
    network = network.tidied(reach)
    if not len(network.hinges):  # no target has an array of length zero
        network = Relus(-np.eye(len(to_scaled))[-1:], np.zeros((len(outputs), 1)), network.direct)
    points = np.vstack([teacher.equilibrium[0], exact_mpc.train.points[:_SAMPLES]])
    codes = homogeneous(points) @ np.linalg.inv(to_scaled).T

    exact = UNIT_MAX * network.hinges @ to_scaled
    rounded = [quantise_value(row, codes[0, :-1], inputs.largest, bits) for row in exact]
    units, unit_shifts = (np.array(part) for part in zip(*rounded, strict=True))
    operands = np.hstack([np.maximum(codes @ unrounded(units, unit_shifts).T, 0), codes])
    largest = np.append(_peaks(units, unit_shifts, inputs), inputs.largest)

    readout = np.hstack([network.gains / UNIT_MAX, network.direct @ to_scaled])
    readout[:, -1] += 1
    rows, shifts = quantise_rows(readout * outputs.max[:, None] / 2, operands, largest, bits)
    return ReluLaw(inputs, outputs, units, unit_shifts, rows, shifts)


def _peaks(units: np.ndarray, shifts: np.ndarray, inputs: Port) -> np.ndarray:
    products = np.maximum(units[:, :-1] * inputs.min, units[:, :-1] * inputs.max)
    return np.asarray(np.maximum(products.sum(axis=1) + units[:, -1], 0) >> shifts)
