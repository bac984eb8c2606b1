"""The MPC's weights: checking a user's, and deriving them where there are none."""

import numpy as np
from scipy.linalg import eigvals

from conf.errors import InputError
from plant.converter import Converter
from plant.signals import Signals

Rows = tuple[tuple[float, ...], ...]

_FASTEST = 0.15
"""The voltage loop's rate, per sample. The current loop inside it is about six times faster."""

_DUTY_PER_CODE = 0.01
"""The most that one code of the output's ADC may move the duty."""


def weight_matrix(
    rows: object, signals: Signals, field: str, *, definite: bool, alone: bool = True
) -> np.ndarray:
    """The matrix that one number, a diagonal or a whole matrix stands for, if it is convex.

    It may be zero, unless it weighs those signals `alone`.
    """
    count, names = len(signals), ", ".join(signals.names)
    try:
        given = np.array(rows, dtype=float)
        matrix = np.diag(np.broadcast_to(given[0], count)) if len(given) == 1 else given
    except ValueError:
        matrix = np.zeros(0)
    if matrix.shape != (count, count) or not np.allclose(matrix, matrix.T, rtol=1e-9, atol=0):
        remedy = f"Give one weight for each of {names}, or a symmetric {count} by {count} matrix."
        remedy += " A comma in brackets separates values, so write decimal points."
        raise InputError(field, "the shape is wrong", remedy)
    spectrum = np.linalg.eigvalsh(matrix * np.outer(signals.half_range, signals.half_range))
    if spectrum[0] < -1e-12 * abs(spectrum[-1]):
        problem = "a negative weight rewards error, so the problem is not convex"
    elif definite and spectrum[0] <= 1e-12 * spectrum[-1]:
        remedy = "Give a small positive weight, such as 1e-3, or leave it out for the default."
        raise InputError(field, "an input has no weight, so its optimum need not be unique", remedy)
    elif alone and spectrum[-1] == 0:
        problem = "every weight is zero, so the cost does not define a controller"
    else:
        return (matrix + matrix.T) / 2
    raise InputError(field, problem, "Use positive weights, or leave them out for the default.")


def default_weights(converter: Converter) -> tuple[Rows, Rows]:
    """The diagonals of Q and R.

    For a circuit they shape a cascade. With cheap inputs, q_i di^2 + dv^2 makes the voltage settle
    at the rate (dv/dt per ampere) / sqrt(q_i). An input weight of q_i (amperes per duty and
    sample)^2 then puts the current loop's pole at 0.38, which tolerates a wrong inductance.
    For a state-space plant, each signal's range weighs the same (Bryson's rule).
    """
    if converter.circuit is None:
        q, r = converter.states.half_range**-2, converter.inputs.half_range**-2
    else:
        charging = converter.dynamics.a[-1, :-1] * converter.timing.period
        rate = min(_FASTEST, fastest_rate(converter), _quiet_rate(converter))
        q = np.append(np.full(len(charging), (charging**2).sum() / rate**2), 1)
        r = q[0] * (_current_steps(converter) ** 2).sum(axis=0)
    return (tuple(float(f"{x:.4g}") for x in q),), (tuple(float(f"{x:.4g}") for x in r),)


def _current_steps(converter: Converter) -> np.ndarray:
    """Amperes per sample for a unit of each duty."""
    return converter.dynamics.b[:-1] * converter.timing.period


def voltage_rate(converter: Converter, current_weight: float) -> float:
    """About the share of its error that the voltage loop removes in a sample, with that weight."""
    charging = converter.dynamics.a[-1, :-1] * converter.timing.period
    return float(np.sqrt((charging**2).sum() / current_weight))


def _quiet_rate(converter: Converter) -> float:
    """The voltage loop's rate that the ADC's resolution allows."""
    steps, period = _current_steps(converter).sum(axis=1), converter.timing.period
    volts_per_duty = abs(converter.dynamics.a[-1, :-1] @ steps) * period
    code = abs(converter.adc.scale[converter.output])
    return float(_DUTY_PER_CODE * volts_per_duty / (0.62 * code))


def fastest_rate(converter: Converter) -> float:
    """The voltage loop's rate that the inductor's slew and a right-half-plane zero allow."""
    model, period, states = converter.dynamics, converter.timing.period, converter.states
    steps = _current_steps(converter).sum(axis=1)
    phase = int(np.abs(steps).argmax())
    # Coming off the current limit takes time, and the voltage overshoots unless it starts early.
    spare = states.high[phase] - model.state[phase]
    slew = 1.5 * steps[phase] * (model.input[0] - converter.inputs.low[0]) / spare

    size = len(model.a)
    together = model.b.sum(axis=1, keepdims=True)
    system = np.block([[model.a, together], [np.eye(1, size + 1, size - 1)]])
    zeros = eigvals(system * period, np.diag([1.0] * size + [0.0]))
    unstable = zeros[np.isfinite(zeros) & (zeros.real > 1e-6)].real
    # The zero falls as the current rises, so what counts is where it is at the limit.
    zero = unstable.min(initial=np.inf) * model.state[phase] / states.high[phase]
    return float(min(slew, zero / 3))
