"""Rounding an affine function of codes to integers that cannot overflow 32 bits."""

import numpy as np

from compress.integer_law import INT32_MAX, worst_sum

_MAX_SHIFT = 30


def quantise_test(
    row: np.ndarray, anchor: np.ndarray, largest: np.ndarray, bits: int
) -> np.ndarray:
    """Integers with the sign of `row`, nearly. The boundary pivots about `anchor`.

    `largest` bounds the magnitude of each code, and `bits` is the weights' word length.
    """
    # A test's scale is free, so take the one at which its weights are most nearly whole.
    top, direction = 2 ** (bits - 1) - 1, row[:-1] / np.abs(row[:-1]).max()
    scales = np.arange(top, max(top - 64, 0), -1)[:, None]
    misses = np.linalg.norm(np.rint(scales * direction) / scales - direction, axis=1)
    factor = scales[misses.argmin() if bits < 12 else 0, 0] / np.abs(row[:-1]).max()
    while worst_sum(integers := _rounded(row * factor, anchor), largest) > INT32_MAX:
        factor /= 2
    return integers[0]


def quantise_value(
    row: np.ndarray, anchor: np.ndarray, largest: np.ndarray, bits: int
) -> tuple[np.ndarray, int]:
    """Integers and a shift such that (integers @ [x, 1]) >> shift is `row`, rounded to nearest.

    The offset makes up for the weights' rounding at `anchor`. A row too steep for 32 bits is
    flattened about the anchor, and it is for the certificate to say whether that matters.
    """
    steepest, room = np.abs(row[:-1]).max(), 2 ** (bits - 1) - 1
    shift = int(min(np.floor(np.log2(room / steepest)), _MAX_SHIFT)) if steepest else 0
    while True:
        # Under a negative shift the weights keep `bits` significant bits, followed by zeros.
        integers = _rounded(row * 2.0 ** max(shift, 0), anchor, step=2.0 ** max(-shift, 0))
        integers[0, -1] += (1 << max(shift, 0)) >> 1
        if worst_sum(integers, largest) <= INT32_MAX:
            return integers[0], max(shift, 0)
        if shift <= 0 and row[:-1].any():
            row = np.append(row[:-1] / 2, row[-1] + row[:-1] @ anchor / 2)
        elif shift <= 0:
            row = row / 2
        shift = shift - 1 if shift > 0 else min(shift + 1, 0)


def quantise_rows(
    rows: np.ndarray, operands: np.ndarray, largest: np.ndarray, bits: int
) -> tuple[np.ndarray, np.ndarray]:
    """`quantise_value` for each row, where the weights that are still free make up for each
    rounding on the samples `operands` (Babai's rounding). The first sample stays exact."""
    anchor, moves = operands[0, :-1], (operands - operands[0])[:, :-1]
    gram = moves.T @ moves / len(moves)
    # Samples say little about the corners, where a unit that is seldom on is at its largest.
    root = np.linalg.cholesky(gram + np.diag(1e-3 * np.abs(moves).max(axis=0) ** 2 + 4.0**7)).T
    rounded = []
    for row in rows:
        step, change = 2.0 ** -quantise_value(row, anchor, largest, bits)[1], np.zeros(len(gram))
        for k in reversed(range(len(gram))):
            wanted = row[k] - root[k] @ change / root[k, k]
            change[k] = np.rint(wanted / step) * step - row[k]
        compensated = row + np.append(change, -change @ anchor)
        rounded.append(quantise_value(compensated, anchor, largest, bits))
    integers, shifts = zip(*rounded, strict=True)
    return np.array(integers), np.array(shifts)


def unrounded(rows: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Real affine functions that the shifted rows follow to within half a code."""
    real = rows / 2.0 ** shifts[:, None]
    real[:, -1] -= (1 - 2.0**-shifts) / 2
    return real


def _rounded(row: np.ndarray, anchor: np.ndarray, step: float = 1.0) -> np.ndarray:
    weights = np.rint(row[:-1] / step) * step
    offset = np.rint(row[-1] + (row[:-1] - weights) @ anchor)
    return np.clip(np.append(weights, offset), -(2.0**40), 2.0**40).astype(np.int64)[None]
