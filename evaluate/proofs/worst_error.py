"""The worst error of an integer law against its teacher, and how that figure was got."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from compress.integer_law import IntegerLaw
from data_gen.truth import Truth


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


def errors_at(law: IntegerLaw, truth: Truth, codes: np.ndarray) -> np.ndarray:
    """|integer law - online teacher| in SI for each row. NaN unless feasible and in range."""
    teacher = truth.teacher
    points = teacher.parameters.scaled(law.inputs.physical(codes))
    optimal, feasible = teacher(points)
    feasible = feasible & (np.abs(points).max(axis=1) <= 1 + 1e-9)
    errors = np.abs(law.outputs.physical(law(codes)) - teacher.inputs.physical(optimal))
    return np.where(feasible[:, None], errors, np.nan)
