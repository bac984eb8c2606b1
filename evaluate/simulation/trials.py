"""The standard trials on the switching circuit, at nominal parts and at their corners."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from conf.causes import AFTER_AN_OVERLOAD, Cause
from conf.checks import Check
from conf.display.progress import Report, silent
from conf.execution.worker import side_by_side
from conf.sections import Trips
from data_gen.exact_mpc import ExactMpc
from evaluate.simulation.findings import Finding, Transient, findings
from evaluate.simulation.loop import Controller
from evaluate.simulation.scenarios import run_transient
from plant.circuit.tolerances import Factors, corner_parts, describe_parts
from plant.converter import Converter
from plant.envelope import Envelope
from plant.scenarios.trials import Trial, standard_trials

_CHECKS = {
    "Starts at any load": (Cause.OVERSHOOT, Cause.PULL_DOWN, Cause.STRANDED),
    "Regulates over the envelope": (
        Cause.OFFSET,
        Cause.SETTLING,
        Cause.SETTLING_TIME,
        Cause.DIP,
        Cause.RISE,
        Cause.COLLAPSE,
        Cause.CHARGE,
        Cause.CONSTANT_CURRENT,
    ),
    "Keeps its hard limits": (Cause.OVERCURRENT, Cause.LIMIT),
    "Survives overload and short": (Cause.SHORT, Cause.OVERLOAD, *sorted(AFTER_AN_OVERLOAD)),
    "Survives a brown-out": (
        Cause.BROWN_OUT_RECOVERY,
        Cause.BROWN_OUT_STATUS,
        Cause.BROWN_OUT_OFFSET,
        Cause.BROWN_OUT_SETTLING,
    ),
    "Survives a lost sensor": (Cause.LOST_VOLTAGE, Cause.LOST_CURRENT, Cause.LOST_STATUS),
    "Never trips while healthy": (Cause.TRIP,),
}
"""Each check's topics. A pass quotes the first."""


_WITHOUT_A_FIGURE = (
    Cause.TRIP,
    Cause.SHORT_STATUS,
    Cause.OVERLOAD_STATUS,
    Cause.BROWN_OUT_STATUS,
    Cause.LOST_STATUS,
)

_WRONG_STATUS = 0.1

_WORTH_A_WORKER = 100_000
"""Samples on each circuit."""

_DATA_SHEET = {
    Cause.OFFSET: "Regulation: offset from the reference",
    Cause.CHARGE: "Charging: current off its limit",
    Cause.CONSTANT_CURRENT: "Lowered limit: current off it",
    Cause.HAND_OVER: "Hand-over to it and back: overshoot",
    Cause.OVERSHOOT: "Start-up: overshoot",
    Cause.DIP: "Load step up: dip",
    Cause.RISE: "Load step down: rise",
    Cause.REMOVAL: "Battery removed: overshoot",
    Cause.LINE: "Input from end to end: deviation",
    Cause.OVERCURRENT: "Current: over its limit",
    Cause.SHORT: "Short: lasting current over the limit",
    Cause.SHORT_PEAK: "Short: peak current over the limit",
    Cause.SHORT_RECOVERY: "Short released: overshoot",
    Cause.BROWN_OUT_RECOVERY: "Brown-out ended: overshoot",
    Cause.LOST_VOLTAGE: "Sensor lost: output over the reference",
    Cause.LOST_CURRENT: "Sensor lost: current over the limit",
}


@dataclass(frozen=True)
class Figure:
    """A line of the data sheet: a share at nominal parts and at the `worst` corner, and `where`."""

    key: str
    label: str
    nominal: float
    worst: float
    allowed: float | None
    where: str
    scenario: dict[str, Any] | None = None
    """Of a search's worst case, as a spec would give it. Past `allowed`, such a row only warns."""


@dataclass(frozen=True, eq=False)
class Case:
    """A finding, and the trial that it is from."""

    finding: Finding
    title: str
    factors: Factors
    references: tuple[float, ...] = ()
    """The first and the last of its trial."""

    @property
    def where(self) -> str:
        return self.title + (f" with {describe_parts(self.factors)}" if self.factors else "")

    @property
    def excess(self) -> float:
        """Over what is allowed. Cases are compared by it."""
        return self.finding.value - (self.finding.allowed or 0)

    @property
    def severity(self) -> float:
        """The `excess`, by which different topics compare. A wrong status has no size."""
        if self.finding.topic in _WITHOUT_A_FIGURE:
            return _WRONG_STATUS
        return float(np.nan_to_num(self.excess, nan=np.inf))


@dataclass(frozen=True, eq=False)
class Trials:
    """`nominal` has the runs on nominal parts. Of the others only the findings are kept."""

    nominal: dict[str, Transient]
    cases: list[Case]
    checks: list[Check]
    healthy_peaks: Trips | None = None
    """The largest current and output, with their ripple, in the trials that have no fault."""

    def worst(self, *topics: str, nominal: bool = False) -> Case | None:
        cases = (c for c in self.cases if c.finding.topic in topics and not (nominal and c.factors))
        return max(cases, key=_by_verdict, default=None)

    def data_sheet(self) -> list[Figure]:
        rows = []
        for key, label in _DATA_SHEET.items():
            if (nominal := self.worst(key, nominal=True)) and (worst := self.worst(key)):
                usual, most = (max(case.finding.value, 0.0) for case in (nominal, worst))
                rows.append(Figure(key, label, usual, most, worst.finding.allowed, worst.where))
        return rows


def run_trials(
    exact_mpc: ExactMpc,
    controller: Controller,
    report: Report = silent,
    *,
    enough: Callable[[list[Case]], bool] = lambda _: False,
) -> Trials:
    """No further circuit is tried once the cases so far are `enough`."""
    if (envelope := Envelope.of(exact_mpc.converter)) is None:
        reason = "a state-space model has no load, input or switch"
        return Trials({}, [], [Check("Standard trials", None, "simulated", reason, applies=False)])
    trials, corners = (
        standard_trials(envelope, exact_mpc.teacher.loop_rate),
        corner_parts(exact_mpc.spec.monte_carlo),
    )
    nominal, cases = try_each(exact_mpc.converter, controller, trials, {})
    peaks = _healthy_peaks(nominal)

    def at_corner(number: int) -> tuple[np.ndarray, list[Case]]:
        runs, more = try_each(exact_mpc.converter, controller, trials, corners[number], number + 1)
        return _healthy_peaks(runs), more

    together = 1 + (sum(len(trial.plan.load) for trial in trials.values()) > _WORTH_A_WORKER)
    for first in range(0, len(corners), together):
        if enough(cases):
            break
        report(f"standard trials, corner {first + 1} of {len(corners)}")
        numbers = range(len(corners))[first : first + together]
        for highest, more in side_by_side([partial(at_corner, number) for number in numbers]):
            peaks, cases = np.maximum(peaks, highest), cases + more
    scope = f"{len(trials)} trials on {len(corners) + 1} circuit{'s' * bool(corners)}"
    healthy = Trips.model_construct(current=float(peaks[:-1].max()), voltage=float(peaks[-1]))
    return Trials(nominal, cases, [_check(name, cases, scope) for name in _CHECKS], healthy)


def _by_verdict(case: Case) -> tuple[bool, float]:
    """Where a spec names its own step of the load, that goes before the standard one."""
    finding = case.finding
    return finding.topic in (Cause.DIP, Cause.RISE) and finding.allowed is not None, finding.value


def _healthy_peaks(runs: Mapping[str, Transient]) -> np.ndarray:
    traces = (x.trace for x in runs.values() if x.kind in ("start", "load", "input", "removal"))
    return np.asarray(np.max([np.maximum(x.high, -x.low).max(axis=0) for x in traces], axis=0))


def try_each(
    converter: Converter,
    controller: Controller,
    trials: Mapping[str, Trial],
    factors: Factors,
    seed: int = 0,
) -> tuple[dict[str, Transient], list[Case]]:
    runs = {
        title: run_transient(converter, controller, x, factors, seed) for title, x in trials.items()
    }
    return runs, [
        x for title, run in runs.items() for x in cases_of(run, converter, title, factors)
    ]


def cases_of(run: Transient, converter: Converter, title: str, factors: Factors) -> list[Case]:
    references = tuple(run.plan.reference[[0, -1]].tolist())
    return [Case(finding, title, factors, references) for finding in findings(run, converter)]


def worst_failure(cases: Iterable[Case]) -> Case | None:
    failures = (case for case in cases if case.finding.fails)
    return max(failures, key=lambda case: (case.severity, case.excess), default=None)


def _check(name: str, cases: list[Case], scope: str) -> Check:
    topics = _CHECKS[name]
    own = [case for case in cases if case.finding.topic in topics]
    if failure := worst_failure(own):
        detail = f"in {failure.where}, {failure.finding.text}"
        return Check(name, False, "simulated", detail, cause=failure.finding.topic)
    judged = [case for case in own if case.finding.allowed is not None]
    if not judged:
        return Check(
            name, None, "simulated", "the spec leaves nothing to judge it by", applies=False
        )
    first = next(topic for topic in topics if any(case.finding.topic == topic for case in judged))
    worst = max((c for c in judged if c.finding.topic == first), key=lambda c: c.finding.value)
    quoted = "" if first in _WITHOUT_A_FIGURE else f"; at worst {worst.finding.text}"
    return Check(name, True, "simulated", scope + quoted.partition(" (")[0])
