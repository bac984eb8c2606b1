"""Where a linear plant comes to rest, given its references and its measured disturbances."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from conf.errors import InputError
from plant.models.linear import LinearModel
from plant.signals import Signals

_RANK, _EXACT = 1e-10, 1e-7


@dataclass(frozen=True, eq=False)
class SteadyStates:
    """Of a x + b u + effects w + offset, with the `rows` on [x, u, w] at their references.

    Of several steady states, that nearest the middle of the `limits` of [x, u] is taken. If none
    meets the references, that which comes nearest to them is.
    """

    model: LinearModel
    effects: np.ndarray
    offset: np.ndarray
    limits: Signals
    rows: np.ndarray

    def around(
        self, references: Mapping[str, float], measured: np.ndarray, *, exactly: bool = True
    ) -> LinearModel:
        """The model at that steady state."""
        centre, count = self.limits.centre, len(self.offset)
        drift = self._motion @ centre + self.effects @ measured + self.offset
        wanted = np.array([*references.values()]) - self.rows @ np.append(centre, measured)
        try:
            shift = self.shifts(drift[:, None], wanted[:, None], exactly=exactly)[:, 0]
        except np.linalg.LinAlgError:
            held = " and ".join(f"{name} at {x:g}" for name, x in references.items())
            remedy = "Check circuit.a and circuit.b."
            if len(references) > len(self.model.input):
                remedy = "Give no more references than there are inputs, or ones that agree."
            raise InputError("reference", f"no constant input holds {held}", remedy) from None
        return replace(self.model, state=(centre + shift)[:count], input=(centre + shift)[count:])

    def shifts(self, drift: np.ndarray, wanted: np.ndarray, *, exactly: bool = True) -> np.ndarray:
        """Changes of [x, u] that cancel each column of `drift` and move the rows by `wanted`.

        Raises LinAlgError if there are none. Unless `exactly`, the rows may fall short.
        """
        (motion, lengths), (rows, sizes) = self._scaled(self._motion), self._scaled(self.rows)
        right, goal = -drift / lengths, wanted / sizes
        resting, still = np.linalg.lstsq(motion, right, rcond=_RANK)[0], null_space(motion, _RANK)
        left, sizes_of, back = np.linalg.svd(rows @ still, full_matrices=False)
        kept = sizes_of > _RANK
        inverse = back[kept].T / sizes_of[kept] @ left[:, kept].T
        solution = resting + still @ inverse @ (goal - rows @ resting)
        misses = np.vstack([motion @ solution - right, (rows @ solution - goal) * exactly])
        if (np.abs(misses) > _EXACT * np.abs(np.vstack([right, goal])).max(axis=0)).any():
            raise np.linalg.LinAlgError("no equilibrium")
        return np.asarray(self.limits.half_range[:, None] * solution)

    @cached_property
    def free(self) -> tuple[str, ...]:
        """The states and inputs that the references leave open."""
        fixed = np.vstack([self._scaled(x)[0] for x in (self._motion, self.rows)])
        moved = np.abs(null_space(fixed, _RANK)).max(axis=1, initial=0) > 1e-6
        return tuple(name for name, x in zip(self.limits.names, moved, strict=True) if x)

    def require_stabilisable(self) -> None:
        """By Hautus's test. The error names the states of a mode that no input reaches."""
        count, model = len(self.offset), self.model
        sizes = self.limits.half_range
        a, b = np.split(np.hstack([model.a, model.b]) * sizes / sizes[:count, None], [count], 1)
        scale = max(np.abs(a).max(), np.abs(b).max(), 1e-300)
        for pole in np.linalg.eigvals(a):
            if (abs(pole) - 1 if model.discrete else pole.real / scale) < -1e-9:
                continue
            left, spread, _ = np.linalg.svd(np.hstack([a - pole * np.eye(count), b]))
            if spread[-1] < 1e-11 * scale:
                names = np.array(self.limits.names[:count])[np.abs(left[:, -1]) > 1e-3]
                place = f"{pole:.4g}" if pole.imag else f"{pole.real:.4g}"
                problem = (
                    f"the model cannot be stabilised: no input reaches its mode at "
                    f"{'z' if model.discrete else 's'} = {place}, in {', '.join(names)}, "
                    "which does not decay"
                )
                remedy = "Check the matrices, or give such a signal as one of circuit.disturbances."
                raise InputError("circuit.b", problem, remedy)

    @cached_property
    def _motion(self) -> np.ndarray:
        model = self.model
        return np.hstack([model.a - model.discrete * np.eye(len(model.a)), model.b])

    def _scaled(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """On the scaled [x, u], each divided by its largest entry; and those entries."""
        scaled = rows[:, : len(self.limits)] * self.limits.half_range
        largest = np.abs(scaled).max(axis=1, keepdims=True)
        largest[largest == 0] = 1
        return scaled / largest, largest
