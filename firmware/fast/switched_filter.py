"""A Kalman filter with one steady-state gain for each of the boost converter's four modes."""

import numpy as np
from scipy.linalg import block_diag

from plant.converter import Converter
from plant.kinds.four_modes import FourModes
from plant.models.linear import lqr

_PUBLISHED_NOISE = np.diag([0.1, 0.1, 50, 50])


def switched_gains(converter: Converter, loop_rate: float) -> np.ndarray:
    """[mode, estimate, sensor] in SI units. The estimate is i_l and v_out, then the disturbances.

    With `offsets`, as published, one disturbance adds to each measurement. With `load`, the one
    disturbance is `i_extra`. The model then follows the real current, which the stored energy and
    the current limit both need.
    """
    spec, model, period = converter.spec, FourModes.of(converter), converter.timing.period
    per_farad = period / model.capacitance
    if not converter.kind.takes_load(spec):
        effect, sensed = np.zeros((2, 2)), np.hstack([np.eye(2), np.eye(2)])
        process, sensors = _PUBLISHED_NOISE, np.eye(2)
    else:
        effect, sensed = np.array([[0], [-per_farad]]), np.eye(2, 3)
        code, rate = converter.adc.scale[:2], min(2 * spec.firmware.observer_speed * loop_rate, 1)
        wrong_slope = 0.2 * converter.nominal("v_in") * period / model.inductance
        process = np.diag([wrong_slope, rate * code[1], rate**2 * code[1] / per_farad]) ** 2
        sensors = np.diag(code**2)

    gains = []
    for mode in _transitions(model, period):
        a = block_diag(mode, np.eye(effect.shape[1]))
        a[:2, 2:] = effect
        # A lossless inductor's current cannot be told from its sensor's offset unless it leaks.
        a[0, 0] = min(a[0, 0], 1 - 1e-5)
        _, covariance = lqr(a.T, sensed.T, process, sensors)
        gains.append(
            covariance @ sensed.T @ np.linalg.inv(sensed @ covariance @ sensed.T + sensors)
        )
    return np.array(gains)


def _transitions(model: FourModes, period: float) -> np.ndarray:
    """The slopes of `advance` when on, conducting, running dry at mid-step, and blocking."""
    per_henry, per_farad = period / model.inductance, period / model.capacitance
    kept, held = 1 - per_henry * model.inductor_resistance, 1 - per_farad / model.load
    return np.array(
        [
            [[kept - per_henry * model.switch_resistance, 0], [0, held]],
            [[kept, -per_henry], [per_farad, held]],
            [[0, 0], [per_farad / 2, held]],
            [[0, 0], [0, held]],
        ]
    )
