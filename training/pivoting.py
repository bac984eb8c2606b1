"""Batches of small non-negative QPs, solved exactly: minimise z'M z / 2 + q'z over z >= 0.

Once the set of positive units is known, z is a linear solve. Block principal pivoting finds the
set, and falls back on Murty's one-at-a-time rule, which ends for any positive definite M (Judice
and Pires 1994). A set is a bit mask. Samples share a few sets, so each block's inverse is cached.
"""

import numpy as np
from numba import njit

_CACHE_SLOTS = 1021
_MAX_PIVOTS = 1_000


@njit(cache=True)
def solve(m: np.ndarray, q: np.ndarray, sets: np.ndarray) -> np.ndarray:
    """z for m [network, size, size] and q [network, sample, size]; NaN where there is none.

    `sets` [network, sample] holds a guess of each set, and is updated.
    """
    networks, samples, size = q.shape
    z = np.empty(q.shape)
    held, inverses = np.empty(_CACHE_SLOTS, np.int64), np.empty((_CACHE_SLOTS, size, size))
    for n in range(networks):
        held[:] = -1
        for s in range(samples):
            mask, fewest, patience, wrong = sets[n, s], size + 1, 3, 1
            for _ in range(_MAX_PIVOTS):
                slot = mask % _CACHE_SLOTS
                if held[slot] != mask:
                    held[slot] = mask
                    _invert_block(m[n], mask, inverses[slot])
                scale = 0.0
                for i in range(size):
                    value = 0.0
                    for j in range(size):
                        value -= inverses[slot, i, j] * q[n, s, j]
                    z[n, s, i] = value
                    scale += abs(value) + abs(q[n, s, i])
                wrong = count = 0
                for i in range(size):
                    value = z[
                        n, s, i
                    ]  # in the set z must not be negative; outside it, the gradient
                    if not mask >> i & 1:
                        value = q[n, s, i]
                        for j in range(size):
                            value += m[n, i, j] * z[n, s, j]
                    if value < -1e-11 * scale:
                        wrong, count = wrong | 1 << i, count + 1
                if not wrong:
                    break
                fewest, patience = (count, 3) if count < fewest else (fewest, patience - 1)
                mask ^= wrong if patience > 0 else wrong & -wrong
            sets[n, s] = mask
            for i in range(size if wrong else 0):
                z[n, s, i] = np.nan
    return z


@njit(cache=True)
def solve_blocks(m: np.ndarray, sets: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve each sample's block of m against right [network, sample, row, size]; 0 off the set."""
    networks, samples, rows, size = right.shape
    solution = np.empty(right.shape)
    held, inverses = np.empty(_CACHE_SLOTS, np.int64), np.empty((_CACHE_SLOTS, size, size))
    for n in range(networks):
        held[:] = -1
        for s in range(samples):
            slot = sets[n, s] % _CACHE_SLOTS
            if held[slot] != sets[n, s]:
                held[slot] = sets[n, s]
                _invert_block(m[n], sets[n, s], inverses[slot])
            for row in range(rows):
                for i in range(size):
                    value = 0.0
                    for j in range(size):
                        value += inverses[slot, i, j] * right[n, s, row, j]
                    solution[n, s, row, i] = value
    return solution


@njit(cache=True)
def _invert_block(m: np.ndarray, mask: int, out: np.ndarray) -> None:
    """The inverse of the masked rows and columns, padded with zeros. Definite m needs no swaps."""
    size = len(m)
    for i in range(size):
        for j in range(size):
            out[i, j] = m[i, j] if mask >> i & mask >> j & 1 else 0.0
    for k in range(size):
        if mask >> k & 1:
            reciprocal = 1 / out[k, k] if out[k, k] > 0 else np.nan
            out[k, k] = 1.0
            for j in range(size):
                out[k, j] *= reciprocal
            for i in range(size):
                if i != k and mask >> i & 1:
                    factor, out[i, k] = out[i, k], 0.0
                    for j in range(size):
                        out[i, j] -= factor * out[k, j]
