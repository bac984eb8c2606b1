"""What no linear mode holds: a saturating core, a source that cannot sink, and hardware trips.

The simulator moves the circuit linearly from one look to the next, and then corrects it here.
"""

from typing import NamedTuple

import numpy as np

from conf.sections import Trips
from plant.circuit.modes import Circuit
from plant.simulation.compiling import inlined

AIR_CORE = 0.1
"""Of the inductance: what is left in deep saturation."""

_NEAR = 0.7
"""From this share of a trip's level, or of the saturation, the simulator looks more often."""

SOURCE, COUNTDOWN = 0, 1
ARMED = -1.0


class NonlinearParts(NamedTuple):
    """In a form that compiled code can take. A level is infinite if the board has none."""

    any: bool
    saturation: float
    coasting: np.ndarray
    """By how much each phase's body diodes slow each current, in amperes a tick."""
    draws: np.ndarray
    """By mode: how far a tick of the first states lowers the input behind a blocking diode."""
    trip_current: float
    trip_voltage: float
    trip_delay: int
    live: np.ndarray
    """The `SOURCE`'s voltage, and the `COUNTDOWN` of ticks until a trip acts, unless `ARMED`."""

    @classmethod
    def of(cls, circuit: Circuit, trips: Trips, tick: float) -> "NonlinearParts":
        phases, draws = len(circuit.input_units), np.zeros((0, 0))
        if circuit.input_blocking:
            modes = [*range(2**phases), 0]
            rows = [circuit.input_current([bool(x >> k & 1) for k in range(phases)]) for x in modes]
            draws = np.array(rows) * tick / (circuit.input_capacitance or circuit.capacitance)
        return cls(
            bool(circuit.saturation or circuit.input_blocking or trips.current or trips.voltage),
            circuit.saturation or np.inf,
            np.linalg.inv(circuit.inductances) * circuit.coasting_drop * tick,
            draws,
            trips.current or np.inf,
            trips.voltage or np.inf,
            round(trips.delay / tick),
            np.array([circuit.v_in, ARMED]),
        )


@inlined
def inductance_share(current: float, saturation: float) -> float:
    """Of the slope of flux over current. It is 0.7 at `saturation`."""
    return AIR_CORE + (1 - AIR_CORE) / (1 + (current / saturation) ** 2 / 2)


@inlined
def is_near(parts: NonlinearParts, state: np.ndarray, now: np.ndarray) -> bool:
    near = abs(now[-1]) > 0.98 * parts.trip_voltage
    for k in range(len(now) - 1):
        near |= abs(state[k]) > _NEAR * min(parts.trip_current, parts.saturation)
    return near


@inlined
def correct(
    parts: NonlinearParts, before: np.ndarray, state: np.ndarray, mode: int, ticks: int, v_in: int
) -> None:
    """After that many `ticks` of a linear `mode`. `v_in` is the input's place in the state."""
    for k in range(len(parts.coasting) if parts.saturation < np.inf else 0):
        linear = state[k] - before[k]
        for _ in range(3):
            share = inductance_share((before[k] + state[k]) / 2, parts.saturation)
            state[k] = before[k] + linear / share
    if len(parts.draws):
        for k in range(parts.draws.shape[1]):
            state[v_in] -= parts.draws[mode, k] * (before[k] + state[k]) / 2 * ticks
        state[v_in] = max(state[v_in], parts.live[SOURCE])


@inlined
def has_tripped(parts: NonlinearParts, state: np.ndarray, now: np.ndarray, ticks: int) -> bool:
    """Whether a comparator turns the gates off, now that so many more `ticks` have passed."""
    if parts.live[COUNTDOWN] > 0:
        parts.live[COUNTDOWN] = max(parts.live[COUNTDOWN] - ticks, 0)
    elif parts.live[COUNTDOWN] == ARMED:
        over = abs(now[-1]) > parts.trip_voltage
        for k in range(len(now) - 1):
            over |= abs(state[k]) > parts.trip_current
        parts.live[COUNTDOWN] = parts.trip_delay if over else ARMED
    return bool(parts.live[COUNTDOWN] == 0)
