"""What a search looks for in each kind of scenario of `plant/scenarios/fault_space.py`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from evaluate.simulation.loop import Trace
from firmware.slow.monitor import POWER_LOST, REGULATED
from firmware.status import OFF, TRIPPED, UNREGULATED
from plant.converter import Converter

MOST_VOLTAGE, MOST_CURRENT = 0.3, 0.6
"""Over the reference and over the limit. Past these, a fault calls for hardware."""

_UPSET = 0.05


@dataclass(frozen=True, eq=False)
class Waveforms:
    """A simulation's means over each switching period, as shares of the reference and the limit."""

    trace: Trace
    converter: Converter

    @property
    def error(self) -> np.ndarray:
        return np.asarray(self.trace.mean[:, self.converter.output] / self.trace.reference - 1)

    def voltage(self) -> float:
        return float(self.error.max())

    def current(self) -> float:
        """In either direction."""
        states, currents = self.converter.states, self.converter.currents
        sizes = np.maximum(states.high, -states.low)[currents]
        return float((np.abs(self.trace.mean[:, currents]) / sizes).max() - 1)

    def unreported(self) -> float:
        """The share of the end in which the output is off, and the status is 0."""
        off = np.abs(self.error[self._end]) > POWER_LOST
        return float(np.mean(off & (self.trace.status[self._end] == 0) & self._regulates))

    def stopped(self) -> float:
        """The share of the end in which the firmware keeps the stage off, and the output is low."""
        off = self.trace.status[self._end] & (OFF | TRIPPED) == OFF
        return float(np.mean(off & (self.error[self._end] < 0)))

    def moved(self) -> float:
        return float(np.abs(self.error - self.error[0]).max())

    def flagged(self) -> float:
        """It is no false alarm that an unloaded output behind a diode has been left high."""
        truthful = UNREGULATED * (np.abs(self.error) > REGULATED)
        return float(np.mean(self.trace.status & ~truthful != 0))

    def rebound(self) -> float:
        """The overshoot after the output's lowest point."""
        return float(self.error[self.error.argmin() :].max())

    @property
    def _end(self) -> slice:
        return slice(-max(len(self.error) // 20, 1), None)

    @property
    def _regulates(self) -> bool:
        """A battery may be charged far under the reference."""
        return not self.converter.load_kind.voltage


@dataclass(frozen=True)
class Measure:
    """A share that is worse the larger it is. Past `allowed`, the run warns."""

    key: str
    kind: str
    label: str
    read: Callable[[Waveforms], float]
    allowed: float

    @property
    def is_harm(self) -> bool:
        return self.read in (Waveforms.voltage, Waveforms.current)


def _harms(kind: str, label: str) -> list[Measure]:
    voltage, current = f"{label}: output over the reference", f"{label}: current over the limit"
    return [
        Measure(f"{kind}_voltage", kind, voltage, Waveforms.voltage, MOST_VOLTAGE),
        Measure(f"{kind}_current", kind, current, Waveforms.current, MOST_CURRENT),
    ]


MEASURES = (
    *_harms("sensor", "Sensor fades or sticks"),
    Measure(
        "sensor_status", "sensor", "Sensor fades or sticks: unreported", Waveforms.unreported, 0.5
    ),
    *_harms("short", "Short at any moment"),
    *_harms("brown_out", "Input sags or goes"),
    Measure("brown_out_stop", "brown_out", "Input returns: still off", Waveforms.stopped, 0.5),
    *_harms("slow_input", "Input rises slowly"),
    Measure("slow_input_stop", "slow_input", "Input has risen: still off", Waveforms.stopped, 0.5),
    Measure("glitch", "glitch", "One wrong sample: deviation", Waveforms.moved, _UPSET),
    Measure("noise", "noise", "Twice the noise: samples with a flag", Waveforms.flagged, 0.0),
    Measure(
        "capacitor",
        "capacitor",
        "Up to 3 times the capacitance: overshoot",
        Waveforms.rebound,
        _UPSET,
    ),
)
