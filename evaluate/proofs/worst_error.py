"""The worst error of an integer law against its teacher, and how that figure was got."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from compress.integer_law import IntegerLaw
from data_gen.exact_mpc import ExactMpc
from data_gen.teacher import Teacher
from plant.signals import Port


@dataclass(frozen=True, eq=False)
class WorstError:
    """|integer law - teacher| at feasible codes, in physical units.

    By the `exact` method no error exceeds `bound`. By the `statistical` one, `bound` is the largest
    error found, and with `confidence` at most `share` of the feasible set has a larger one.
    """

    bound: float
    state: np.ndarray
    output: int
    witness: float
    """The largest error seen at real codes."""
    method: Literal["exact", "statistical"] = "exact"
    confidence: float = 1.0
    share: float = 0.0


def errors_at(law: IntegerLaw, exact_mpc: ExactMpc, codes: np.ndarray) -> np.ndarray:
    """|integer law - online teacher| in SI for each row. NaN unless feasible and in range."""
    return np.abs(
        law.outputs.physical(law(codes)) - optimal_at(law.inputs, exact_mpc.teacher, codes)
    )


def optimal_at(port: Port, teacher: Teacher, codes: np.ndarray) -> np.ndarray:
    """The teacher's inputs in SI for each row of codes. NaN unless feasible and in range."""
    points = teacher.parameters.scaled(port.physical(codes))
    optimal, feasible = teacher(points)
    feasible = feasible & (np.abs(points).max(axis=1, initial=0) <= 1 + 1e-9)
    return np.where(feasible[:, None], teacher.inputs.physical(optimal), np.nan)
