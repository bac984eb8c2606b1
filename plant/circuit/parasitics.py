"""The circuit as it is simulated, with the parts that a design lumps together or leaves out."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from plant.circuit.modes import Circuit, Mode


def detailed_mode(circuit: Circuit, on: Sequence[bool], filters: Sequence[float] = ()) -> Mode:
    """Its inputs are [v_in, 1, a further current out of the output], and `c` acts on those too.

    The states begin with those of `Circuit.mode`. After the topology's further ones come a second
    output capacitor, and a state for each signal whose sensor has a time constant in `filters`.
    """
    first, *others = circuit.capacitors
    mode, output = first.whole_mode(on), circuit.regulated
    # A current through the ESR moves the output as a lower voltage on the capacitor would.
    rates, signals = (
        np.column_stack([x, inputs, -first.capacitor_esr * x[:, output]])
        for x, inputs in ((mode.a, mode.b), (mode.c, np.zeros((len(mode.c), 2))))
    )
    rates[output, -1] -= 1 / first.capacitance
    for other in others:
        rates, signals, own = _with_state(rates, signals)
        drawn = (signals[-1] - own) / (other.capacitor_esr - signals[-1, -1])
        rates, signals = (x + np.outer(x[:, -1], drawn) for x in (rates, signals))
        rates[-1] = drawn / other.capacitance
    for k in np.flatnonzero(filters).tolist():
        rates, signals, own = _with_state(rates, signals)
        rates[-1] = (signals[k] - own) / filters[k]
    return Mode(rates[:, :-3], rates[:, -3:], signals)


def completed(
    circuit: Circuit, stored: np.ndarray, duties: np.ndarray, filters: Sequence[float] = ()
) -> np.ndarray:
    """All states, from those of `Circuit.mode`: the others are at rest beside them."""
    count = len(stored)
    off, *ons = (rates[count:] for rates in _single_switches(circuit, tuple(filters)))
    rates = off + sum(duty * (on - off) for duty, on in zip(duties, ons, strict=True))
    forcing = rates[:, :count] @ stored + rates[:, -3:-1] @ [circuit.v_in, 1]
    return np.append(stored, np.linalg.solve(rates[:, count:-3], -forcing))


@lru_cache(256)
def _single_switches(circuit: Circuit, filters: tuple[float, ...]) -> list[np.ndarray]:
    """[a, b] with every switch off, and then with each one alone on."""
    count = len(circuit.input_units)
    positions = np.eye(count + 1, count, -1, dtype=bool).tolist()
    return [np.hstack([(x := detailed_mode(circuit, on, filters)).a, x.b]) for on in positions]


def _with_state(
    rates: np.ndarray, signals: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Both with room for one more state, and the row that picks it."""
    rates, signals = (np.insert(x, len(rates), 0, axis=1) for x in (rates, signals))
    return np.pad(rates, ((0, 1), (0, 0))), signals, np.eye(rates.shape[1])[len(rates)]
