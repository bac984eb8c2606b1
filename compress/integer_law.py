"""The integer law. Its evaluator defines the result; C and ONNX are renderings of it."""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from plant.signals import Port

INT32_MAX = 2**31 - 1


@dataclass(frozen=True, eq=False)
class Table:
    """Constants in the narrowest type that holds them, of at least `least_bits`."""

    values: np.ndarray
    signed: bool = True
    least_bits: int = 16

    @classmethod
    def of_weights(cls, values: np.ndarray) -> "Table":
        """Weights are most of a law's bytes, so short ones take one byte each."""
        return cls(values, least_bits=8 if values.any() else 16)

    @property
    def bits(self) -> int:
        largest = np.abs(self.values).max(initial=0)
        fitting = (x for x in (self.least_bits, 16) if largest < 2 ** (x - self.signed))
        return next(fitting, 32)

    @property
    def bytes(self) -> int:
        return self.values.size * self.bits // 8


def worst_sum(rows: np.ndarray, largest: np.ndarray) -> int:
    """A bound on every product and partial sum of rows @ [x, 1] with |x| <= largest, exactly."""
    magnitudes = np.abs(rows.astype(object)) @ np.append(largest, 1).astype(object)
    return int(max(magnitudes, default=0))


@dataclass(frozen=True, eq=False)
class IntegerLaw(ABC):
    """Input codes to output codes. Inputs are clamped to their range, and so are outputs.

    Those are then kept within their joint limit, if they have one.
    """

    inputs: Port
    outputs: Port

    def __call__(self, codes: np.ndarray) -> np.ndarray:
        """The output codes for each row of input codes."""
        x = np.ones((len(codes), len(self.inputs) + 1), dtype=np.int64)
        x[:, :-1] = np.clip(codes, self.inputs.min, self.inputs.max)
        outputs = np.minimum(self._evaluate(x), self.outputs.max)
        return self.outputs.joint(outputs) if self.outputs.joint else outputs

    def clamps(self, codes: np.ndarray) -> np.ndarray:
        """Whether each row has an input out of range: the status that the C returns."""
        return np.asarray(((codes < self.inputs.min) | (codes > self.inputs.max)).any(axis=1))

    @property
    @abstractmethod
    def table_bytes(self) -> int:
        """The size of the constants that a processor stores."""

    @property
    @abstractmethod
    def operations(self) -> int:
        """Multiplications, comparisons and shifts on the longest path."""

    @property
    @abstractmethod
    def largest_sum(self) -> int:
        """No intermediate result exceeds this in magnitude, for any input at all."""

    @property
    def largest_value(self) -> int:
        """`largest_sum`, with the joint limit's sums too."""
        return max(self.largest_sum, self.outputs.joint.largest_sum if self.outputs.joint else 0)

    def to_json(self) -> dict[str, Any]:
        return {
            "inputs": [asdict(signal) for signal in self.inputs.signals],
            "outputs": [asdict(signal) for signal in self.outputs.signals],
        } | ({"joint_limit": asdict(self.outputs.joint)} if self.outputs.joint else {})

    @abstractmethod
    def _evaluate(self, x: np.ndarray) -> np.ndarray:
        """The outputs, before their upper limit, for each row of clamped [codes, 1]."""
