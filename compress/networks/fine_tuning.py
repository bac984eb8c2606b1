"""Fine-tuning a network's short weights with their rounding in the loop.

Rounding each weight alone throws away what the others could have made up for. So the weights are
rounded a share at a time, the most sensitive first, and after each share those that are still
free are trained again by Gauss-Newton steps through the whole network (incremental quantisation).
The offsets have 32 bits, and stay free to the end.
"""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from compress.fixed_point import unrounded
from compress.integer_law import INT32_MAX
from compress.networks.network_law import NetworkLaw, Schedule
from conf.execution.deadline import expired
from data_gen.geometry.polyhedron import homogeneous

MOST_WEIGHTS = 2_500
"""A step takes time with the cube of their number."""

_SHARES, _STEPS, _POWER = 10, 3, 4

_REST = 3.0
"""The weight of the error at the equilibrium, which is an offset that never leaves."""

Law = TypeVar("Law", bound=NetworkLaw)


def fine_tune(law: Law, codes: np.ndarray, targets: np.ndarray, bits: int) -> Law:
    """The law with the smaller worst error against `targets`, which are real output codes.

    The first row of `codes` is the equilibrium. No weight outgrows `bits`, and no sum 32 bits.
    """
    schedule, top = law.schedule, law.outputs.max
    if schedule.stored.sum() > MOST_WEIGHTS:
        return law
    problem = _Problem(schedule, homogeneous(codes.astype(float)), targets, top)
    rows, free, limit = schedule.rows.astype(float), schedule.stored.copy(), 2 ** (bits - 1) - 1
    # Weights of more than `bits` bits end in zeros, and move in steps of their last real bit.
    lengths = np.ceil(np.log2(np.abs(rows[:, :-1]).max(axis=1, keepdims=True) + 1))
    steps = 2.0 ** np.maximum(lengths - limit.bit_length(), 0)
    for left in range(_SHARES, 0, -1):
        rows, sensitivity = problem.descend(rows, free)
        waiting = np.flatnonzero(free & (np.arange(free.shape[1]) < free.shape[1] - 1))
        order = np.argsort(-(sensitivity * steps**2).flat[waiting], kind="stable")
        chosen = waiting[order[: -(-len(order) // left)]]
        rows.flat[chosen] = (np.rint(rows / steps).clip(-limit, limit) * steps).flat[chosen]
        free.flat[chosen] = False
    rows = problem.descend(rows, free)[0].clip(-(2.0**40), 2.0**40)
    tuned = law.with_rows(np.rint(rows).astype(np.int64))
    sound = [each for each in (law, tuned) if each is law or each.largest_sum <= INT32_MAX]
    return min(sound, key=lambda each: np.abs(each(codes) - targets).max())


@dataclass(frozen=True, eq=False)
class _Problem:
    """The schedule in floating point, on samples [x, 1]."""

    schedule: Schedule
    x: np.ndarray
    targets: np.ndarray
    top: np.ndarray

    def descend(self, rows: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Better rows, and the curvature of the loss along each of their free entries."""
        sensitivity, damping, errors = np.zeros(rows.shape), 1e-6, self._errors(rows)
        for _ in range(0 if expired() else _STEPS):
            weights = (np.abs(errors) / (np.abs(errors).max() + 1e-9)) ** (_POWER / 2 - 1) + 0.1
            weights = weights * (errors != 0)
            weights[0] = _REST
            jacobian = (self._jacobian(rows, free) * weights[..., None]).reshape(errors.size, -1)
            curvature, gradient = jacobian.T @ jacobian, (weights * errors).ravel() @ jacobian
            sensitivity[free] = curvature.diagonal()
            scale = np.diag(curvature.diagonal() + 1e-12)
            for _ in range(4):
                trial = rows.copy()
                trial[free] -= cho_solve(cho_factor(curvature + damping * scale), gradient)
                if _loss(found := self._errors(trial)) < _loss(errors):
                    rows, errors = trial, found
                    break
                damping *= 30
        return rows, sensitivity

    def _errors(self, rows: np.ndarray) -> np.ndarray:
        """Zero where output and target are past the same limit."""
        real = unrounded(rows, self.schedule.shifts)
        outputs = self._run(real)[0] @ real[len(self.schedule.start) :].T
        low, high = self.targets <= 0, self.targets >= self.top
        agree = (low & (outputs <= 0)) | (high & (outputs >= self.top))
        return np.where(agree, 0.0, outputs - self.targets)

    def _run(self, real: np.ndarray) -> tuple[np.ndarray, list[tuple[int, np.ndarray]]]:
        """The last [z, x, 1]; and each unit that was written, with the value that it had before."""
        schedule, replaced = self.schedule, []
        v = np.asfortranarray(np.hstack([np.tile(schedule.start, (len(self.x), 1)), self.x]))
        for unit in list(range(len(schedule.start))) * schedule.sweeps:
            replaced.append((unit, v[:, unit].copy()))
            v[:, unit] = (v @ real[unit]).clip(0, schedule.ceiling)
        return v, replaced

    def _jacobian(self, rows: np.ndarray, free: np.ndarray) -> np.ndarray:
        """[sample, output, free entry], by running the schedule backwards."""
        size, real = len(self.schedule.start), unrounded(rows, self.schedule.shifts)
        v, replaced = self._run(real)
        count = len(real) - size
        parts = [np.zeros((len(v), count, int(own.sum()))) for own in free]
        for output in range(count):
            parts[size + output][:, output] = v[:, free[size + output]]
        adjoint = np.tile(real[size:, :size], (len(v), 1, 1))
        for unit, before in reversed(replaced):
            passes = (v[:, unit] > 0) & (v[:, unit] < self.schedule.ceiling)
            through = adjoint[:, :, unit, None] * passes[:, None, None]
            v[:, unit], adjoint[:, :, unit] = before, 0
            parts[unit] += through * v[:, None, free[unit]]
            adjoint += through * real[unit, :size]
        scales = 2.0**-self.schedule.shifts
        return np.concatenate([part * x for part, x in zip(parts, scales, strict=True)], axis=2)


def _loss(errors: np.ndarray) -> float:
    return float((errors**_POWER).sum() + (_REST**2 * errors[0] ** _POWER).sum())
