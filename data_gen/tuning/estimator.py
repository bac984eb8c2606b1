"""Estimator design: the gain that corrects a prediction by a measurement, in SI units."""

from dataclasses import dataclass

import numpy as np

from conf.errors import InputError
from conf.sections import Firmware
from plant.converter import Converter
from plant.envelope import Envelope
from plant.models.linear import lqr, spectral_radius

_LOAD_RATIO, _FASTEST_LOAD = 2.0, 0.5
"""The load's estimate is this many times faster than the loop, up to this share in a sample."""

INPUT_RATE = 0.25
"""The share of its error that the input's estimate removes in a sample, at its quickest."""

_UNMATCHED = 0.15
"""A disturbance that no input could cause wanders this many times as fast as one that it could."""


@dataclass(frozen=True, eq=False)
class Estimator:
    """estimate = prediction + gain (measured - predicted), over the sensed states.

    The estimate is the states, then `i_extra` if `load`, then the disturbances. These add to the
    inputs along the columns of `directions`; or if `on_states`, each to one state's equation.
    """

    gain: np.ndarray
    load: bool
    directions: np.ndarray
    on_states: bool = False


def load_gains(envelope: Envelope, loop_rate: float, firmware: Firmware) -> tuple[float, float]:
    """Amperes of load for a volt of the output's innovation: as a rule, and if all of it is taken.

    `loop_rate` is the share of its error that the control loop removes in one sample.
    """
    circuit, period = envelope.circuit, envelope.converter.timing.period
    lag = circuit.capacitor_esr * circuit.capacitance / period
    rate = min(firmware.observer_speed * load_rate(envelope, loop_rate), 1)
    # An error in the ESR looks like a load that follows the current.
    rate /= (1 + rate * lag) * (4 if envelope.converter.spec.sensing.load_sensor else 1)
    per_volt = 1 / (envelope.effects["i_extra"][-1] * period)
    return float(rate * per_volt), float(per_volt / (1 + lag))


def load_rate(envelope: Envelope, loop_rate: float) -> float:
    """The share of its error that the load's estimate removes in a sample, at a speed of 1."""
    # A load that moves the output faster than the loop does must be followed as fast.
    pace = min(envelope.converter.timing.period / envelope.charging, 0.85)
    return max(min(_LOAD_RATIO * loop_rate, _FASTEST_LOAD), pace)


def design_estimator(
    converter: Converter, loop_rate: float, firmware: Firmware | None = None
) -> Estimator:
    """The `blend` or the `kalman` estimator. `firmware` stands in for the spec's."""
    firmware, count = firmware or converter.spec.firmware, len(converter.states)
    if firmware.estimator != "kalman":
        no_disturbances = np.zeros((len(converter.inputs), 0))
        return Estimator(firmware.blend * np.eye(count), load=False, directions=no_disturbances)
    # A filter that leans on the model for the current must be slower, to bear with wrong parts.
    ratio = 3.0 if converter.spec.sensing.current_sensor else 1.0
    return _kalman(converter, min(firmware.observer_speed * ratio * loop_rate, 3.0))


def _kalman(converter: Converter, rate: float) -> Estimator:
    """The steady-state filter, with constant disturbances that take up every lasting mismatch.

    With as many of them as there are sensors, the estimate converges to the measurement, and the
    loop has no offset (Pannocchia and Rawlings 2003). Each state is in units of its sensor's noise.
    A disturbance wanders so that it moves a state by rate^2 units a sample, which makes the
    filter's own rate about `rate`.
    """
    count, sensed, inputs = len(converter.states), converter.sensed, len(converter.inputs)
    model = converter.tracked_dynamics.sampled(converter.timing.period)
    code = _noise_levels(converter)
    load = "i_extra" in converter.tracked.names and not converter.spec.sensing.load_sensor
    directions = np.eye(inputs) if len(sensed) >= inputs + load else np.ones((inputs, 1))
    effects = model.b[:count] @ directions
    if on_states := converter.matrices is not None and len(sensed) == count:
        pushed = converter.dynamics.with_constants(np.eye(count), np.zeros(count))
        effects = pushed.sampled(converter.timing.period).a[:count, count:]
    if load:
        effects = np.column_stack([model.a[:count, -1], effects])
    effects = effects / code[:, None]
    sizes = np.linalg.norm(effects, axis=0)
    extra = len(sizes)
    a = np.block(
        [
            [model.a[:count, :count] * code / code[:, None], effects / sizes],
            [np.eye(extra, count + extra, count)],
        ]
    )
    c = np.eye(count + extra)[sensed]
    # An input reaches a lone voltage sensor only through the capacitor, so it must wander further.
    reach = 1.0
    if len(sensed) < count:
        reach = min(np.abs(a[sensed, :count] - c[:, :count]).max() / rate, 1)
    noise = np.diag([*[(rate / 2) ** 2] * count, *[(rate**2 / max(reach, 1e-6)) ** 2] * extra])
    if on_states:  # what no input can cancel is followed slowly, or its noise would shake the loop
        matched = np.linalg.solve(effects / sizes, model.b[:count] / code[:, None])
        shares = _UNMATCHED * np.eye(count) + (1 - _UNMATCHED) * matched @ np.linalg.pinv(matched)
        noise[count:, count:] = shares @ noise[count:, count:] @ shares.T
    try:
        _, covariance = lqr(a.T, c.T, noise, np.eye(len(sensed)))
        gain = covariance @ c.T @ np.linalg.inv(c @ covariance @ c.T + np.eye(len(sensed)))
        observable = spectral_radius(a - a @ gain @ c) < 1 - 1e-9
    except (np.linalg.LinAlgError, ValueError):
        observable = False
    if not observable:
        problem = "the sensors cannot observe every state and disturbance of this plant"
        raise InputError("firmware.estimator", problem, "Sense every state, and use blend.")
    to_si = np.concatenate([code, 1 / sizes])[:, None]
    return Estimator(to_si * gain / code[sensed], load, directions, on_states)


def _noise_levels(converter: Converter) -> np.ndarray:
    """One ADC code; but for a sensed current, as much energy as one code of the output holds.

    With a finer unit, the filter would read the voltage and the load off the current's slope, and
    so mistake a wrong inductance for a change in both.
    """
    levels, circuit = np.abs(converter.adc.scale[: len(converter.states)]), converter.circuit
    if circuit and converter.spec.sensing.current_sensor:
        levels[:-1] = levels[-1] * np.sqrt(circuit.capacitance / circuit.inductance)
    return levels
