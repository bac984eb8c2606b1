"""With no current sensor: a filter gain that keeps the loop stable at any load."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from data_gen.teacher import Teacher
from data_gen.tuning.estimator import Estimator
from plant.circuit.tolerances import corner_parts
from plant.converter import Converter
from plant.envelope import OPEN_CIRCUIT, Envelope
from plant.models.averaging import linearise
from plant.models.linear import LinearModel, spectral_radius

_FACTORS = 0.1, 4.0
_GOOD_ENOUGH = 0.05
"""The Kalman gain is kept if its worst loop decays at this share of the nominal loop's rate."""

_Slopes = tuple[np.ndarray, np.ndarray]


def robust_estimator(teacher: Teacher, envelope: Envelope, kalman: Estimator) -> Estimator:
    """The filter counts on the nominal load's damping, which a light load does not give.

    Its gain leaves the nominal response to the reference as it is. So if that costs stability, the
    gain is moved to where the linear loop's slowest mode is fastest, over the load and the parts.
    """
    converter, circuit = envelope.converter, envelope.circuit
    plants = [
        linearise(circuit.varied(factors).replace(load=load), converter.reference)
        for factors in [{}, *corner_parts(converter.spec.monte_carlo.replace(runs=1))]
        for load in (
            envelope.heaviest,
            30 * envelope.heaviest if converter.has_diode else OPEN_CIRCUIT,
        )
    ]
    slopes = _local_gains(teacher, len(converter.states))
    loops = [_Loop(converter, slopes, kalman.directions, plant) for plant in plants]
    # Each loop's matrix is affine in the factors on the gain.
    fixed = np.array([loop(0 * kalman.gain) for loop in loops])
    rows = np.diag(kalman.gain[:, 0])[..., None]
    moving = np.array([[loop(row) for loop in loops] for row in rows]) - fixed

    def worst(factors: np.ndarray) -> float:
        return spectral_radius(fixed + np.tensordot(factors, moving, 1))

    start = np.ones(len(kalman.gain))
    if worst(start) <= 1 - _GOOD_ENOUGH * teacher.loop_rate:
        return kalman
    bounds, effort = [_FACTORS] * len(start), {"maxfev": 300}
    searches = (
        minimize(worst, start * scale, method="Nelder-Mead", bounds=bounds, options=effort)
        for scale in (1, 0.5, 0.2)
    )
    best = min(searches, key=lambda search: search.fun)
    return replace(kalman, gain=kalman.gain * best.x.round(3)[:, None])


class _Loop:
    """The closed loop near its equilibrium, as a matrix that depends on the filter's gain.

    Its state is the plant's, the prediction, the disturbances, the acting and the last inputs.
    """

    def __init__(
        self, converter: Converter, slopes: _Slopes, directions: np.ndarray, plant: LinearModel
    ) -> None:
        timing = converter.timing
        self._directions, self._output = directions, converter.output
        self._legs = [
            (converter.dynamics.sampled(time), plant.sampled(time))
            for time in (timing.delay, timing.period - timing.delay)
        ]
        self._on_states, self._on_last = slopes

    def __call__(self, gain: np.ndarray) -> np.ndarray:
        (m, extra), n = self._directions.shape, len(gain) - self._directions.shape[1]
        sizes = [n, n, extra, m, m]
        x, predicted, error, acting, last = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
        correction = gain @ (x - predicted)[[self._output]]
        estimate, error = predicted + correction[:n], error + correction[n:]
        (model, plant), (model_after, plant_after) = self._legs
        ahead = model.a @ estimate + model.b @ (acting + self._directions @ error)
        wanted = self._on_states @ ahead + self._on_last @ last
        applied = wanted - self._directions @ error
        following = plant_after.a @ (plant.a @ x + plant.b @ acting) + plant_after.b @ applied
        predicted = model_after.a @ ahead + model_after.b @ wanted
        return np.vstack([following, predicted, error, applied, wanted])


def _local_gains(teacher: Teacher, states: int) -> _Slopes:
    """The teacher's slopes at its equilibrium in SI units, on the states and the last inputs."""
    parameters, rest, step = teacher.parameters, teacher.equilibrium[0], 1e-5
    nudges = step * np.eye(len(rest))
    slopes = (teacher(rest + nudges)[0] - teacher(rest - nudges)[0]).T / (2 * step)
    slopes *= teacher.inputs.half_range[:, None] / parameters.half_range
    columns = dict(zip(parameters.names, slopes.T, strict=True))
    last = [columns.get(f"last_{name}", np.zeros(len(slopes))) for name in teacher.inputs.names]
    return slopes[:, :states], np.column_stack(last)
