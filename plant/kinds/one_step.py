"""One-step MPC: the law works on samples at the start of each pulse, and is deadbeat."""

import numpy as np

from plant.converter import Converter
from plant.kinds import linear
from plant.kinds.sampled_data import SampledData


class Kind(linear.Kind):
    balance_blend, averaged = 0.5, False

    def pulse_effect(self, converter: Converter) -> np.ndarray:
        return SampledData(converter).quadratic()
