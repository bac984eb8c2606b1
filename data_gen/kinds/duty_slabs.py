"""A piecewise-affine law within a proved distance of a teacher whose duty is a root.

That duty is where the largest of a few conditions g(x, d) = c S(d) w(x) - t(x) changes sign, with
w affine and S a cubic spline. On a slab of duties about d0, Taylor's theorem gives

    g(x, d) = s (d - L(x)) + a bounded rest,

with L affine. So if the root is in that slab, it is within rest / s of L(x). Slabs are halved until
that is small. The regions overlap, and every x lies in the one that describes its root.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline

from conf.errors import SolverError
from data_gen.geometry.polyhedron import Polyhedron
from data_gen.pwa import PwaLaw
from plant.signals import Signals

_DISTANCE, _THINNEST = 1.5e-4, 2e-4
"""In duty: what a slab is halved for, and the least that it is halved to."""

_DOUBLES = 1e-9
"""Of a condition's size: ample for rounding, and for the last bracket of a bisection."""


@dataclass(frozen=True, eq=False)
class Condition:
    """c, an affine function of the scaled x that is within `doubt` of t, and that doubt."""

    weights: np.ndarray
    target: np.ndarray
    doubt: float = 0.0


@dataclass(frozen=True, eq=False)
class Slab:
    """Around its middle, S(d) = value + slope (d - middle) + bend (d - middle)^2 / 2.

    Each row of S has a bend of its own, which is a mean of the `bends`, as S'' is piecewise linear.
    """

    low: float
    high: float
    value: np.ndarray
    slope: np.ndarray
    bends: np.ndarray

    @classmethod
    def of(cls, step: CubicSpline, low: float, high: float) -> "Slab":
        knots, middle = [low, *step.x[(low < step.x) & (step.x < high)], high], (low + high) / 2
        return cls(low, high, step(middle), step(middle, 1), step(knots, 2))

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2

    @property
    def half(self) -> float:
        return (self.high - self.low) / 2

    def expanded(self, weights: np.ndarray, known: np.ndarray) -> tuple[float, float]:
        """The slope s of c S(d) w(x) at x = 0, and a bound on the rest over the cube."""
        slope, bends = weights @ self.slope @ known, weights @ self.bends @ known
        rest = np.abs(slope[:-1]).sum() * self.half + _largest(bends).max() * self.half**2 / 2
        return float(slope[-1]), float(rest + _DOUBLES * _largest(weights @ self.value @ known))


def periodic_state(
    slab: Slab, duty: np.ndarray, given: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """z = S(duty(x)) [z, given(x)] where that duty is in the slab: affine rows, and doubts."""
    count = len(slab.value)
    inverse = np.linalg.inv(np.eye(count) - slab.value[:, :count])
    away = duty - slab.middle * np.eye(len(duty))[-1]
    state = inverse @ slab.value[:, count:] @ given
    assumed = slab.slope @ np.vstack([state, given])[:, -1]
    state += inverse @ np.outer(assumed, away)
    known = np.vstack([state, given])
    # What the guess misses of its own equation, times a bound on the inverse over the slab.
    slopes, rests = np.array([slab.expanded(row, known) for row in np.eye(count)]).T
    missed = rests + np.abs(slopes - assumed) * slab.half
    moved = np.abs(slab.slope) * slab.half + np.abs(slab.bends).max(axis=0) * slab.half**2 / 2
    if not np.abs(np.linalg.eigvals(loop := np.abs(inverse) @ moved[:, :count])).max() < 0.5:
        raise SolverError("the periodic state depends too much on the duty")
    return state, np.linalg.solve(np.eye(count) - loop, np.abs(inverse) @ missed)


def enclose(
    step: CubicSpline,
    known: np.ndarray,
    parts: Sequence[tuple[Polyhedron, Sequence[Condition]]],
    duty: Signals,
) -> tuple[PwaLaw, float]:
    """The law, clipped to the limits of `duty`, and how far in duty the root may be from it.

    `known` is w as affine rows. The `parts` cover the cube. Raises SolverError unless every
    condition rises with the duty.
    """
    one, found, distance = np.eye(known.shape[1])[-1], [], 0.0
    edges = sorted({0.0, float(duty.low[0]), float(duty.high[0]), 1.0})
    for part, conditions in parts:
        for slab, roots, doubts in _slabs(step, known, conditions, edges):
            clipped = np.clip(slab.middle, duty.low[0], duty.high[0])
            inside = clipped == slab.middle
            for rows, value, doubt in _cases(slab, roots, doubts):
                if not (region := part.cut(rows)).is_empty():
                    gain = (value if inside else clipped * one) - duty.centre[0] * one
                    found.append((region.reduced(), gain / duty.half_range[0]))
                    distance = max(distance, doubt * inside)
    return PwaLaw.of(Polyhedron.cube(len(one) - 1), found), float(distance) + _DOUBLES


def _slabs(
    step: CubicSpline, known: np.ndarray, conditions: Sequence[Condition], edges: Sequence[float]
) -> Iterator[tuple[Slab, np.ndarray, np.ndarray]]:
    """Each with L for every condition, and the doubt of each."""
    waiting, one = list(pairwise(edges)), np.eye(known.shape[1])[-1]
    while waiting:
        slab = Slab.of(step, *waiting.pop())
        slopes, rests = np.array([slab.expanded(x.weights, known) for x in conditions]).T
        if not slopes.min() > 0:
            raise SolverError("a condition does not rise with the duty")
        if (rests / slopes).max() > _DISTANCE and slab.half > _THINNEST:
            waiting += [(slab.low, slab.middle), (slab.middle, slab.high)]
            continue
        values = np.array([x.weights @ slab.value @ known - x.target for x in conditions])
        doubts = (rests + [x.doubt for x in conditions]) / slopes
        yield slab, slab.middle * one - values / slopes[:, None], doubts


def _cases(
    slab: Slab, roots: np.ndarray, doubts: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """For each way that the duty comes about: what is then at most zero, it, and its doubt."""
    one = np.eye(roots.shape[1])[-1]
    earliest, latest = roots - np.outer(doubts, one), roots + np.outer(doubts, one)
    for k, root in enumerate(roots):  # it is at its root, which no other condition has passed
        within = [earliest[k] - slab.high * one, slab.low * one - latest[k]]
        value = root if doubts[k] < slab.half else slab.middle * one
        yield np.vstack([*within, earliest[k] - latest]), value, min(doubts[k], slab.half)
        if slab.low == 0:
            yield earliest[k], 0 * one, 0.0
    if slab.high == 1:
        yield one - latest, one, 0.0


def _largest(rows: np.ndarray) -> np.ndarray:
    """The magnitude of affine functions over the cube."""
    return np.asarray(np.abs(rows).sum(axis=-1))
