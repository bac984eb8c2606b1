"""Named, bounded signals, and the two other ways to write them: scaled to [-1, 1], and as codes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from conf.quantities import format_quantity
from plant.matrices.joint_limit import JointLimit


@dataclass(frozen=True, eq=False)
class Signals:
    """A vector of physical signals with a range each. Scaling maps each range to [-1, 1]."""

    names: tuple[str, ...]
    units: tuple[str, ...]
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, signals: Mapping[str, tuple[str, float, float]]) -> "Signals":
        """From each name's unit, low end and high end."""
        low, high = np.reshape([ends for _, *ends in signals.values()], (-1, 2)).T.astype(float)
        return cls(tuple(signals), tuple(unit for unit, _, _ in signals.values()), low, high)

    def __len__(self) -> int:
        return len(self.names)

    def __add__(self, other: "Signals") -> "Signals":
        return Signals.of(self.listed() | other.listed())

    def listed(self) -> dict[str, tuple[str, float, float]]:
        """The reverse of `of`."""
        rows = zip(self.names, self.units, self.low.tolist(), self.high.tolist(), strict=True)
        return {name: (unit, low, high) for name, unit, low, high in rows}

    def only(self, *names: str) -> "Signals":
        """Those of the named signals that there are."""
        return Signals.of({name: row for name, row in self.listed().items() if name in names})

    def ranges(self) -> dict[str, list[float]]:
        return {name: [low, high] for name, (_, low, high) in self.listed().items()}

    def spanned(self, codes: int, overrange: float = 0.0) -> "Port":
        """Encodings with code 0 on each low end and `codes` on each high end.

        `overrange` is a share of the range that further codes cover on either side.
        """
        beyond = round(overrange * codes)
        return Port(
            tuple(
                Encoding(name, unit, (high - low) / codes, low, -beyond, codes + beyond)
                for name, (unit, low, high) in self.listed().items()
            )
        )

    @property
    def centre(self) -> np.ndarray:
        return (self.high + self.low) / 2

    @property
    def half_range(self) -> np.ndarray:
        return (self.high - self.low) / 2

    @property
    def scaling(self) -> np.ndarray:
        """The matrix that takes [physical values, 1] to [scaled values, 1]."""
        return self.unscale(np.eye(len(self) + 1))

    def scaled(self, physical: np.ndarray) -> np.ndarray:
        return (physical - self.centre) / self.half_range

    def physical(self, scaled: np.ndarray) -> np.ndarray:
        return self.centre + self.half_range * scaled

    def unscale(self, functions: np.ndarray) -> np.ndarray:
        """Affine functions of [scaled signals, 1] as functions of [physical signals, 1]."""
        to_scaled = np.diag(np.append(1 / self.half_range, 1))
        to_scaled[:-1, -1] = -self.centre / self.half_range
        return functions @ to_scaled

    def named(self, physical: Iterable[float]) -> dict[str, float]:
        return {name: float(value) for name, value in zip(self.names, physical, strict=True)}

    def describe(self, physical: Iterable[float]) -> str:
        """Such as `i_l = 50 mA, v_out = 5 V`."""
        signals = zip(self.names, physical, self.units, strict=True)
        return ", ".join(f"{name} = {format_quantity(x, unit)}" for name, x, unit in signals)


@dataclass(frozen=True)
class Encoding:
    """A signal as an integer: physical value = offset + scale * code, for codes min to max."""

    name: str
    unit: str
    scale: float
    offset: float
    min: int
    max: int


@dataclass(frozen=True)
class Port:
    """The encodings of a vector of signals. Arrays have one signal per column."""

    signals: tuple[Encoding, ...]
    joint: JointLimit | None = None
    """For outputs: what keeps them within the constraints on several of them together."""

    def __len__(self) -> int:
        return len(self.signals)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(signal.name for signal in self.signals)

    @property
    def scale(self) -> np.ndarray:
        return np.array([signal.scale for signal in self.signals])

    @property
    def offset(self) -> np.ndarray:
        return np.array([signal.offset for signal in self.signals])

    @property
    def min(self) -> np.ndarray:
        return np.array([signal.min for signal in self.signals], dtype=np.int64)

    @property
    def max(self) -> np.ndarray:
        return np.array([signal.max for signal in self.signals], dtype=np.int64)

    @property
    def largest(self) -> np.ndarray:
        """The largest magnitude of each code."""
        return np.maximum(self.max, -self.min)

    def physical(self, codes: np.ndarray) -> np.ndarray:
        return self.offset + self.scale * codes

    def codes(self, physical: np.ndarray) -> np.ndarray:
        """The nearest codes in range."""
        nearest = np.rint((physical - self.offset) / self.scale)
        return np.clip(nearest, self.min, self.max).astype(np.int64)

    def to_scaled(self, signals: Signals) -> np.ndarray:
        """The matrix that takes [codes, 1] to [scaled signals, 1]."""
        matrix = np.diag(np.append(self.scale / signals.half_range, 1))
        matrix[:-1, -1] = signals.scaled(self.offset)
        return matrix
