"""How far bounded errors, and one kick, can take a stable linear loop from its rest.

For known parts that is a sum of impulse responses, which is exact. The parts' ranges are cut into
boxes: each is taken at its middle, and what the parts add within it counts as one more error. A
Lyapunov function that serves all parts bounds the tails of the sums.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from evaluate.stability.lyapunov import contraction
from plant.models.linear import spectral_radius

Extent = Callable[[np.ndarray], np.ndarray]
"""For each row c, a bound on |c x| over a set of x."""

_BOXES = 6
"""Along each of L and C."""

_TIME_CONSTANTS, _LONGEST = 4, 400
_ALLOWANCE = 1 + 1e-6


@dataclass(frozen=True, eq=False)
class Excursions:
    """x is `errors` w + `kicks`[t] k + `tail` y, for any one box and time t.

    Each w and k lies in [-1, 1], and y in the unit ball. The first axis of the two is the box.
    """

    errors: np.ndarray
    kicks: np.ndarray
    tail: np.ndarray

    @classmethod
    def of(
        cls, a: np.ndarray, e: np.ndarray, kick: np.ndarray, shape: np.ndarray, extent: Extent
    ) -> "Excursions":
        """Under x+ = a x + e w, for as long as x stays within `extent`.

        `a` and `e` are given at the corners [L, C, load], and are affine in each between those.
        `kick` has a column for each displacement, and `shape` is the Lyapunov function's.
        """
        size, kept = a.shape[-1], contraction(a, shape)
        boxes = _boxes(np.concatenate([a, e], axis=-1))
        middles = boxes.mean(axis=1)
        moved = np.flatnonzero(np.ptp(boxes, axis=1).max(axis=(0, 2)))
        away = (boxes - middles[:, None])[:, :, moved]
        added = extent(away[..., :size].reshape(-1, size)).reshape(away.shape[:-1])
        added = (added + np.abs(away[..., size:]).sum(axis=-1)).max(axis=1)
        a, kicks = middles[..., :size], np.broadcast_to(kick, (len(boxes), *kick.shape))
        columns = np.dstack([middles[..., size:], np.eye(size)[:, moved] * added[:, None], kicks])
        responses = []
        for _ in range(min(round(_TIME_CONSTANTS / (1 - spectral_radius(a))), _LONGEST)):
            responses.append(columns)
            columns = a @ columns
        count, series = columns.shape[-1] - kick.shape[1], np.stack(responses, axis=2)
        left = np.linalg.norm(np.linalg.solve(shape, columns), axis=1)
        tail = (left[:, :count].sum(axis=1) / (1 - kept) + left[:, count:].sum(axis=1)).max()
        return cls(series[..., :count].reshape(len(a), size, -1), series[..., count:], tail * shape)

    def extent(self, rows: np.ndarray) -> np.ndarray:
        """An `Extent`."""
        most = np.zeros(len(rows))
        for errors, kicks in zip(self.errors, self.kicks, strict=True):
            most = np.maximum(most, np.abs(rows @ errors).sum(axis=1) + _kicked(rows, kicks))
        return (most + np.linalg.norm(rows @ self.tail, axis=1)) * _ALLOWANCE

    @property
    def in_the_end(self) -> "Excursions":
        """What x comes to, once the kick has died away."""
        return replace(self, kicks=self.kicks[..., :0])

    def roughly(self) -> Extent:
        """A quick estimate of `extent`, from the outermost boxes and the largest responses."""
        outermost = [0, _BOXES - 1, -_BOXES, -1]
        errors, kicks = self.errors[outermost], self.kicks[outermost, :, :32]
        errors, kicks = (np.moveaxis(x, 0, 1).astype(np.float32) for x in (errors, kicks))
        flat = [x.reshape(len(x), -1).copy() for x in (errors, kicks)]

        def extent(rows: np.ndarray) -> np.ndarray:
            summed, kicked = (np.abs(rows.astype(np.float32) @ x) for x in flat)
            most = summed.reshape(len(rows), *errors.shape[1:]).sum(axis=2)
            most += kicked.reshape(len(rows), *kicks.shape[1:]).sum(axis=3).max(axis=2)
            return np.asarray(most.max(axis=1) + np.linalg.norm(rows @ self.tail, axis=1))

        return extent


class Guess:
    """An `Extent` that is only a guess. It notes its answers, to be held to them afterwards."""

    def __init__(self, guess: Extent, margin: float = 1.0) -> None:
        self._guess, self._margin = guess, margin
        self._rows: list[np.ndarray] = []
        self._answers: list[np.ndarray] = []

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        self._rows.append(rows)
        self._answers.append(self._margin * self._guess(rows))
        return self._answers[-1]

    def holds(self, excursions: Excursions) -> bool:
        """Whether every answer was a bound on these, with room to spare."""
        rows, answers = np.vstack(self._rows), np.concatenate(self._answers)
        if (excursions.roughly()(rows[::7]) > answers[::7]).any():  # saves the long sum
            return False
        return bool((excursions.extent(rows) * _ALLOWANCE <= answers).all())


def _kicked(rows: np.ndarray, kicks: np.ndarray) -> np.ndarray:
    return np.asarray(np.abs(np.tensordot(rows, kicks, 1)).sum(axis=2).max(axis=1))


def _boxes(corners: np.ndarray) -> np.ndarray:
    """From values at the corners [L, C, load], those at the corners of each box: [box, corner]."""
    cuts = np.linspace(0, 1, _BOXES + 1)
    weights = np.column_stack([1 - cuts, cuts])
    first = corners[0, 0, 0]  # what all corners share is kept out of the rounding
    grid = first + np.einsum("ai,bj,ij...->ab...", weights, weights, corners - first)
    boxes = [grid[i : i + 2, j : j + 2] for i, j in product(range(_BOXES), repeat=2)]
    return np.reshape(boxes, (len(boxes), 8, *first.shape))
