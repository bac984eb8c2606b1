"""A quick verdict on a spec: its exact law in the step, through the margins and the simulations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compress.design import Design
from compress.tables.merging import MERGEABLE_REGIONS
from conf.causes import Cause
from conf.errors import EmpcError, SolverError
from conf.spec import Spec
from data_gen.exact_mpc import ExactMpc
from data_gen.pwa import PwaLaw
from data_gen.sampling import Dataset
from data_gen.solvers.explicit import solve_explicit
from data_gen.teacher import Teacher
from evaluate.loop.margins import LoopAnalysis, analyse_loop
from evaluate.simulation.controllers import shipped
from evaluate.simulation.findings import Finding
from evaluate.simulation.loop import Controller
from evaluate.simulation.scenarios import Simulations, run_simulations
from evaluate.simulation.soft_start import settle_soft_start
from evaluate.simulation.trials import Case, Trials, cases_of, run_trials
from firmware.ir.program import Program
from firmware.posing import pose
from firmware.step import build_step
from plant.converter import Converter

_EACH_FAULT = 0.02
"""Any fault weighs this much, besides by how far it passes what is allowed."""

_SHORT_MARGIN = 0.2
"""The same of a loop that is stable, and lacks a margin."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """The worst case of each topic that failed, the worst of them first."""

    converter: Converter
    failures: list[Case]

    @classmethod
    def of(
        cls,
        exact_mpc: ExactMpc,
        margins: LoopAnalysis | None,
        simulations: Simulations,
        trials: Trials,
    ) -> "Outcome":
        converter = exact_mpc.converter
        own = {title: runs[simulations.shipped] for title, runs in simulations.transients.items()}
        varied = ((each.transients, each.factors) for each in simulations.variations)
        cases = trials.cases + [
            case
            for runs, factors in [(own, {}), *varied]
            for title, run in runs.items()
            for case in cases_of(run, converter, f"the scenario {title}", factors)
        ]
        return cls.among(converter, cases + _of_margins(margins))

    @classmethod
    def among(cls, converter: Converter, cases: Sequence[Case]) -> "Outcome":
        def order(case: Case) -> tuple[float, float]:
            return case.severity, case.excess

        failing = sorted((case for case in cases if case.finding.fails), key=order)
        worst = {case.finding.topic: case for case in failing}
        return cls(converter, sorted(worst.values(), key=order, reverse=True))

    @property
    def badness(self) -> float:
        return sum(map(_weight, self.failures))

    def caused_by(self, *causes: Cause) -> Sequence[Case]:
        return [case for case in self.failures if case.finding.topic in causes]

    def about(self, *words: str) -> Sequence[Case]:
        """The failures whose cause has one of these words in its name, such as `brown_out`."""
        return [case for case in self.failures if any(x in case.finding.topic for x in words)]


def mergeable_law(teacher: Teacher, spec: Spec) -> PwaLaw:
    """The exact law. Raises SolverError unless there is one that is quick to merge."""
    if teacher.qp is None:
        raise SolverError("the teacher is not a quadratic program")
    budget = min(spec.mpc.max_regions, MERGEABLE_REGIONS)
    return solve_explicit(teacher.qp, teacher.equilibrium[0], max_regions=budget)


def with_exact_law(posed: tuple[Converter, Teacher]) -> tuple[ExactMpc, Program]:
    """The step around the exact law. Raises SolverError unless that is quick to merge."""
    converter, teacher = posed
    law = mergeable_law(teacher, converter.spec)
    nothing = Dataset(np.zeros((0, len(teacher.parameters))), np.zeros((0, len(teacher.inputs))))
    plain = converter.spec.replace(form="auto", bits=16, fraction_bits=None)
    exact_mpc = ExactMpc(converter, teacher, law, nothing, nothing).with_spec(plain)
    integers = Design.of(exact_mpc, None).law
    exact_mpc = settle_soft_start(exact_mpc, integers)
    return exact_mpc, build_step(exact_mpc, integers)


def judged(
    exact_mpc: ExactMpc, step: Program, name: str, controller: Controller, bar: float = np.inf
) -> Outcome:
    """It ends early, with the failures so far, once their badness has reached the `bar`."""
    converter, margins = exact_mpc.converter, analyse_loop(exact_mpc, step, controller)

    def so_far(cases: list[Case]) -> Outcome:
        return Outcome.among(converter, cases + _of_margins(margins))

    if so_far([]).badness >= bar:
        return so_far([])
    trials = run_trials(exact_mpc, controller, enough=lambda x: so_far(x).badness >= bar)
    if so_far(trials.cases).badness >= bar:
        return so_far(trials.cases)
    return Outcome.of(exact_mpc, margins, run_simulations(exact_mpc, name, controller, {}), trials)


def screen(
    spec: Spec, posed: tuple[Converter, Teacher] | None = None, bar: float = np.inf
) -> Outcome | None:
    """None if the spec is refused, or has no exact law that is quick to merge."""
    try:
        exact_mpc, step = with_exact_law(posed or pose(spec))
        return judged(exact_mpc, step, *shipped(exact_mpc, step), bar)
    except EmpcError:
        return None


def _of_margins(margins: LoopAnalysis | None) -> list[Case]:
    if margins is None or margins.check.passed is not False:
        return []
    size = _SHORT_MARGIN if all(corner.margins.stable for corner in margins.corners) else 1
    return [Case(Finding(Cause.MARGINS, size, 0, margins.check.detail), "the margins", {})]


def _weight(case: Case) -> float:
    return _EACH_FAULT + min(case.severity, 2)
