"""An integer law as a deep network's own weights: one pass through each layer."""

from dataclasses import dataclass, replace
from itertools import islice, pairwise, product
from typing import Any, Self

import numpy as np
from scipy.linalg import block_diag

from compress.fixed_point import quantise_rows, unrounded
from compress.integer_law import Table, worst_sum
from compress.networks.network_law import UNIT_MAX, NetworkLaw, Schedule
from compress.networks.perceptron import Perceptron
from compress.quantise import law_ports
from data_gen.exact_mpc import ExactMpc
from data_gen.geometry.polyhedron import homogeneous
from data_gen.teacher import Teacher
from plant.signals import Port

_SAMPLES = 4_000

_HEADROOM, _LEAST_PEAK = 1.1, 0.01
"""A unit's largest code is this many times the most that it was seen to reach, and no less than
this share of what its weights allow."""


@dataclass(frozen=True, eq=False)
class DeepLaw(NetworkLaw):
    """Starting from h = x, layer k gives max(layers[k] @ [h, 1], 0) >> shifts[k].

    In a hidden layer that is the next h, up to UNIT_MAX. In the last it is the outputs.
    """

    layers: tuple[np.ndarray, ...]
    shifts: tuple[np.ndarray, ...]

    def tables(self) -> list[dict[str, Table]]:
        """The constants that a processor stores, layer by layer."""
        return [
            {
                "weight": Table.of_weights(rows[:, :-1]),
                "offset": Table(rows[:, -1]),
                "shift": Table(shifts, signed=False),
            }
            for rows, shifts in zip(self.layers, self.shifts, strict=True)
        ]

    @property
    def table_bytes(self) -> int:
        return sum(table.bytes for tables in self.tables() for table in tables.values())

    @property
    def operations(self) -> int:
        return sum(rows.size + 2 * len(rows) for rows in self.layers)

    @property
    def largest_sum(self) -> int:
        operands = [self.inputs.largest, *(np.full(len(x), UNIT_MAX) for x in self.layers[:-1])]
        return max(map(worst_sum, self.layers, operands))

    @property
    def real(self) -> Perceptron:
        """From codes to codes, with no rounding. Each shift moves its result by up to a half."""
        ceilings = tuple(np.full(len(rows), float(UNIT_MAX)) for rows in self.layers[:-1])
        return Perceptron(tuple(map(unrounded, self.layers, self.shifts)), ceilings)

    @property
    def rounding(self) -> np.ndarray:
        """The most codes by which each output differs from `real`, whichever units are on."""
        doubt = np.zeros(len(self.inputs))
        for rows in self.real.layers:
            doubt = np.abs(rows[:, :-1]) @ doubt + 0.5
        return doubt

    def scaled(self, teacher: Teacher) -> Perceptron:
        """`real`, from and to scaled signals. Its units are still counted in codes."""
        to_codes = np.linalg.inv(self.inputs.to_scaled(teacher.parameters))
        return self.real.between(to_codes, self.outputs.to_scaled(teacher.inputs))

    @property
    def schedule(self) -> Schedule:
        weights = [rows[:, :-1] for rows in self.layers]
        # Each layer reads the one before it, and the inputs come after the units.
        rows, stored = (
            np.roll(block_diag(*blocks), -len(self.inputs), axis=1)
            for blocks in (weights, [np.ones(x.shape, bool) for x in weights])
        )
        offsets = np.concatenate([layer[:, -1] for layer in self.layers])
        return Schedule(
            np.column_stack([rows, offsets]),
            np.concatenate(self.shifts),
            np.pad(stored, ((0, 0), (0, 1)), constant_values=True),
            np.zeros(len(rows) - len(self.outputs), np.int64),
        )

    def with_rows(self, rows: np.ndarray) -> Self:
        ends = np.cumsum([layer.size for layer in self.layers])[:-1]
        parts = zip(np.split(rows[self.schedule.stored], ends), self.layers, strict=True)
        return replace(self, layers=tuple(part.reshape(layer.shape) for part, layer in parts))

    def to_json(self) -> dict[str, Any]:
        pairs = zip(self.layers, self.shifts, strict=True)
        layers = [{"rows": rows.tolist(), "shifts": shifts.tolist()} for rows, shifts in pairs]
        return super().to_json() | {"layers": layers}

    @classmethod
    def from_json(cls, inputs: Port, outputs: Port, stored: dict[str, Any]) -> "DeepLaw":
        """Raises ValueError or KeyError unless `stored` is well formed."""
        layers, shifts = (
            tuple(np.array(layer[key], np.int64) for layer in stored["layers"])
            for key in ("rows", "shifts")
        )
        widths = [len(inputs), *(own.size for own in shifts)]
        shapes = [(after, before + 1) for before, after in pairwise(widths)]
        in_range = all(own.ndim == 1 and own.min() >= 0 and own.max() <= 30 for own in shifts)
        fitting = len(layers) > 1 and widths[-1] == len(outputs)
        if [rows.shape for rows in layers] != shapes or not in_range or not fitting:
            raise ValueError("a shape or a shift is out of range")
        return cls(inputs, outputs, layers, shifts)

    def _evaluate(self, x: np.ndarray) -> np.ndarray:
        for rows, shifts in zip(self.layers, self.shifts, strict=True):
            values = np.maximum(x @ rows.T, 0) >> shifts
            x = homogeneous(np.minimum(values, UNIT_MAX))
        return values


def quantise_perceptron(network: Perceptron, exact_mpc: ExactMpc) -> DeepLaw:
    """Each unit gets a scale of its own, at which it fills its codes over the law's inputs."""
    teacher, (inputs, outputs) = exact_mpc.teacher, law_ports(exact_mpc)
    to_scaled = inputs.to_scaled(teacher.parameters)
    network = network.between(to_scaled, np.linalg.inv(outputs.to_scaled(teacher.inputs)))
    points = np.vstack([teacher.equilibrium[0], exact_mpc.train.points[:_SAMPLES]])
    operands = homogeneous(points) @ np.linalg.inv(to_scaled).T
    seen = network.activations(np.vstack([operands[:, :-1], _all_over(inputs)]))[1:]

    largest, steps, rounded = inputs.largest, np.ones(len(inputs)), []
    for k, layer in enumerate(network.layers):
        exact = layer * np.append(steps, 1)
        if k < len(seen):
            possible = np.abs(exact) @ np.append(largest, 1) + 1e-30
            peaks = np.maximum(_HEADROOM * seen[k].max(axis=0), _LEAST_PEAK * possible)
            steps = np.minimum(peaks, network.ceilings[k]) / UNIT_MAX
            exact = exact / steps[:, None]
        rounded.append(quantise_rows(exact, operands, largest, exact_mpc.spec.weight_bits))
        operands = homogeneous((operands @ unrounded(*rounded[-1]).T).clip(0, UNIT_MAX))
        largest = np.full(len(layer), UNIT_MAX)
    layers, shifts = zip(*rounded, strict=True)
    return DeepLaw(inputs, outputs, layers, shifts)


def _all_over(inputs: Port) -> np.ndarray:
    """Codes at the corners, on the faces and inside. The same ones in every run."""
    corners = np.array(list(islice(product(*zip(inputs.min, inputs.max, strict=True)), 1_024)))
    shares = np.random.default_rng(0).uniform(-0.2, 1.2, (_SAMPLES, len(inputs))).clip(0, 1)
    return np.vstack([corners, inputs.min + shares * (inputs.max - inputs.min)])
