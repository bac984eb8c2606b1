"""What a joint limit adds to a law's error against the exact MPC.

The exact input u* keeps the constraints. Let the law give u = u* + e before the limit, let d be u
less the limit's centre, and let a be the face that d is nearest to passing, with a d = 1 on it. The
limit gives u - s d, where 0 <= s <= max(a e + v, 0) and v covers its roundings. So each entry of
the error lies between that of e and that of e - (a e + v) d, and half a code of rounding is added.
"""

from functools import lru_cache
from itertools import product

import numpy as np

from plant.converter import Converter
from plant.matrices.constraints import Faces, joint_rows
from plant.matrices.joint_limit import JointLimit, gauges
from plant.signals import Port

_ALLOWANCE = 1 + 1e-5
_NONE = 2
"""The status of a linear program with no feasible point."""


def after_joint_limit(errors: np.ndarray, outputs: Port, converter: Converter) -> np.ndarray:
    """From bounds in SI units on the largest of the outputs' errors before it, those after it."""
    if outputs.joint is None:
        return errors
    gain, added = _effect(outputs.joint, outputs, converter.constraints, len(converter.states))
    return gain * errors + added


@lru_cache(4)
def _effect(
    limit: JointLimit, outputs: Port, constraints: tuple[Faces, ...], states: int
) -> tuple[float, float]:
    from scipy.optimize import linprog  # it is slow to load

    centre, top = np.array(limit.centre), outputs.max
    faces, spans = (
        gauges(joint_rows(constraints, states, outputs), centre),
        np.maximum(centre, top - centre),
    )
    lost = np.abs(faces - np.array(limit.faces) / 2**limit.shift / limit.one) @ spans
    rounding, gain = lost.max() + limit.margin / limit.one, 1.0
    bounds, axes = np.column_stack([-centre / top, 1 - centre / top]), np.eye(len(top))
    for face in faces:  # the d for which it is the face, and s is not 0
        rows, levels = np.vstack([faces - face, -face]) * top, np.append(0 * lost, rounding - 1)
        for k, side in product(range(len(top)), (-1, 1)):
            if (found := linprog(side * axes[k], rows, levels, bounds=bounds)).status == _NONE:
                continue
            end = (found.x[k] if found.success else bounds[k, int(side < 0)]) * top[k]
            gain = max(gain, np.abs(axes[k] - end * outputs.scale[k] * face / outputs.scale).sum())
    return float(gain * _ALLOWANCE), float(
        ((rounding * spans + 0.5) * outputs.scale).max() * _ALLOWANCE
    )
