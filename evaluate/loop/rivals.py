"""A cascaded PI and a type III, tuned for this converter under the demands that the MPC meets.

On a processor with a clock, each runs at the highest rate and the least delay that its own handler
allows, within the same share of the processor.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product

import numpy as np

from data_gen.exact_mpc import ExactMpc
from evaluate.cost.handler import SPARE_TIME, quick_cost
from evaluate.loop import classical
from evaluate.loop.integer_rival import IntegerRival
from evaluate.simulation.controllers import compiled
from evaluate.simulation.findings import findings
from evaluate.simulation.loop import Controller
from evaluate.simulation.scenarios import run_transient
from export.c.cortex import step_instructions
from export.shipment import WholeShipment
from export.tools import MissingToolError
from firmware.ir.program import Program
from firmware.step import codes_at_rest
from firmware.tuning.least_dip import Demands, least_dip
from plant.board.processors import processor_clock
from plant.board.sample_rate import HandlerTime
from plant.building import repaced
from plant.envelope import Envelope
from plant.models.feedback import System
from plant.models.small_signal import OperatingPoint, operating_points
from plant.scenarios.trials import start_up_trial
from plant.signals import Port

CASCADE, TYPE_III = "cascaded PI", "type III"

_GROWTH, _RAMPS = 1.3, 16

_PATIENCE = 3


@dataclass(frozen=True)
class Tuning:
    """All that takes long to find. `handler` is the time that its rate and delay were fitted to."""

    settings: np.ndarray
    start: classical.Start
    handler: HandlerTime | None
    instructions: int | None


@dataclass(frozen=True, eq=False)
class Rival:
    """`envelope` has its own rate and delay. It is tuned on first use, unless that is `given`."""

    name: str
    envelope: Envelope
    port: Port
    loop_rate: float
    """The shipped loop's, for one of this rival's samples. It sets the length of a trial."""
    handler: HandlerTime | None = None
    given: Tuning | None = None

    @property
    def tuning(self) -> Tuning:
        return Tuning(self.settings, self.start, self.handler, self.instructions)

    @cached_property
    def demands(self) -> Demands:
        return Demands.of(self.envelope)

    @property
    def starts(self) -> list[np.ndarray]:
        if self.name == CASCADE:
            return [np.array([rate, rate / 2, 0.3, 0.02]) for rate in (0.003, 0.01, 0.03, 0.1)]
        resonance = 2 * np.pi * self.envelope.converter.timing.period / self.envelope.ring
        return [
            np.array([crossover * zero**2, zero * resonance, zero * resonance, 2, 6])
            for crossover, zero in product(np.geomspace(1e-4, 0.4, 8), (0.3, 0.7))
        ]

    @property
    def bounds(self) -> np.ndarray:
        if self.name == CASCADE:
            return np.array([[1e-4, 1], [1e-4, 0.5], [0.02, 1.5], [0.01, 0.5]])
        return np.array([[1e-7, 2], [1e-4, 3], [1e-4, 3], [0.02, 20], [0.02, 20]])

    @cached_property
    def settings(self) -> np.ndarray:
        if self.given:
            return self.given.settings
        return least_dip(self.model_of, self.demands, self.starts, self.bounds)

    @cached_property
    def model(self) -> Callable[[OperatingPoint], System]:
        return self.model_of(self.settings)

    @cached_property
    def start(self) -> classical.Start:
        """That with which it settles soonest, within the overshoot and the limits if any can."""
        if self.given:
            return self.given.start
        ramps, tried = self.envelope.charging * _GROWTH ** np.arange(_RAMPS), {}
        built = {x: self._firmware(self.settings, classical.Start(0, x)) for x in (False, True)}
        builds = {x: compiled(self.envelope.converter.spec, built[x].program) for x in built}
        for ramp, tracking in product([0.0, *ramps.tolist()], built):
            controller = builds[tracking](built[tracking].with_ramp(ramp))
            tried[classical.Start(ramp, tracking)] = self._outcome(controller, ramp)
            excess, time = min(tried.values())
            if not excess and time < ramp:
                break
        return min(tried, key=tried.__getitem__)

    @cached_property
    def program(self) -> Program:
        return self._firmware(self.settings, self.start).program

    @cached_property
    def controller(self) -> Controller:
        converter = self.envelope.converter
        controller = compiled(converter.spec, self.program)(self.program)
        return replace(controller, patience=_PATIENCE, converter=converter)

    @cached_property
    def instructions(self) -> int | None:
        """On the longest path of its step on a Cortex-M4. None with no compiler for that."""
        if self.given:
            return self.given.instructions
        with suppress(MissingToolError):
            return step_instructions(self._shipment(self.program))
        return None

    def model_of(self, settings: np.ndarray) -> Callable[[OperatingPoint], System]:
        return partial(classical.small_signal, self.envelope, self._gains(settings))

    def at_its_own_rate(self) -> "Rival":
        """Its handler takes about as long with any gains, so it is timed before it is tuned."""
        converter = self.envelope.converter
        if not (clock := processor_clock(converter.spec.target)):
            return self
        if not (handler := self.given and self.given.handler):
            program = self._firmware(self.starts[-1], classical.Start(0, tracking=False)).program
            cost = quick_cost(self._shipment(program), codes_at_rest(converter, self.port))
            handler = cost.time(clock).times(SPARE_TIME)
        own = repaced(converter.spec, handler)
        rate = self.loop_rate * own.timing.period / converter.timing.period
        return replace(
            self, envelope=Envelope(own, own.power_stage), loop_rate=rate, handler=handler
        )

    def _gains(self, settings: np.ndarray) -> classical.Gains:
        form = classical.cascade if self.name == CASCADE else classical.type_three
        return form(self.envelope, settings)

    def _firmware(self, settings: np.ndarray, start: classical.Start) -> IntegerRival:
        return IntegerRival(self.envelope, self.port, self._gains(settings), start)

    def _shipment(self, program: Program) -> WholeShipment:
        return WholeShipment(self.envelope.converter.spec, program.law, program)

    def _outcome(self, controller: Controller, ramp: float) -> tuple[float, float]:
        """By how much start-ups pass what they may, and how long that at full load takes."""
        converter = self.envelope.converter
        trials = (start_up_trial(self.envelope, self.loop_rate, x, ramp) for x in (1, 0))
        full, unloaded = (run_transient(converter, controller, trial) for trial in trials)
        excess = [
            each.value - (each.allowed if each.allowed is not None else np.inf)
            for run in (full, unloaded)
            for each in findings(run, converter)
            if each.topic in ("overshoot", "overcurrent", "limit")
        ]
        return round(max([0, *excess]), 3), full.metrics.settling or np.inf


def rivals(exact_mpc: ExactMpc, port: Port, tunings: Mapping[str, Tuning] = {}) -> dict[str, Rival]:
    """They need a modulated circuit that conducts continuously, and the cascade its current."""
    converter, envelope = exact_mpc.converter, Envelope.of(exact_mpc.converter)
    if envelope is None or not converter.kind.modulated or not operating_points(envelope):
        return {}
    names = [CASCADE] * converter.spec.sensing.current_sensor + [TYPE_III]
    rate = exact_mpc.teacher.loop_rate
    return {
        x: Rival(x, envelope, port, rate, given=tunings.get(x)).at_its_own_rate() for x in names
    }
