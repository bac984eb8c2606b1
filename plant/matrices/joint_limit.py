"""Constraints on several inputs together, kept in integers, for any codes at all."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from conf.errors import InputError

_SUM_BITS, _MOST_BITS = 30, 15
_GRID = 8


@dataclass(frozen=True)
class JointLimit:
    """Pulls codes straight towards the `centre` until they are inside a polyhedron.

    With d the codes less the centre, `reach` is the largest of `faces` d, shifted down by `shift`,
    plus a `margin` for every rounding. It is `one` on the boundary. d is then scaled by a share of
    at most one / reach. That takes no division, as 1 / x lies above its tangents at 1, 2, 4 and on.
    """

    centre: tuple[int, ...]
    faces: tuple[tuple[int, ...], ...]
    shift: int
    margin: int
    bits: int
    tangents: int

    @classmethod
    def of(cls, rows: np.ndarray, top: np.ndarray, inside: Sequence[np.ndarray]) -> "JointLimit":
        """For `rows` on [codes, 1] that are to be at most zero, with codes from 0 to `top`.

        The centre is whichever has the most room, of the codes `inside` and those of a coarse grid.
        """
        tried = np.array([*inside, *product(*(np.arange(_GRID + 1) * x // _GRID for x in top))])
        rooms = (-(tried @ rows[:, :-1].T + rows[:, -1]) / (np.abs(rows[:, :-1]) @ top)).min(axis=1)
        centre = tried[rooms.round(6).argmax()]  # a tie must fall alike on every machine
        slopes, spans = gauges(rows, centre), np.maximum(centre, top - centre)
        farthest = max(float((np.abs(slopes) @ spans).max()), 1)
        rounding = float(np.abs(slopes).sum(axis=1).max() / 2)
        bits = min(_SUM_BITS - int(top.max() - 1).bit_length(), _MOST_BITS)
        total = _SUM_BITS - int(np.ceil(np.log2(farthest * 1.001)))
        if rooms.max() <= 0 or rounding * farthest > 0.1 or total < bits:
            problem = "those on the inputs leave too few of their codes"
            remedy = "Narrow the inputs' limits to what the constraints allow, or use more bits."
            raise InputError("constraints", problem, remedy)
        faces = np.rint(slopes * 2**total)
        lost = (np.abs(slopes - faces / 2**total) @ spans).max()
        margin = int(np.ceil((lost + rounding * farthest / (1 - rounding)) * 2**bits)) + 1
        tangents = 1 + max(int(np.ceil(np.log2(0.75 * farthest))), 0)
        whole = tuple(map(tuple, faces.astype(int).tolist()))
        return cls(tuple(centre.tolist()), whole, total - bits, margin, bits, tangents)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "JointLimit":
        sizes = (stored[key] for key in ("shift", "margin", "bits", "tangents"))
        return cls(tuple(stored["centre"]), tuple(map(tuple, stored["faces"])), *sizes)

    @property
    def one(self) -> int:
        return 1 << self.bits

    @property
    def lines(self) -> list[tuple[int, int]]:
        """Each tangent is the first of a pair, less `reach` shifted down by the second."""
        return [((2 * self.one >> k) - bool(k), 2 * k) for k in range(self.tangents)]

    @property
    def offsets(self) -> list[int]:
        """What is added to each d * share, so that the last shift gives the nearest code."""
        return [self.one * x + self.one // 2 for x in self.centre]

    @property
    def largest_sum(self) -> int:
        return 2**_SUM_BITS + self.one

    def __call__(self, codes: np.ndarray) -> np.ndarray:
        """For rows of codes within their ranges."""
        away = codes - np.array(self.centre)
        reach = ((away @ np.array(self.faces).T).max(axis=1).clip(0) >> self.shift) + self.margin
        share = np.max([start - (reach >> bits) for start, bits in self.lines], axis=0)
        return np.asarray((away * share.clip(0, self.one)[:, None] + self.offsets) >> self.bits)


def gauges(rows: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """The slopes of `rows` on [codes, 1], such that each rises by 1 from the centre to its face."""
    return np.asarray(rows[:, :-1] / -(rows @ [*centre, 1])[:, None])
