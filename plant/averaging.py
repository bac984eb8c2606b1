"""State-space averaging: from switch modes to the equilibrium and the linear model around it."""

import numpy as np
from scipy.optimize import brentq

from conf.errors import InputError
from conf.quantities import format_quantity
from plant.circuit import Circuit, Mode
from plant.linear import LinearModel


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


def linearise(circuit: Circuit, reference: float) -> LinearModel:
    """The continuous model around the equilibrium with the output on `reference`.

    Its states are the circuit's signals, so the output voltage stands in for the capacitor's.
    """
    duties = np.full(len(circuit.duties), _steady_duty(circuit, reference))
    mode = averaged(circuit, duties)
    rest = _resting_point(circuit, mode)
    _, changes = _switching_effects(circuit)
    b = np.column_stack([change.a @ rest + change.b @ [circuit.v_in, 1] for change in changes])
    return LinearModel(mode.c @ mode.a @ np.linalg.inv(mode.c), mode.c @ b, mode.c @ rest, duties)


def current_ripple(circuit: Circuit, model: LinearModel, frequency: float) -> float:
    """The first inductor's peak-to-peak ripple at the equilibrium, taken as triangular."""
    duty = model.input[0]
    return float(abs(model.b[0, 0]) * duty * (1 - duty) / frequency)


def _switching_effects(circuit: Circuit) -> tuple[Mode, list[Mode]]:
    """The mode with every switch off, and what turning on each switch adds to it."""
    count = len(circuit.duties)
    off = circuit.mode([False] * count)
    ons = [circuit.mode([k == switch for k in range(count)]) for switch in range(count)]
    return off, [Mode(on.a - off.a, on.b - off.b, on.c - off.c) for on in ons]


def _resting_point(circuit: Circuit, mode: Mode) -> np.ndarray:
    # Lossless parallel phases can share the current in any way. Least squares shares it equally.
    size = np.abs(mode.a).max(axis=1)
    return np.linalg.lstsq(mode.a / size[:, None], -mode.b @ [circuit.v_in, 1] / size)[0]


def _steady_duty(circuit: Circuit, reference: float) -> float:
    """The lowest duty that gives the reference. A lossy boost has a second, useless one."""

    def output(duty: float) -> float:
        return float(steady_state(circuit, np.full(len(circuit.duties), duty))[-1])

    grid = np.linspace(0, 0.999, 112)
    outputs = np.array([output(duty) for duty in grid])
    crossings = np.flatnonzero(np.diff(np.sign(outputs - reference)))
    if not crossings.size:
        low, high, source, wanted = (
            format_quantity(volts, "V", 3)
            for volts in (outputs.min(), outputs.max(), circuit.v_in, reference)
        )
        raise InputError(
            "reference",
            f"from {source} in, this circuit reaches only {low} to {high}, not {wanted}",
            "Change the reference, circuit.v_in or the topology.",
        )
    first = crossings[0]
    return brentq(lambda duty: output(duty) - reference, grid[first], grid[first + 1], xtol=1e-15)
