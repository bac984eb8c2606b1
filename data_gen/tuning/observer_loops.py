"""An observer around a linear law, as a model that can be tuned before any step exists.

Each is the step for small signals, from the sensors to the duties, with a law that is `gain` times
the states. They follow `compress.firmware`, and the tests hold the one against the other.
"""

from collections.abc import Callable

import numpy as np

from conf.sections import Firmware
from data_gen.tuning.estimator import design_balance, design_estimator
from plant.envelope import Envelope
from plant.models.feedback import System
from plant.models.small_signal import OperatingPoint


def balance_model(
    envelope: Envelope, gain: np.ndarray, loop_rate: float, firmware: Firmware
) -> Callable[[OperatingPoint], System]:
    """With a current sensor."""
    converter, design = envelope.converter, design_balance(envelope, loop_rate, firmware)
    nominal, period, (m, n) = converter.dynamics, converter.timing.period, gain.shape
    early, late, whole = (
        design.model.sampled(t) for t in (design.lag, period - design.lag, period)
    )
    effects = np.column_stack([envelope.effects["v_in"], envelope.effects["i_extra"]])
    sizes = (converter.states + converter.inputs).half_range
    shifts = nominal.balance(effects, converter.output, np.zeros(2), sizes)
    still = (
        -envelope.feed @ design.model.a[: n - 1] / (envelope.feed @ design.model.b[: n - 1]).sum()
    )

    rows = np.split(np.eye(2 * n + m + 5), np.cumsum([n, 1, 1, m, 1, n, 1]))
    predicted, input_cell, load_cell, acting, pushed, samples, read_input, read_load = rows
    miss = samples - predicted
    unexplained = miss[:-1] - whole.a[: n - 1, [n - 1]] / 2 * miss[-1]
    input_cell = input_cell + design.input_share * design.input_gain @ unexplained
    load_cell = load_cell + design.load_gain * miss[-1]
    v_in, load = input_cell + read_input * ("v_in" in converter.tracked.names), load_cell
    if converter.spec.sensing.load_sensor:
        load = load + read_load - design.kept * samples[-1]
    states = samples - (1 - firmware.blend) * miss

    def at(point: OperatingPoint) -> System:
        diverted = design.diversion * point.states[0]
        ahead = (early.a @ np.vstack([states, v_in, load + diverted * pushed]) + early.b @ acting)[
            :n
        ]
        resting = still @ np.vstack([ahead, v_in, load])
        extra = load + (design.kept - 1 / envelope.circuit.load) * ahead[-1]
        moved = shifts @ np.vstack([v_in, extra + design.duty_load * resting])
        felt = gain @ (ahead - moved[:n]) + moved[n:]
        duty_gain = envelope.duty_gain @ [*point.states, point.circuit.v_in, 1]
        swing = envelope.duty_gain[:-1] @ np.vstack([ahead, v_in])
        duties = (felt - np.outer(point.duties - nominal.input, swing)) / duty_gain
        push = (felt[0] - resting) / duty_gain
        following = (late.a @ np.vstack([ahead, v_in, load + diverted * push]) + late.b @ felt)[:n]
        memory = np.vstack([following, input_cell, load_cell, felt, push])
        return _freshened(envelope, System.of(memory, duties, period))

    return at


def kalman_model(
    envelope: Envelope, gain: np.ndarray, loop_rate: float, firmware: Firmware
) -> Callable[[OperatingPoint], System]:
    """With only the output sensed. A measured input is taken as constant."""
    converter, (m, n) = envelope.converter, gain.shape
    design, timing = design_estimator(converter, loop_rate, firmware), converter.timing
    early, late = map(converter.dynamics.sampled, (timing.delay, timing.period - timing.delay))
    extra = design.directions.shape[1]
    rows = np.split(np.eye(2 * n + extra + m + 2), np.cumsum([n, extra, m, n]))
    predicted, error, acting, samples, _ = rows
    correction = design.gain @ (samples - predicted)[-1:]
    error = error + correction[-extra:]
    ahead = early.a @ (predicted + correction[:n]) + early.b @ (acting + design.directions @ error)
    felt = gain @ ahead - design.directions @ error
    following = np.vstack([late.a @ ahead + late.b @ gain @ ahead, error, felt])

    def at(point: OperatingPoint) -> System:
        v_in = (point.circuit if "v_in" in converter.tracked.names else envelope.circuit).v_in
        duty_gain = envelope.duty_gain @ [*point.states, v_in, 1]
        swing = np.outer(point.duties - converter.dynamics.input, envelope.duty_gain[:n] @ ahead)
        return _freshened(envelope, System.of(following, (felt - swing) / duty_gain, timing.period))

    return at


def _freshened(envelope: Envelope, system: System) -> System:
    """With each filtered reading carried along its slope first."""
    stale = np.array([envelope.converter.timing.staleness(k) for k in range(system.b.shape[1] - 2)])
    if not stale.any():
        return system
    count, (a, b, c, d, period) = len(stale), system
    x, earlier, read = np.split(np.eye(len(a) + 2 * count + 2), [len(a), len(a) + count])
    fresh = read + np.pad(stale[:, None] * (read[:count] - earlier), ((0, 2), (0, 0)))
    return System.of(np.vstack([a @ x + b @ fresh, read[:count]]), c @ x + d @ fresh, period)
