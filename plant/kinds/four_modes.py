"""The boost converter from one switch decision to the next (Karamanakos, Geyer and Manias 2014).

Forward Euler, in four modes: the switch is on; the diode conducts; it conducts for part of the
step, until the current has fallen to zero; or it blocks. The voltage is the capacitor's.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from plant.converter import Converter


class FourModes(NamedTuple):
    """The circuit's values, in a form that compiled code can take."""

    inductance: float
    capacitance: float
    load: float
    inductor_resistance: float
    switch_resistance: float
    diode_drop: float

    @classmethod
    def of(cls, converter: Converter) -> "FourModes":
        return cls(*(float(getattr(converter.circuit, name)) for name in cls._fields))


@njit(cache=True)
def advance(
    model: FourModes, i: float, v: float, v_in: float, i_extra: float, on: int, duration: float
) -> tuple[float, float]:
    """The current and the voltage after `duration`. `i_extra` is load beyond the resistor's."""
    across = v_in - model.inductor_resistance * i
    across -= model.switch_resistance * i if on else v + model.diode_drop
    change = across * (duration / model.inductance)
    delivered = 0.0 if on else i
    if i + change < 0:
        delivered *= i / -change
        change = -i
    return i + change, v + (delivered - v / model.load - i_extra) * (duration / model.capacitance)


@njit(cache=True)
def advance_each(model: FourModes, rows: np.ndarray, on: np.ndarray, duration: float) -> np.ndarray:
    """`advance` for each row of [i, v, v_in, i_extra]."""
    following = np.empty((len(rows), 2))
    for k, (i, v, v_in, i_extra) in enumerate(rows):
        following[k, 0], following[k, 1] = advance(model, i, v, v_in, i_extra, int(on[k]), duration)
    return following


@njit(cache=True)
def steady_current(model: FourModes, v: float, v_in: float, i_extra: float) -> float:
    """The mean current at which the input pays for the load and the losses, or does its best."""
    delivered = max(v / model.load + i_extra, 0.0)
    resistance = model.inductor_resistance + model.switch_resistance
    # The switch carries the current for the share 1 - delivered / i of the time.
    source = v_in + model.switch_resistance * delivered
    power = (v + model.diode_drop) * delivered
    if resistance:
        power = min(power, source**2 / (4 * resistance))
    return 2 * power / (source + max(source**2 - 4 * resistance * power, 0.0) ** 0.5)
