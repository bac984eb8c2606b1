"""Inputs that exercise a rendering of a law."""

from itertools import islice, product

import numpy as np

from compress.integer_law import INT32_MAX, IntegerLaw, Tree


def law_vectors(law: IntegerLaw, count: int) -> np.ndarray:
    """`count` rows of codes: extremes, both sides of each boundary, and random ones. Repeatable."""
    rng = np.random.default_rng(0)
    low, high = law.inputs.min, law.inputs.max
    ends = np.array([low, high, low - 1, high + 1, 0 * low - INT32_MAX - 1, 0 * low + INT32_MAX])
    corners = np.array(list(islice(product(*ends[:2].T), count // 8)))
    extremes = np.take_along_axis(ends, rng.integers(0, len(ends), (count // 8, len(low))), axis=0)
    inside = rng.integers(low, high, (count, len(low)), endpoint=True)
    tests = [c.form.tests for c in law.channels if isinstance(c.form, Tree) and len(c.form.tests)]
    boundaries = (
        _on_boundaries(np.vstack(tests), inside[-count // 4 :], rng) if tests else inside[:0]
    )
    return np.vstack([corners, extremes, boundaries, inside])[:count]


def _on_boundaries(tests: np.ndarray, codes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each row moved along one axis to within a code of a randomly chosen boundary."""
    rows, chosen = np.arange(len(codes)), tests[rng.integers(0, len(tests), len(codes))]
    axis = np.abs(chosen[:, :-1]).argmax(axis=1)
    value = (chosen[:, :-1] * codes).sum(axis=1) + chosen[:, -1]
    slope = np.where(chosen[rows, axis] == 0, 1, chosen[rows, axis])
    moved = codes.copy()
    moved[rows, axis] += rng.integers(-1, 2, len(codes)) - value // slope
    return np.clip(moved, -INT32_MAX, INT32_MAX)
