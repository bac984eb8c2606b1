"""Batches of small non-negative QPs, solved exactly: minimise z'M z / 2 + q'z over z >= 0.

Once the set of positive units is known, z is a linear solve. Block principal pivoting finds the
set, and falls back on Murty's one-at-a-time rule, which ends for any positive definite M (Judice
and Pires 1994). A set is a bit mask.

A unit outside the set gets a zero in place of its pivot's reciprocal. Every sample then takes the
same steps whatever its set, so samples lie side by side in lanes, and the loops are vectorised.
"""

import numpy as np
from numba import njit

_LANES = 256
_MAX_PIVOTS = 1_000
_PATIENCE = 3

_kernel = njit(cache=True, error_model="numpy")


@_kernel
def solve(m: np.ndarray, q: np.ndarray, sets: np.ndarray) -> np.ndarray:
    """z for m [network, size, size] and q [network, sample, size]; NaN where there is none.

    `sets` [network, sample] holds a guess of each set, and is updated.
    """
    networks, samples, size = q.shape
    z, factor = np.empty(q.shape), np.empty((size, size, _LANES))
    right, found = np.zeros((size, _LANES)), np.empty((size, _LANES))
    masks, wrong = np.zeros(_LANES, np.int64), np.empty(_LANES, np.int64)
    for n in range(networks):
        pending, left = np.arange(samples), samples
        fewest, patience = np.full(samples, size + 1), np.full(samples, _PATIENCE)
        for _ in range(_MAX_PIVOTS):
            unsolved = 0
            for first in range(0, left, _LANES):
                lanes = min(left - first, _LANES)
                for lane in range(lanes):
                    s = pending[first + lane]
                    masks[lane] = sets[n, s]
                    for i in range(size):
                        right[i, lane] = -q[n, s, i]
                _factorise(m[n], masks, factor, lanes)
                _substitute(factor, right, found, lanes)
                _find_wrong(m[n], masks, right, found, wrong, lanes)
                for lane in range(lanes):
                    s, flips = pending[first + lane], wrong[lane]
                    if not flips:
                        for i in range(size):
                            z[n, s, i] = found[i, lane]
                        continue
                    count = _bit_count(flips)
                    patience[s] = _PATIENCE if count < fewest[s] else patience[s] - 1
                    fewest[s] = min(fewest[s], count)
                    sets[n, s] ^= flips if patience[s] > 0 else flips & -flips
                    pending[unsolved], unsolved = s, unsolved + 1
            if not (left := unsolved):
                break
        for s in pending[:left]:
            z[n, s] = np.nan
    return z


@_kernel
def solve_blocks(m: np.ndarray, sets: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve each sample's block of m against right [network, sample, row, size]; 0 off the set."""
    networks, samples, rows, size = right.shape
    solution, factor = np.empty(right.shape), np.empty((size, size, _LANES))
    given, found = np.empty((size, _LANES)), np.empty((size, _LANES))
    for n in range(networks):
        for first in range(0, samples, _LANES):
            lanes = min(samples - first, _LANES)
            _factorise(m[n], sets[n, first:], factor, lanes)
            for row in range(rows):
                for lane in range(lanes):
                    for i in range(size):
                        given[i, lane] = right[n, first + lane, row, i]
                _substitute(factor, given, found, lanes)
                for lane in range(lanes):
                    for i in range(size):
                        solution[n, first + lane, row, i] = found[i, lane]
    return solution


@_kernel
def _factorise(m: np.ndarray, masks: np.ndarray, factor: np.ndarray, lanes: int) -> None:
    """Each lane's block as L D L'. `factor` gets L below its diagonal, and 1 / D on it."""
    size = len(m)
    scaled = np.empty((size, _LANES))  # a row of L D
    for i in range(size):
        for j in range(i + 1):
            entry = m[i, j]
            for lane in range(lanes):
                scaled[j, lane] = entry
            for k in range(j):
                for lane in range(lanes):
                    scaled[j, lane] -= scaled[k, lane] * factor[j, k, lane]
            for lane in range(lanes if j < i else 0):
                factor[i, j, lane] = scaled[j, lane] * factor[j, j, lane]
        for lane in range(lanes):
            reciprocal = 1 / scaled[i, lane] if scaled[i, lane] > 0 else np.nan
            factor[i, i, lane] = reciprocal if masks[lane] >> i & 1 else 0.0


@_kernel
def _substitute(factor: np.ndarray, right: np.ndarray, x: np.ndarray, lanes: int) -> None:
    """Solve L D L' x = right."""
    size = len(x)
    for i in range(size):
        for lane in range(lanes):
            x[i, lane] = right[i, lane]
        for k in range(i):
            for lane in range(lanes):
                x[i, lane] -= factor[i, k, lane] * x[k, lane]
    for i in range(size - 1, -1, -1):
        for lane in range(lanes):
            x[i, lane] *= factor[i, i, lane]
        for k in range(i + 1, size):
            for lane in range(lanes):
                x[i, lane] -= factor[k, i, lane] * x[k, lane]


@_kernel
def _find_wrong(
    m: np.ndarray,
    masks: np.ndarray,
    right: np.ndarray,
    z: np.ndarray,
    wrong: np.ndarray,
    lanes: int,
) -> None:
    """Mark the units in the set whose z is negative, and those outside it whose gradient is."""
    size, floor, gradient = len(m), np.zeros(_LANES), np.empty(_LANES)
    wrong[:] = 0
    for i in range(size):
        for lane in range(lanes):
            floor[lane] -= 1e-11 * (abs(z[i, lane]) + abs(right[i, lane]))
    for i in range(size):
        for lane in range(lanes):
            gradient[lane] = -right[i, lane]
        for j in range(size):
            entry = m[i, j]
            for lane in range(lanes):
                gradient[lane] += entry * z[j, lane]
        for lane in range(lanes):
            value = z[i, lane] if masks[lane] >> i & 1 else gradient[lane]
            wrong[lane] |= (value < floor[lane]) << i


@_kernel
def _bit_count(mask: int) -> int:
    count = 0
    while mask:
        mask, count = mask & mask - 1, count + 1
    return count
