"""The best sequence of switch positions: by trying them all, and by branch and bound.

    minimise  sum over k of |y_k - reference| + switch_weight |u_k - u_(k-1)|,   each u_k 0 or 1

As printed, y is the voltage. Closing the switch first lowers that, so a horizon shorter than the
right-half-plane zero's time sees no gain in it. The stored energy has no such zero, and

    y = sqrt(v^2 + inductor_weight (L / C) (i^2 - i_steady^2))

is, with a weight of 1, the voltage that the capacitor would have if the inductor handed over its
surplus. The zero comes back if the real L / C is above the weighted one.

A row of `points` is [i, v, reference, v_in, i_extra, last position]. A row of the result is the
least cost with the switch off in the first step, then with it on.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from plant.kinds.four_modes import FourModes, advance, steady_current

_ROUNDING = 1e-9


class Search(NamedTuple):
    """`durations` are the steps' lengths. `energy` is the weighted L / C, or 0 as printed."""

    model: FourModes
    durations: np.ndarray
    switch_weight: float
    energy: float


@njit(cache=True)
def try_all(search: Search, points: np.ndarray) -> np.ndarray:
    """The paper's algorithm 1: predict each sequence from start to end."""
    costs = np.full((len(points), 2), np.inf)
    for row, (i_start, v_start, reference, v_in, i_extra, last) in enumerate(points):
        steady = steady_current(search.model, reference, v_in, i_extra)
        for sequence in range(2 ** len(search.durations)):
            i, v, before, cost = i_start, v_start, last, 0.0
            for step, duration in enumerate(search.durations):
                on = sequence >> step & 1
                i, v = advance(search.model, i, v, v_in, i_extra, on, duration)
                error = _output(v * v + search.energy * (i * i - steady**2)) - reference
                cost += abs(error) + search.switch_weight * abs(on - before)
                before = on
            costs[row, sequence & 1] = min(costs[row, sequence & 1], cost)
    return costs


@njit(cache=True)
def branch_and_bound(search: Search, points: np.ndarray, margin: float) -> np.ndarray:
    """`try_all`, but a cost more than `margin` above the optimum may be too high, or infinite.

    The search is depth first, and leaves the switch as it is before it tries a change.
    """
    steps, costs = len(search.durations), np.full((len(points), 2), np.inf)
    i, v, spent = np.empty(steps + 1), np.empty(steps + 1), np.zeros(steps + 1)
    position, tried = np.empty(steps + 1), np.zeros(steps + 1, np.int64)
    for row, (i_start, v_start, reference, v_in, i_extra, last) in enumerate(points):
        steady = steady_current(search.model, reference, v_in, i_extra)
        to_come = _least_to_come(search, points[row], steady)
        i[0], v[0], position[0], tried[0], k = i_start, v_start, last, 0, 0
        while k >= 0:
            if tried[k] == 2:
                k -= 1
                continue
            on = int(position[k] > 0.5) ^ tried[k]
            tried[k] += 1
            first = int(position[1]) if k else on
            to_beat = min(costs[row, first], costs[row, 1 - first] + margin)
            switching = search.switch_weight * abs(on - position[k])
            if spent[k] + switching + to_come[k] > to_beat:
                continue
            i[k + 1], v[k + 1] = advance(
                search.model, i[k], v[k], v_in, i_extra, on, search.durations[k]
            )
            surplus = search.energy * (i[k + 1] * i[k + 1] - steady**2)
            error = _output(v[k + 1] * v[k + 1] + surplus) - reference
            spent[k + 1] = spent[k] + (abs(error) + switching)
            if k + 1 == steps:
                costs[row, first] = min(costs[row, first], spent[steps])
            else:
                k += 1
                position[k], tried[k] = on, 0
    return costs


@njit(cache=True)
def _output(square: float) -> float:
    return max(square, 0.0) ** 0.5


@njit(cache=True)
def _least_to_come(search: Search, point: np.ndarray, steady: float) -> np.ndarray:
    """For each step, a lower bound on the errors of that step and the rest, for any sequence.

    Intervals for i, v and w = v^2 + (L / C) i^2 are carried forward. What the diode passes leaves
    w as it is, so its interval stays narrow. In an Euler step of length h, w changes by

        2 (h / C) (power in - losses - power out) + (L / C) di^2 + dv^2.
    """
    model, (i_low, v_low, reference, v_in, i_extra, _) = search.model, point
    ratio, resistance = model.inductance / model.capacitance, model.inductor_resistance
    most_resistance = resistance + model.switch_resistance
    i_high, v_high = i_low, v_low
    w_low = w_high = v_low**2 + ratio * i_low**2
    least = np.zeros(len(search.durations))
    for k, duration in enumerate(search.durations):
        per_henry, per_farad = duration / model.inductance, duration / model.capacitance
        if v_low < 0:
            break
        di_low = per_henry * (v_in - most_resistance * i_high - v_high - model.diode_drop)
        di_high = per_henry * (v_in - resistance * i_low)
        out_low, out_high = v_low / model.load + i_extra, v_high / model.load + i_extra
        dv_low, dv_high = -per_farad * out_high, per_farad * (i_high - out_low)

        drive = v_in - model.diode_drop - most_resistance * i_high
        in_low = drive * (i_high if drive < 0 else i_low if i_low + di_low >= 0 else 0.0)
        in_high = max(v_in - resistance * i_low, 0.0) * i_high
        w_low += 2 * per_farad * (in_low - max(v_low * out_high, v_high * out_high))
        w_high += 2 * per_farad * (in_high - min(v_low * out_low, v_high * out_low))
        w_high += ratio * max(di_low**2, di_high**2) + max(dv_low**2, dv_high**2)
        i_low, i_high = max(i_low + di_low, 0.0), max(i_high + di_high, 0.0)
        v_low, v_high = v_low + dv_low, v_high + dv_high

        low, high = v_low, max(v_high, -v_low)
        if search.energy:
            further, at_rest = search.energy - ratio, search.energy * steady**2
            low = _output(w_low + further * i_low**2 - at_rest)
            high = _output(w_high + further * i_high**2 - at_rest)
        least[k] = max(low - reference, reference - high, 0.0) * (1 - _ROUNDING)
    return np.cumsum(least[::-1])[::-1]
