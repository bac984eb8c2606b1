"""Tuning any linear controller for the least dip, within a peak of the sensitivity."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import minimize

from conf.sections import Acceptance
from plant.circuit.tolerances import filter_corners
from plant.envelope import Envelope
from plant.models.feedback import Loop, System
from plant.models.small_signal import OperatingPoint, operating_points, sensor_noise, with_parts_off

SENSITIVITY, UNSAFE_SENSITIVITY = 2.0, 5.0
"""Without `acceptance.sensitivity`, a higher peak than these is a warning, and a failure."""

_SPARE = 0.985
"""A design aims at this share of the peak that it may have, as rounding moves its gains."""

_PARTS_OFF, _HIGHEST_AIM = 1.75, 2.5
"""With parts off, the peak may be this many times that which a design aims at."""

_POWERS = np.array([0.85, 0.15, 0.03])
"""The cost is the product of a load step's dip, its area and the area of a step in the input, each
to such a power. On the dip alone, a loop would never bother to recover."""

_SAMPLES = 512
_PENALTY = 10.0

_MARGIN_SPARE = 1.03
"""A design aims at this many times a margin that the spec asks for."""

Maker = Callable[[np.ndarray], Callable[[OperatingPoint], System]]
"""From a controller's positive settings to its model at an operating point."""


@dataclass(frozen=True)
class Demands:
    """The sensitivity peak that is allowed at each point. The dip is that at the first.

    An error of `noise` RMS in each sensor may move the duty by `jitter` RMS.
    """

    peaks: Sequence[tuple[OperatingPoint, float]]
    noise: np.ndarray
    jitter: float = 0.016
    margins: Mapping[str, float] = field(default_factory=dict)
    """The least of each, with nominal parts."""

    @classmethod
    def of(cls, envelope: Envelope) -> "Demands":
        """The spec's peak over the envelope, and a higher one with the filter's parts off."""
        converter, points = envelope.converter, operating_points(envelope)
        aim = min(converter.spec.acceptance.sensitivity or SENSITIVITY, _HIGHEST_AIM)
        corners = filter_corners(converter.spec.monte_carlo)
        # A right-half-plane zero is lowest at the first corner, a low input and a heavy load.
        off = [x for point in points[:2][-1:] for x in with_parts_off(converter, point, corners)]
        peaks = [(x, _SPARE * aim) for x in points] + [(x, _PARTS_OFF * aim) for x in off]
        return cls(peaks, sensor_noise(converter), margins=asked_margins(converter.spec.acceptance))

    def cost(self, controller: Callable[[OperatingPoint], System]) -> float:
        """Its logarithm, and a steep price on every demand that is missed."""
        loops = [Loop(point.system, controller(point)) for point, _ in self.peaks]
        if (radius := max(loop.radius for loop in loops)) >= 1:
            return 1e3 * radius
        impulses = loops[0].closed.impulses(_SAMPLES)
        steps = np.abs(np.cumsum(impulses[:, Loop.V_OUT, [Loop.LOAD, Loop.V_IN]], axis=0))
        areas = steps.sum(axis=0) + steps[-1] / (1 - loops[0].radius)
        missed = [loop.peak(4) / most for loop, (_, most) in zip(loops, self.peaks, strict=True)]
        moves = impulses[:, Loop.DUTY, Loop.LOAD + 1 :] * self.noise
        missed.append(float(np.linalg.norm(moves)) / self.jitter)
        for loop, (point, _) in zip(loops, self.peaks, strict=True):
            if self.margins and not point.factors:
                found, asked = loop.margins(300), self.margins.items()
                missed += [_MARGIN_SPARE * least / max(found.of(key), 0.1) for key, least in asked]
        price = _PENALTY * np.log(max(1, *missed))
        return float(_POWERS @ np.log([steps[:, 0].max(), *areas]) + price)


def asked_margins(acceptance: Acceptance) -> dict[str, float]:
    asked = {key: getattr(acceptance, key) for key in ("phase_margin", "gain_margin")}
    return {key: least for key, least in asked.items() if least}


def least_dip(
    make: Maker, demands: Demands, starts: Sequence[np.ndarray], bounds: np.ndarray
) -> np.ndarray:
    """The best settings between `bounds`, by Nelder and Mead's search from the best of `starts`.

    The cost has a ridge at each demand, on which a simplex can stall, so it is started afresh.
    """
    low, high = np.log(bounds).T

    def cost(logs: np.ndarray) -> float:
        inside = logs.clip(low, high)
        return demands.cost(make(np.exp(inside))) + float(np.abs(logs - inside).sum())

    best = min((np.log(start).clip(low, high) for start in starts), key=cost)
    for size in 0.6, -0.25:
        simplex = best + size * np.eye(len(best) + 1, len(best), -1)
        effort = {
            "initial_simplex": simplex,
            "maxfev": 35 * len(best),
            "xatol": 0.02,
            "fatol": 2e-3,
        }
        best = minimize(cost, best, method="Nelder-Mead", options=effort).x.clip(low, high)
    return np.asarray(np.exp(best))
