"""The buck from the start of one switching period to the next, with no averaging."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import expm

from plant.converter import Converter
from plant.models.averaging import disturbance_effects

_GRID = np.linspace(0, 1, 129)


class SampledData:
    """For a pulse at the start of the period, in continuous conduction:

        next [i_l, v_out] = self(duty) @ [i_l, v_out, i_extra, 1]

    Matrix exponentials make it right whether the filter is under-, over- or critically damped.
    They are tabulated over the duty, and interpolated to about 1e-10.
    """

    def __init__(self, converter: Converter) -> None:
        circuit, period = converter.power_stage, converter.timing.period
        extra = disturbance_effects(circuit, converter.dynamics)["i_extra"]
        self.rates = np.zeros((2, 4, 4))
        """The continuous dynamics with the switch off, and on."""
        for closed, rate in enumerate(self.rates):
            mode = circuit.mode([bool(closed)])
            motion = mode.c @ mode.a @ np.linalg.inv(mode.c)
            rate[:2] = np.column_stack([motion, extra, mode.c @ mode.b @ [circuit.v_in, 1]])
        off, on = self.rates * period
        self.spline = CubicSpline(_GRID, [(expm(off * (1 - d)) @ expm(on * d))[:2] for d in _GRID])
        self._rest = converter.dynamics

    def __call__(self, duty: np.ndarray | float) -> np.ndarray:
        return self.spline(duty)

    def periodic_state(self, duty: np.ndarray, i_extra: np.ndarray) -> np.ndarray:
        """The sample that repeats, for each pair."""
        step = self(duty)
        forced = step[:, :, 2] * i_extra[:, None] + step[:, :, 3]
        return np.linalg.solve(np.eye(2) - step[:, :, :2], forced[..., None])[..., 0]

    def quadratic(self) -> np.ndarray:
        """Columns p and q of the duty's effect about its rest d0: p (d - d0) + q (d - d0)^2."""
        steady, point = self._rest.input[0], [*self._rest.state, 0, 1]
        effect, away = (self(_GRID) - self(steady)) @ point, _GRID - steady
        return np.linalg.lstsq(np.column_stack([away, away**2]), effect)[0].T
