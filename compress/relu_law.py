"""An integer law as a ReLU layer's own weights: one pass, with no search and no iteration."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from compress.fixed_point import quantise_value, unrounded
from compress.integer_law import IntegerLaw, Table, worst_sum
from compress.quantise import law_ports
from compress.relu import Relus
from data_gen.geometry.polyhedron import homogeneous
from data_gen.teacher import Teacher
from data_gen.truth import Truth
from plant.signals import Port

_UNIT_BITS = 15
_SAMPLES = 4_000


@dataclass(frozen=True, eq=False)
class ReluLaw(IntegerLaw):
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
            "hinge": Table(self.units[:, :-1]),
            "offset": Table(self.units[:, -1]),
            "shift": Table(self.unit_shifts, signed=False),
            "gain": Table(self.readout[:, : len(self.units)].T),
            "direct": Table(self.readout[:, len(self.units) : -1]),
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


def quantise_relus(network: Relus, truth: Truth) -> ReluLaw:
    """Each rounding of a readout weight is made up for by the weights that are still free."""
    teacher, bits, (inputs, outputs) = truth.teacher, truth.spec.weight_bits, law_ports(truth)
    to_scaled = inputs.to_scaled(teacher.parameters)
    reach = np.abs(homogeneous(np.array([inputs.min, inputs.max])) @ to_scaled[:-1].T).max()
    network = network.tidied(reach)
    if not len(network.hinges):  # no target has an array of length zero
        network = Relus(-np.eye(len(to_scaled))[-1:], np.zeros((len(outputs), 1)), network.direct)
    points = np.vstack([teacher.equilibrium[0], truth.train.points[:_SAMPLES]])
    codes = homogeneous(points) @ np.linalg.inv(to_scaled).T

    top = 2**_UNIT_BITS - 1
    exact = top * network.hinges @ to_scaled
    rounded = [quantise_value(row, codes[0, :-1], inputs.largest, bits) for row in exact]
    units, unit_shifts = (np.array(part) for part in zip(*rounded, strict=True))
    operands = np.hstack([np.maximum(codes @ unrounded(units, unit_shifts).T, 0), codes])
    largest = np.append(_peaks(units, unit_shifts, inputs), inputs.largest)

    readout = np.hstack([network.gains / top, network.direct @ to_scaled])
    readout[:, -1] += 1
    rounded = []
    for row in readout * outputs.max[:, None] / 2:
        shift = quantise_value(row, operands[0, :-1], largest, bits)[1]
        row = _compensated(row, operands, 2.0**-shift)
        rounded.append(quantise_value(row, operands[0, :-1], largest, bits))
    rows, shifts = (np.array(part) for part in zip(*rounded, strict=True))
    return ReluLaw(inputs, outputs, units, unit_shifts, rows, shifts)


def _peaks(units: np.ndarray, shifts: np.ndarray, inputs: Port) -> np.ndarray:
    products = np.maximum(units[:, :-1] * inputs.min, units[:, :-1] * inputs.max)
    return np.asarray(np.maximum(products.sum(axis=1) + units[:, -1], 0) >> shifts)


def _compensated(row: np.ndarray, operands: np.ndarray, step: float) -> np.ndarray:
    """Weights that are multiples of `step`, by Babai's rounding. The first sample stays exact."""
    moves = (operands - operands[0])[:, :-1]
    gram = moves.T @ moves / len(moves)
    # Samples say little about the corners, where a unit that is seldom on is at its largest.
    root = np.linalg.cholesky(gram + np.diag(1e-3 * np.abs(moves).max(axis=0) ** 2 + 4.0**7)).T
    change = np.zeros(len(gram))
    for k in reversed(range(len(gram))):
        wanted = row[k] - root[k] @ change / root[k, k]
        change[k] = np.rint(wanted / step) * step - row[k]
    return np.asarray(row + np.append(change, -change @ operands[0, :-1]))
