"""A seeded search for the worst of each measure: random cases, and then variations on the worst.

The effort is counted in switching periods, and not in seconds, so every machine finds the same.
"""

from dataclasses import dataclass, field

import numpy as np

from conf.sections import Scenario
from evaluate.faults.measures import MEASURES, Measure, Waveforms
from evaluate.simulation.loop import Controller, simulate
from plant.converter import Converter
from plant.envelope import Envelope
from plant.scenarios.fault_space import DIMENSIONS, FaultSpace
from plant.scenarios.schedules import schedule

_SHARES = {
    "sensor": 0.5,
    "short": 0.15,
    "brown_out": 0.1,
    "slow_input": 0.07,
    "glitch": 0.1,
    "capacitor": 0.05,
    "noise": 0.03,
}
"""Of the effort, for each kind of scenario."""

_PERIODS_A_RUN, _LEAST_RUNS = 15_000, 2
"""The effort for each of `monte_carlo.runs`."""

_OVERHEAD, _DEAREST = 600, 3_000
"""Setting a case up takes as long as the first number of periods. A longer case counts for the
second, so that a slow converter is searched as well as a quick one."""

_DISCOUNT = 0.25
"""But none counts for less than this share of its periods, which bounds the search's time."""

_RANDOM, _FEWEST = 0.6, 2
"""The share of a kind's effort that goes to random cases, and the fewest of those."""

_SLOWEST_INPUT = 4_000
"""Switching periods."""


@dataclass(frozen=True, eq=False)
class Found:
    value: float
    scenario: Scenario
    point: np.ndarray


@dataclass(eq=False)
class Search:
    """The `worst` of each measure on any parts, and on `nominal` ones.

    `peak` is the largest forward current, with its ripple, in any case that a proof of it covers.
    """

    cases: int = 0
    worst: dict[Measure, Found] = field(default_factory=dict)
    nominal: dict[Measure, Found] = field(default_factory=dict)
    peak: Found | None = None


def replay(
    converter: Converter, controller: Controller, scenario: Scenario, loop_rate: float
) -> Waveforms:
    """Just as a spec's own scenario is simulated."""
    plan = schedule(converter, scenario, loop_rate)
    parts = converter.power_stage.varied(plan.parts)
    return Waveforms(
        simulate(converter, controller, plan, parts=parts, factors=plan.parts), converter
    )


def search_faults(
    envelope: Envelope, controller: Controller, loop_rate: float, *, thorough: bool = False
) -> Search:
    """A `thorough` one lets an input take half a second to rise."""
    spec = envelope.converter.spec
    space = (
        FaultSpace(envelope, loop_rate)
        if thorough
        else FaultSpace(envelope, loop_rate, _SLOWEST_INPUT)
    )
    runs = max(spec.monte_carlo.runs * bool(controller.native), _LEAST_RUNS)
    searcher = _Searcher(space, controller, varied=bool(spec.monte_carlo.runs))
    for number, (kind, share) in enumerate(_SHARES.items()):
        rng = np.random.default_rng([spec.seed, 7, number])
        searcher.explore(kind, share * runs * _PERIODS_A_RUN, rng)
    return searcher.found


class _Searcher:
    def __init__(self, space: FaultSpace, controller: Controller, *, varied: bool) -> None:
        self._space, self._controller, self._varied = space, controller, varied
        self._converter, self.found = space.envelope.converter, Search()

    def explore(self, kind: str, effort: float, rng: np.random.Generator) -> None:
        measures, spent, count = [x for x in MEASURES if x.kind == kind], 0.0, 0
        while spent < _RANDOM * effort or count < _FEWEST:
            nominal = not self._varied or count % 2 == 0
            spent, count = spent + self._try(kind, rng.random(DIMENSIONS), nominal), count + 1
        leading = [x for x in measures if x.is_harm] or measures
        while spent < effort:
            measure, nominal = (
                leading[count // 2 % len(leading)],
                not self._varied or count % 2 == 0,
            )
            start = (self.found.nominal if nominal else self.found.worst)[measure].point
            moves = rng.normal(0, 0.2, DIMENSIONS) * (rng.random(DIMENSIONS) < 0.4)
            spent, count = spent + self._try(kind, (start + moves).clip(0, 1), nominal), count + 1
        for measure in measures:
            if (worst := self.found.worst[measure]).value > self.found.nominal[measure].value:
                self._try(kind, worst.point, nominal=True)

    def _try(self, kind: str, point: np.ndarray, nominal: bool) -> float:
        """Returns the effort that it took."""
        found, space = self.found, self._space
        scenario = space.scenario(kind, point, nominal=nominal)
        run = replay(self._converter, self._controller, scenario, space.loop_rate)
        found.cases += 1
        for measure in (x for x in MEASURES if x.kind == kind):
            case = Found(measure.read(run), scenario, point)
            for best in [found.worst] + [found.nominal] * nominal:
                if measure not in best or case.value > best[measure].value:
                    best[measure] = case
        peak = float(run.trace.high[:, self._converter.currents].max())
        if self._is_covered(scenario, run) and (not found.peak or peak > found.peak.value):
            found.peak = Found(peak, scenario, point)
        lead_in = space.settling * (scenario.start == "settled") * self._converter.timing.cycles
        periods = _OVERHEAD + lead_in + len(run.trace.time)
        return max(min(periods, _DEAREST), _DISCOUNT * periods)

    def _is_covered(self, scenario: Scenario, run: Waveforms) -> bool:
        """Whether it keeps the assumptions of `evaluate/proofs/peak_current.py`."""
        envelope, converter = self._space.envelope, self._converter
        if scenario.sensor and scenario.sensor.name in converter.states.names[:-1]:
            return False
        if envelope.idle and (scenario.plug_in or run.error.min() < -0.1):
            return False
        is_pumped = envelope.circuit.input_blocking and not converter.has_diode
        return not is_pumped and run.error.min() > -1.001
