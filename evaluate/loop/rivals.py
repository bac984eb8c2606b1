"""A cascaded PI and a type III, tuned for this converter under the demands that the MPC meets."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product

import numpy as np

from data_gen.exact_mpc import ExactMpc
from data_gen.tuning.least_dip import Demands, least_dip
from evaluate.loop import classical
from evaluate.simulation.findings import findings
from evaluate.simulation.loop import Controller
from evaluate.simulation.scenarios import run_transient
from plant.envelope import Envelope
from plant.models.feedback import System
from plant.models.small_signal import OperatingPoint
from plant.scenarios.trials import start_up_trial
from plant.signals import Port

CASCADE, TYPE_III = "cascaded PI", "type III"

_GROWTH, _RAMPS = 1.3, 16


@dataclass(frozen=True, eq=False)
class Rival:
    """`form` makes its gains from settings between `bounds`.

    It is tuned when it is first used, unless the `tuning` is `given`.
    """

    envelope: Envelope
    port: Port
    demands: Demands
    loop_rate: float
    form: Callable[[Envelope, np.ndarray], classical.Gains]
    starts: list[np.ndarray]
    bounds: np.ndarray
    given: tuple[np.ndarray, classical.Start] | None = None

    @property
    def tuning(self) -> tuple[np.ndarray, classical.Start]:
        return self.settings, self.start

    @cached_property
    def settings(self) -> np.ndarray:
        if self.given:
            return self.given[0]
        return least_dip(self.model_of, self.demands, self.starts, self.bounds)

    @cached_property
    def model(self) -> Callable[[OperatingPoint], System]:
        return self.model_of(self.settings)

    @cached_property
    def start(self) -> classical.Start:
        """That with which it settles soonest, within the overshoot and the limits if any can."""
        if self.given:
            return self.given[1]
        ramps, tried = self.envelope.charging * _GROWTH ** np.arange(_RAMPS), {}
        for ramp, tracking in product([0.0, *ramps.tolist()], (False, True)):
            start = classical.Start(ramp, tracking)
            tried[start] = self._outcome(start)
            excess, time = min(tried.values())
            if not excess and time < ramp:
                break
        return min(tried, key=tried.__getitem__)

    @property
    def controller(self) -> Controller:
        return self._controller(lambda: self.start)

    def model_of(self, settings: np.ndarray) -> Callable[[OperatingPoint], System]:
        return partial(classical.small_signal, self.envelope, self.form(self.envelope, settings))

    def _controller(self, start: Callable[[], classical.Start]) -> Controller:
        def memory() -> np.ndarray:
            gains = self.form(self.envelope, self.settings)
            return classical.initial_memory(self.envelope, self.port, gains, start())

        return classical.controller(self.port, memory)

    def _outcome(self, start: classical.Start) -> tuple[float, float]:
        """By how much start-ups pass what they may, and how long that at full load takes."""
        converter, controller = self.envelope.converter, self._controller(lambda: start)
        trials = (start_up_trial(self.envelope, self.loop_rate, x, start.ramp) for x in (1, 0))
        full, unloaded = (run_transient(converter, controller, trial) for trial in trials)
        excess = [
            each.value - (each.allowed if each.allowed is not None else np.inf)
            for run in (full, unloaded)
            for each in findings(run, converter)
            if each.topic in ("overshoot", "overcurrent", "limit")
        ]
        return round(max([0, *excess]), 3), full.metrics.settling or np.inf


def rivals(exact_mpc: ExactMpc, port: Port) -> dict[str, Rival]:
    """They need a modulated circuit that conducts continuously, and the cascade its current."""
    converter, envelope = exact_mpc.converter, Envelope.of(exact_mpc.converter)
    if envelope is None or not converter.kind.modulated:
        return {}
    demands = Demands.of(envelope)
    rival = partial(Rival, envelope, port, demands, exact_mpc.teacher.loop_rate)
    resonance = 2 * np.pi * converter.timing.period / envelope.ring
    found = {
        CASCADE: rival(
            classical.cascade,
            [np.array([rate, rate / 2, 0.3, 0.02]) for rate in (0.003, 0.01, 0.03, 0.1)],
            np.array([[1e-4, 1], [1e-4, 0.5], [0.02, 1.5], [0.01, 0.5]]),
        ),
        TYPE_III: rival(
            classical.type_three,
            [
                np.array([crossover * zero**2, zero * resonance, zero * resonance, 2, 6])
                for crossover, zero in product(np.geomspace(1e-4, 0.4, 8), (0.3, 0.7))
            ],
            np.array([[1e-7, 2], [1e-4, 3], [1e-4, 3], [0.02, 20], [0.02, 20]]),
        ),
    }
    if not converter.spec.sensing.current_sensor:
        del found[CASCADE]
    return found if demands.peaks else {}
