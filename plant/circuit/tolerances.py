"""The circuits that the part tolerances allow."""

from collections.abc import Mapping
from itertools import product

import numpy as np
from scipy.linalg import hadamard

from conf.sections import FILTER_TOLERANCES, MonteCarlo

Factors = dict[str, float]
"""Each part's value, over its nominal one."""

FILTER = FILTER_TOLERANCES

_EVERY_CORNER = 4


def corner_parts(study: MonteCarlo) -> list[Factors]:
    """Every corner of up to four parts. Of more, 32 in which any three take all their ends."""
    count = len(study.tolerances or {}) if study.runs else 0
    if count <= _EVERY_CORNER:
        return [_factors(study, signs) for signs in product((-1, 1), repeat=count) if signs]
    columns = hadamard(16)[:, [1, 2, 4, 8, 0, 7, 11, 13, 14, 3, 5, 6, 9, 10, 12, 15][:count]]
    return [_factors(study, signs) for signs in np.vstack([-columns, columns])]


def filter_tolerances(study: MonteCarlo) -> dict[str, float]:
    """Those of the inductance and the capacitance, whether they are simulated or not."""
    given = FILTER if study.tolerances is None else study.tolerances
    return {part: given.get(part, 0.0) for part in FILTER}


def filter_corners(study: MonteCarlo) -> list[Factors]:
    tolerances = {part: most for part, most in filter_tolerances(study).items() if most}
    return corner_parts(study.replace(runs=1, tolerances=tolerances))


def drawn_parts(study: MonteCarlo, count: int, seed: int) -> list[Factors]:
    """The corners, and then uniform draws until there are `count` circuits."""
    corners = corner_parts(study)
    shape = max(count - len(corners), 0) * bool(corners), len(study.tolerances or {})
    draws = np.random.default_rng([seed, 3]).uniform(-1, 1, shape)
    return corners + [_factors(study, draw) for draw in draws]


def describe_parts(factors: Mapping[str, float]) -> str:
    return ", ".join(f"{part} {factor - 1:+.0%}" for part, factor in factors.items())


def _factors(study: MonteCarlo, shares: "np.ndarray | tuple[int, ...]") -> Factors:
    tolerances = (study.tolerances or {}).items()
    return {part: 1 + most * float(x) for (part, most), x in zip(tolerances, shares, strict=True)}
