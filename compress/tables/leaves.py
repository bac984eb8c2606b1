"""Affine gains with a small worst error on samples, where a clip to [-1, 1] follows them."""

import numpy as np
from numba import njit

ROUGH = np.array([2, 2, 4, 4])
FINE = np.array([2, 2, 4, 4, 4, 4, 8, 8, 8, 8, 8, 16, 16, 16, 16, 16, 16, 16])
"""The power of the error that each step lowers."""

_SATURATED = 1 - 1e-9


@njit(cache=True)
def fit(x: np.ndarray, targets: np.ndarray, gains: np.ndarray, powers: np.ndarray) -> float:
    """Improve `gains` [output, entry of x] in place. Returns their sum of |error|^(last power).

    A step is Newton's, lengthened as it always falls short on a high power. The best one stays.
    """
    count, width = x.shape
    errors, normal, gain = np.empty(count), np.empty((width, width + 1)), np.empty(width)
    total = 0.0
    for output in range(len(gains)):
        least = np.inf
        for j in range(width):
            gain[j] = gains[output, j]
        for step in range(len(powers) + 1):
            loss, worst = 0.0, 0.0
            for i in range(count):
                value, target = 0.0, targets[i, output]
                for j in range(width):
                    value += x[i, j] * gain[j]
                clipped = abs(target) > _SATURATED and value * target >= 1
                errors[i] = 0.0 if clipped else value - target
                loss, worst = loss + _raised(errors[i], powers[-1]), max(worst, abs(errors[i]))
            if loss < least:
                least = loss
                for j in range(width):
                    gains[output, j] = gain[j]
            if step == len(powers) or worst < 1e-7:
                break
            _normal_equations(x, errors, worst, powers[step], normal)
            _eliminate(normal)
            for j in range(width):
                gain[j] -= normal[j, width] * min(1.7 / (powers[step] - 1), 1.0)
        total += least
    return total


@njit(cache=True)
def _raised(value: float, power: int) -> float:
    """To an even power."""
    result = 1.0
    for _ in range(power // 2):
        result *= value * value
    return result


@njit(cache=True)
def _normal_equations(
    x: np.ndarray, errors: np.ndarray, worst: float, power: int, normal: np.ndarray
) -> None:
    """[X'W X, X'W errors], with a ridge for the directions that the samples leave open."""
    width = x.shape[1]
    normal.fill(0.0)
    for i in range(len(x)):
        if errors[i]:
            weight = _raised(errors[i] / worst, power - 2)
            for j in range(width):
                normal[j, width] += weight * x[i, j] * errors[i]
                for k in range(j + 1):
                    normal[j, k] += weight * x[i, j] * x[i, k]
    for j in range(width):
        normal[j, j] += 1e-7 * normal[width - 1, width - 1]
        for k in range(j):
            normal[k, j] = normal[j, k]


@njit(cache=True, error_model="numpy")
def _eliminate(system: np.ndarray) -> None:
    """Gauss-Jordan on a positive definite [A, b]. The solution is left in b's place."""
    size = len(system)
    for k in range(size):
        for j in range(size, k - 1, -1):
            system[k, j] /= system[k, k]
        for i in range(size):
            for j in range(size, k - 1 if i != k else size, -1):
                system[i, j] -= system[i, k] * system[k, j]
