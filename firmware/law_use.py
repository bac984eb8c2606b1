"""What the step must know of the law in it, besides its integers."""

from dataclasses import dataclass, field

import numpy as np

from data_gen.mpc import Limit
from plant.signals import Signals


@dataclass(frozen=True, eq=False)
class LawUse:
    parameters: Signals
    loop_rate: float
    """The share of its slowest error that the loop removes in one sample."""
    limits: tuple[Limit, ...] = ()
    faces: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    """Rows on [the parameters, 1] that are positive well outside the feasible set."""
    guarded: bool = True
    """False for a baseline, whose currents nothing is to keep within their limits."""
    filter_gain: np.ndarray | None = None
    """Without a current sensor: the correction of the states and the disturbance by the output."""
