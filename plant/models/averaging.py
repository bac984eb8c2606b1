"""State-space averaging: from switch modes to the equilibrium and the linear model around it."""

from functools import lru_cache

import numpy as np
from scipy.optimize import brentq

from conf.errors import InputError
from conf.quantities import format_quantity
from plant.circuit.modes import Circuit, Mode
from plant.models.linear import LinearModel


def averaged(circuit: Circuit, duties: np.ndarray) -> Mode:
    """The modes weighted by the share of the period spent in each. Switches act additively."""
    off, changes = _switching_effects(circuit)
    weighted = list(zip(duties, changes, strict=True))
    return Mode(
        off.a + sum(duty * change.a for duty, change in weighted),
        off.b + sum(duty * change.b for duty, change in weighted),
        off.c + sum(duty * change.c for duty, change in weighted),
    )


def steady_state(circuit: Circuit, duties: np.ndarray) -> np.ndarray:
    """The signals at which the averaged circuit rests, diode drop and all."""
    mode = averaged(circuit, duties)
    return mode.c @ _resting_point(circuit, mode)


def unpowered_state(circuit: Circuit) -> np.ndarray:
    """The signals with the input present and every switch off. A boost's diode has charged it."""
    signals = steady_state(circuit, np.zeros(len(circuit.input_units)))
    return signals if signals[0] > 0 else 0.0 * np.abs(signals)


def linearise(circuit: Circuit, reference: float, field: str = "reference") -> LinearModel:
    """The continuous model around the equilibrium with the output on `reference`.

    Its states are the circuit's signals, so the output voltage stands in for the capacitor's.
    """
    duties = np.full(len(circuit.input_units), _steady_duty(circuit, reference, field))
    mode = averaged(circuit, duties)
    rest = _resting_point(circuit, mode)
    _, changes = _switching_effects(circuit)
    b = np.column_stack([change.a @ rest + change.b @ [circuit.v_in, 1] for change in changes])
    return LinearModel(mode.c @ mode.a @ np.linalg.inv(mode.c), mode.c @ b, mode.c @ rest, duties)


def disturbance_effects(circuit: Circuit, model: LinearModel) -> dict[str, np.ndarray]:
    """What one volt more of `v_in`, and one ampere more of load, `i_extra`, add to dx/dt."""
    step, v_out = 1e-5, model.state[-1]

    def effect(key: str, size: float) -> np.ndarray:
        nudged = (circuit.varied({key: 1 + s}) for s in (step, -step))
        above, below = (steady_state(each, model.input) for each in nudged)
        return -model.a @ (above - below) / (2 * step * size)

    return {"v_in": effect("v_in", circuit.v_in), "i_extra": effect("load", -v_out / circuit.load)}


def duty_gain(circuit: Circuit, model: LinearModel) -> np.ndarray:
    """A duty's effect on its inductor, relative to the model's, as a function of [x, v_in, 1].

    It is the voltage that the switch commutates: v_in in a buck, v_out in a boost.
    """
    change = _switching_effects(circuit)[1][0]
    to_stored = np.linalg.inv(averaged(circuit, model.input).c)
    row = np.concatenate([change.a[0] @ to_stored, change.b[0]])
    return row / (row @ [*model.state, circuit.v_in, 1])


def current_ripple(model: LinearModel, frequency: float) -> float:
    """The first inductor's peak-to-peak ripple at the equilibrium, taken as triangular."""
    duty = model.input[0]
    return float(abs(model.b[0, 0]) * duty * (1 - duty) / frequency)


@lru_cache(1024)
def _switching_effects(circuit: Circuit) -> tuple[Mode, list[Mode]]:
    """The mode with every switch off, and what turning on each switch adds to it."""
    count = len(circuit.input_units)
    off = circuit.mode([False] * count)
    ons = [circuit.mode([k == switch for k in range(count)]) for switch in range(count)]
    return off, [Mode(on.a - off.a, on.b - off.b, on.c - off.c) for on in ons]


def _resting_point(circuit: Circuit, mode: Mode) -> np.ndarray:
    # Lossless parallel phases can share the current in any way. Least squares shares it equally.
    size = np.abs(mode.a).max(axis=1)
    return np.linalg.lstsq(mode.a / size[:, None], -mode.b @ [circuit.v_in, 1] / size, 1e-13)[0]


@lru_cache(1024)
def _steady_duty(circuit: Circuit, reference: float, field: str) -> float:
    """The lowest duty that gives the reference. A lossy boost has a second, useless one."""

    def output(duty: float) -> float:
        return float(steady_state(circuit, np.full(len(circuit.input_units), duty))[-1])

    grid = np.linspace(0, 0.999, 112)
    mode = averaged(circuit, np.tile(grid[:, None, None], (len(circuit.input_units), 1, 1, 1)))
    size = np.abs(mode.a).max(axis=2, keepdims=True)
    rests = np.linalg.pinv(mode.a / size, 1e-13) @ (-mode.b @ [[circuit.v_in], [1]] / size)
    outputs = (mode.c @ rests)[:, -1, 0]
    useful = outputs[: np.abs(outputs).argmax() + 1]
    crossings = np.flatnonzero(np.diff(np.sign(useful - reference)))
    if not crossings.size or not reference:
        low, high, source, wanted = (
            format_quantity(volts, "V", 3)
            for volts in (useful.min(), useful.max(), circuit.v_in, reference)
        )
        raise InputError(
            field,
            f"from {source} in, this circuit reaches only {low} to {high}, not {wanted}",
            "Change the reference, circuit.v_in, the load or the topology.",
        )
    ends = grid[crossings[0] : crossings[0] + 2]
    gaps = [output(duty) - reference for duty in ends]
    if gaps[0] * gaps[1] > 0:  # the root is on the grid, but for rounding
        return float(ends[np.abs(gaps).argmin()])
    return brentq(lambda duty: output(duty) - reference, *ends, xtol=1e-15)
