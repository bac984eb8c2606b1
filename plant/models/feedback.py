"""Sampled linear systems in a loop, and the figures that a loop is signed off by."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

_GRID = np.geomspace(1e-5, 0.5, 400)
"""Cycles per sample."""


class System(NamedTuple):
    """The next x is a x + b u, and y = c x + d u. All are deviations from rest, in SI units.

    `control.ss(*system)` makes it python-control's.
    """

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: np.ndarray
    period: float

    @classmethod
    def of(cls, following: np.ndarray, outputs: np.ndarray, period: float) -> "System":
        """From the next x and from y, as rows that multiply [x, u]."""
        n = len(following)
        return cls(following[:, :n], following[:, n:], outputs[:, :n], outputs[:, n:], period)

    def response(self, frequencies: np.ndarray) -> np.ndarray:
        """The complex gains [frequency, output, input], for frequencies in Hz."""
        z = np.exp(2j * np.pi * self.period * np.asarray(frequencies))[:, None, None]
        return self.c @ np.linalg.solve(z * np.eye(len(self.a)) - self.a, self.b[None]) + self.d

    def impulses(self, samples: int) -> np.ndarray:
        """The impulse responses [sample, output, input], for at least that many samples."""
        rows, power = self.c, self.a
        while len(rows) < samples * len(self.c):
            rows, power = np.vstack([rows, rows @ power]), power @ power
        return np.vstack([self.d, rows @ self.b]).reshape(-1, *self.d.shape)


@dataclass(frozen=True)
class Margins:
    """Hz, degrees and dB. A margin is None if the loop has no such crossing.

    `gain_margin` is how far the gain may rise. `gain_margin_down` is how far it may fall, which
    matters in a loop that is only conditionally stable.
    """

    stable: bool
    sensitivity: float
    crossover: float | None
    phase_margin: float | None
    gain_margin: float | None
    gain_margin_down: float | None

    def of(self, key: str) -> float:
        """The `phase_margin`, or the `gain_margin` in whichever direction it is less."""
        found = [self.phase_margin]
        if key == "gain_margin":
            found = [self.gain_margin, self.gain_margin_down]
        return min((margin for margin in found if margin is not None), default=np.inf)


@dataclass(frozen=True, eq=False)
class Loop:
    """A controller, from the sensors to the duties, closed around a plant.

    The plant's inputs are the duties, `v_in` and a load current. Its outputs are the sensors, and
    last the output voltage. The loop is broken at the duty; with several, at their common part.
    """

    plant: System
    controller: System

    INJECTED, V_IN, LOAD = range(3)
    """The inputs of `closed`. After them comes an error in each sensor."""
    DUTY, V_OUT = range(2)
    """Its outputs."""

    @cached_property
    def closed(self) -> System:
        plant, controller = self.plant, self.controller
        n, k, sensors = len(plant.a), len(controller.a), len(plant.c) - 1
        rows = np.eye(n + k + 3 + sensors)
        x, memory, injected = rows[:n], rows[n : n + k], rows[n + k]
        outside, errors = rows[n + k + 1 : n + k + 3], rows[n + k + 3 :]
        read = plant.c[:-1] @ x + plant.d[:-1, -2:] @ outside + errors
        duties = controller.c @ memory + controller.d @ read + injected
        inputs = np.vstack([duties, outside])
        following = [plant.a @ x + plant.b @ inputs, controller.a @ memory + controller.b @ read]
        outputs = [duties.mean(axis=0), plant.c[-1] @ x + plant.d[-1] @ inputs]
        return System.of(np.vstack(following), np.array(outputs), plant.period)

    @cached_property
    def gain(self) -> System:
        """The loop gain, with the sign that makes the sensitivity 1 / (1 + gain)."""
        closed = self.closed
        b, c = closed.b[:, [self.INJECTED]], closed.c[[self.DUTY]]
        return System(closed.a - b @ c, b, -c, np.zeros((1, 1)), closed.period)

    @property
    def output_impedance(self) -> System:
        return self._to_output(self.LOAD, -1)

    @property
    def input_to_output(self) -> System:
        """From `v_in` to the output voltage."""
        return self._to_output(self.V_IN, 1)

    @cached_property
    def poles(self) -> np.ndarray:
        return np.linalg.eigvals(self.closed.a)

    @property
    def radius(self) -> float:
        """The loop is stable if this is under 1."""
        return float(np.abs(self.poles).max())

    def sensitivity(self, cycles: np.ndarray) -> np.ndarray:
        """At frequencies in cycles per sample. Its zeros are the open loop's poles."""
        z = np.exp(2j * np.pi * cycles)[:, None]
        return np.prod((z - self._open_poles) / (z - self.poles), axis=1)

    def peak(self, stride: int = 1) -> float:
        """Of the sensitivity. A `stride` thins the grid out; the poles' frequencies stay on it."""
        return float(np.abs(self.sensitivity(np.append(_GRID[::-stride], self._resonances))).max())

    def margins(self, points: int = 3_000) -> Margins:
        """Of several crossovers, that with the least phase margin is named."""
        cycles = np.union1d(np.geomspace(_GRID[0], 0.5, points), self._resonances)
        sensitivity = self.sensitivity(cycles)
        gain = 1 / sensitivity - 1
        level, turn = 20 * np.log10(np.abs(gain) + 1e-300), np.angle(-gain, deg=True)

        def at_zeros(of: np.ndarray, values: np.ndarray, near: float = np.inf) -> np.ndarray:
            k = np.flatnonzero((of[:-1] * of[1:] < 0) & (np.abs(np.diff(of)) < near))
            return values[k] + (values[k + 1] - values[k]) * of[k] / (of[k] - of[k + 1])

        crossovers = at_zeros(level, cycles) / self.plant.period
        phases = at_zeros(level, np.abs(turn))
        # At half the sample rate the gain is real, and so on the axis without crossing it.
        levels = np.append(at_zeros(turn, level, near=90), level[-1:][gain[-1:].real < 0])
        return Margins(
            stable=self.radius < 1,
            sensitivity=float(np.abs(sensitivity).max()),
            crossover=float(crossovers[phases.argmin()]) if len(crossovers) else None,
            phase_margin=_least(phases),
            gain_margin=_least(-levels[levels < 0]),
            gain_margin_down=_least(levels[(levels >= 0) & (levels < 60)]),
        )

    @cached_property
    def _open_poles(self) -> np.ndarray:
        return np.linalg.eigvals(self.gain.a)

    def _to_output(self, source: int, sign: int) -> System:
        (a, b, c, d, period), row, column = self.closed, [self.V_OUT], [source]
        return System(a, sign * b[:, column], c[row], sign * d[row][:, column], period)

    @property
    def _resonances(self) -> np.ndarray:
        cycles = np.angle(self.poles) / (2 * np.pi)
        return cycles[cycles > _GRID[0]]


def _least(values: np.ndarray) -> float | None:
    return float(values.min()) if len(values) else None
