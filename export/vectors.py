"""Inputs that exercise a rendering of a controller."""

from itertools import islice, product

import numpy as np

from compress.integer_law import INT32_MAX, IntegerLaw
from compress.tables.table_law import TableLaw, Tree
from firmware.ir.program import Program

_MANY_RUNS = 16
"""Fewer are quicker one by one, on Python's integers."""


def law_vectors(law: IntegerLaw, count: int) -> np.ndarray:
    """`count` rows of codes: extremes, both sides of each boundary, and random ones. Repeatable."""
    rng = np.random.default_rng(0)
    low, high = law.inputs.min, law.inputs.max
    ends = np.array([low, high, low - 1, high + 1, 0 * low - INT32_MAX - 1, 0 * low + INT32_MAX])
    corners = np.array(list(islice(product(*ends[:2].T), count // 8)))
    extremes = np.take_along_axis(ends, rng.integers(0, len(ends), (count // 8, len(low))), axis=0)
    inside = rng.integers(low, high, (count, len(low)), endpoint=True)
    channels = law.channels if isinstance(law, TableLaw) else ()
    tests = [c.form.tests for c in channels if isinstance(c.form, Tree) and len(c.form.tests)]
    boundaries = inside[:0]
    if tests:
        boundaries = _on_boundaries(np.vstack(tests), inside[-count // 4 :], rng)
    return np.vstack([corners, extremes, boundaries, inside])[:count]


def step_vectors(step: Program, rest: np.ndarray, runs: int, length: int) -> np.ndarray:
    """Sequences [step, run, input] that wander about the codes `rest`, jump, and hit the extremes.

    Some runs stay close for long, so that the integrator engages. Repeatable.
    """
    rng = np.random.default_rng(0)
    low, high, shape = step.inputs.min, step.inputs.max, (length, runs, len(rest))
    spread = (high - low) * np.geomspace(3e-4, 0.05, runs)[:, None]
    codes = np.rint(rest + np.cumsum(rng.standard_normal(shape), axis=0) * spread).astype(np.int64)
    ends = np.array([low, high, low - 1, high + 1, 0 * low - INT32_MAX - 1, 0 * low + INT32_MAX])
    extremes = ends[rng.integers(0, len(ends), shape), np.arange(len(rest))]
    odds = rng.random((length, runs, 1)) / np.where(np.arange(runs) % 2, 0.3, 1e-9)[:, None]
    codes = np.where(odds < 1, rng.integers(low, high, shape, endpoint=True), codes)
    return np.where(odds < 0.3, extremes, codes)


def expected_steps(step: Program, codes: np.ndarray) -> np.ndarray:
    """The compare values, then the status, for sequences [step, run, input] from initialisation."""

    def results(sequence: np.ndarray) -> np.ndarray:
        memory = step.initial_memory()
        return np.array([step.results((*step.pwm, step.status), memory, x) for x in sequence])

    if codes.shape[1] >= _MANY_RUNS:
        return results(codes)
    return np.stack([results(run) for run in codes.swapaxes(0, 1).astype(np.int64)], axis=1)


def _on_boundaries(tests: np.ndarray, codes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each row moved along one axis to within a code of a randomly chosen boundary."""
    rows, chosen = np.arange(len(codes)), tests[rng.integers(0, len(tests), len(codes))]
    axis = np.abs(chosen[:, :-1]).argmax(axis=1)
    value = (chosen[:, :-1] * codes).sum(axis=1) + chosen[:, -1]
    slope = np.where(chosen[rows, axis] == 0, 1, chosen[rows, axis])
    moved = codes.copy()
    moved[rows, axis] += rng.integers(-1, 2, len(codes)) - value // slope
    return np.clip(moved, -INT32_MAX, INT32_MAX)
