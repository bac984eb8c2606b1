"""The bounds that the step keeps each current within, whatever its law asks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from data_gen.mpc import Limit
from firmware.settings import quiet, sensor_span
from plant.converter import Converter

_PAST_SOFT = 0.15
"""A limit that is not hard may be passed by this much, scaled."""

_REVERSE = 0.06
"""How far, scaled, a one-way synchronous current may reverse, so that the output can come down."""

_BELOW_RAIL = 0.03
"""A current keeps this share of its sensor's span clear of the end, so a rail reads too high."""


@dataclass(frozen=True)
class Bound:
    """side * (current - level) stays at or below zero."""

    current: int
    side: int
    level: float


def bounds_of(converter: Converter, limits: Sequence[Limit]) -> list[Bound]:
    """The lower bounds first, so that an upper one has the last word."""
    states, sensed, bounds = converter.states, converter.spec.sensing.current_sensor, []
    hard = {(x.state, x.side): x.level for x in limits if not x.soft}
    for side in -1, 1:
        for k in converter.currents:
            if not sensed and ((k, side) not in hard or (side < 0 and converter.has_diode)):
                continue
            reach = hard.get((k, side), 1 + _PAST_SOFT)
            level = states.centre[k] + side * states.half_range[k] * reach
            if side < 0 and converter.has_diode:
                level = 0.0
            elif side < 0 and states.low[k] >= 0:
                level = -_REVERSE * states.half_range[k]
            elif sensed:
                inside = side * level - quiet(converter, states.names[k])
                level = side * min(inside, readable(converter, k, side))
            bounds.append(Bound(k, side, float(level)))
    return bounds


def readable(converter: Converter, k: int, side: int) -> float:
    """The size of the largest current to that side which its sensor tells from a rail."""
    reads = sensor_span(converter, converter.states.names[k])
    return float((side * reads).max() - _BELOW_RAIL * np.ptp(reads))
