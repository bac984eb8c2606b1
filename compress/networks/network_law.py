"""What the integer laws that store a network's own weights have in common."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from compress.integer_law import IntegerLaw

UNIT_MAX = 2**15 - 1
"""The largest code of a unit."""


@dataclass(frozen=True, eq=False)
class Schedule:
    """A network as one matrix, whose row k gives max(rows[k] @ [z, x, 1], 0) >> shifts[k].

    The units z begin at `start`. In each sweep the first rows, in order, replace their unit's
    value, up to `ceiling`. The remaining rows then give the outputs. Entries outside `stored` are
    zero, and take no memory.
    """

    rows: np.ndarray
    shifts: np.ndarray
    stored: np.ndarray
    start: np.ndarray
    sweeps: int = 1
    ceiling: float = UNIT_MAX


@dataclass(frozen=True, eq=False)
class NetworkLaw(IntegerLaw):
    """An integer law that evaluates a network, unit by unit."""

    @property
    @abstractmethod
    def schedule(self) -> Schedule: ...

    @abstractmethod
    def with_rows(self, rows: np.ndarray) -> Self:
        """The law with other integers in the rows of its `schedule`."""
