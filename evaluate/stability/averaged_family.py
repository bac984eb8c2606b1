"""Every averaged circuit that a range of L, C and loads allows, over one sample.

A circuit's matrices are affine in each of 1 / L, 1 / C and 1 / (load + ESR). So is its motion over
a sample, to within a remainder: that lies in the convex hull of the motions at the eight corners.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.linalg import expm

from evaluate.stability.enclosure import Arithmetic, Enclosure, NoProofError
from plant.circuit.modes import Circuit

_NODES, _LEBESGUE = (-1, -0.5, 0.5, 1), 5 / 3
"""On [-1, 1], a cubic is at most this many times its largest size at these nodes."""


@dataclass(frozen=True, eq=False)
class Resting:
    """[stored states, duty] at rest are `middle` + `swing` times the load, scaled to [-1, 1]."""

    middle: np.ndarray
    swing: np.ndarray


@dataclass(frozen=True, eq=False)
class Family:
    """`tolerances` are those of L and C, and `loads` the two ends in ohms.

    The old duty acts for the first of the `legs` of a sample, and the new one for the second.
    """

    circuit: Circuit
    tolerances: tuple[float, float]
    loads: tuple[float, float]
    legs: tuple[float, float]

    def load(self, scaled: float) -> float:
        """In ohms."""
        esr = self.circuit.capacitor_esr
        return float(1 / np.interp(scaled, (-1, 1), 1 / (np.array(self.loads) + esr)) - esr)

    @cached_property
    def _corners(self) -> np.ndarray:
        """`_matrices` by [L, C, load]."""
        found = np.array([self._matrices(*corner) for corner in product((-1, 1), repeat=3)])
        corners, inside = found.reshape(2, 2, 2, *found.shape[1:]), (0.3, -0.6, 0.2)
        between = corners
        for scaled in inside:
            between = _between(between, scaled)
        if (np.abs(between - self._matrices(*inside)) > 1e-11 * np.abs(found).max(axis=0)).any():
            raise NoProofError("this circuit is not affine in its parts")
        return corners

    def signals(
        self, maths: Arithmetic, stored: list[Enclosure], duty: Enclosure, load: Enclosure
    ) -> list[Enclosure]:
        """What the sensors see."""
        count = len(stored)
        light, heavy = self._corners[0, 0, :, :, count:, :count]
        terms = [*stored, *(maths.times(duty, x) for x in stored)]
        terms += [maths.times(load, x) for x in terms]
        rows = np.hstack([*(heavy + light) / 2, *(heavy - light) / 2])
        return [maths.sum(zip(row.tolist(), terms, strict=True)) for row in rows]

    def motions(self, rest: Resting) -> np.ndarray:
        """At each corner: from the [states, old duty, new duty] to the next states."""
        first, second = (
            expm(time * generator.reshape(8, *generator.shape[-2:]))
            for time, generator in zip(self.legs, self._generators(rest), strict=True)
        )
        return np.asarray(second @ first)[:, :-2]

    def drift(self, rest: Resting, scaled: float) -> np.ndarray:
        """How fast the states move although they are at `rest`, by [L, C, state]."""
        *stored, duty = rest.middle + scaled * rest.swing
        rates = _between(np.moveaxis(self._corners, 2, 0), scaled)[..., : len(stored), :]
        return np.asarray((rates[:, :, 0] + duty * rates[:, :, 1]) @ [*stored, 1])

    def remainder(self, rest: Resting, reach: np.ndarray) -> np.ndarray:
        """How far each state may end from the hull, if the deviations are at most `reach`.

        That is the curvature of the matrix exponential between the corners, the product of the duty
        and the states, and the `drift`. Each is bounded by the exponential of a matrix of sizes.
        """
        count, time = len(reach) - 2, sum(self.legs)
        sizes = np.abs(self._generators(rest)[0]).max(axis=(0, 1, 2))
        a, b = sizes[:count, :count], sizes[:count, count]
        switched = np.abs(self._corners[..., 1, :count, :count]).max(axis=(0, 1, 2))
        drift = _LEBESGUE * np.abs([self.drift(rest, x) for x in _NODES]).max(axis=(0, 1, 2))
        push = reach[count:].max()
        bilinear = (abs(rest.swing[-1]) + push) * switched
        steady = drift + push * switched @ np.abs(rest.swing[:-1])
        meanwhile = _grown(a + bilinear, reach[:count], b * push + steady, time)
        neglected = _grown(a, np.zeros(count), bilinear @ meanwhile + steady, time)
        return np.asarray(neglected + self._curvature(rest) @ reach)

    def _curvature(self, rest: Resting) -> np.ndarray:
        """Interpolation errs by an eighth of the second derivative along each axis."""
        generators, total = self._generators(rest), np.zeros(1)
        size = generators.shape[-1]
        for axis in range(3):
            series = np.eye(3 * size)  # its blocks are a Taylor series' terms
            for time, generator in zip(self.legs, generators, strict=True):
                most, slope = (
                    np.abs(x).max(axis=(0, 1, 2))
                    for x in (generator, np.diff(generator, axis=axis))
                )
                blocks = np.kron(np.eye(3), most) + np.kron(np.eye(3, k=1), slope)
                series = expm(time * blocks) @ series
            total = total + 2 * series[: size - 2, 2 * size :] / 8
        return np.asarray(total)

    def _generators(self, rest: Resting) -> np.ndarray:
        """The rates of [states, old duty, new duty] about the middle, by [leg, L, C, load]."""
        *stored, duty = rest.middle
        count = len(stored)
        off, change = np.moveaxis(self._corners[..., :count, :], 3, 0)
        found = np.zeros((2, 2, 2, 2, count + 2, count + 2))
        found[..., :count, :count] = (off + duty * change)[..., :count]
        found[0, ..., :count, count] = found[1, ..., :count, count + 1] = change @ [*stored, 1]
        return found

    def _matrices(self, *scaled: float) -> np.ndarray:
        """Rates and then signals, on [states, 1]: with the switch off, and what it adds."""
        inductance, capacitance = (
            1 / np.interp(x, (-1, 1), (1 / (1 + most), 1 / (1 - most)))
            for x, most in zip(scaled, self.tolerances, strict=False)
        )
        circuit = self.circuit.varied({"inductance": inductance, "capacitance": capacitance})
        circuit = circuit.replace(load=self.load(scaled[-1]))
        off, on = (
            np.block([[x.a, (x.b @ [circuit.v_in, 1])[:, None]], [x.c, np.zeros((len(x.c), 1))]])
            for x in (circuit.mode([False]), circuit.mode([True]))
        )
        return np.array([off, on - off])


def _between(ends: np.ndarray, scaled: float) -> np.ndarray:
    return np.asarray((1 - scaled) / 2 * ends[0] + (1 + scaled) / 2 * ends[1])


def _grown(a: np.ndarray, start: np.ndarray, forcing: np.ndarray, time: float) -> np.ndarray:
    """x after that time under dx/dt = a x + forcing."""
    return np.asarray(
        expm(time * np.pad(np.column_stack([a, forcing]), ((0, 1), (0, 0))))[:-1] @ [*start, 1]
    )
