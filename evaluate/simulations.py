"""The scenarios on the switching circuit: nominal, beside the baselines, and with parts off."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, product

import numpy as np

from conf.checks import Check
from conf.progress import Report, silent
from conf.quantities import format_quantity
from data_gen.truth import Truth
from evaluate.bench import Controller, Trace, simulate
from evaluate.controllers import TEACHER
from evaluate.frequency_response import Response, frequency_responses
from evaluate.metrics import Metrics, measure
from evaluate.settling import SettlingTimes, check_settling
from plant.converter import Converter
from plant.scenarios import Schedule, schedule

_COMPARED_SCENARIOS, _COMPARED_SAMPLES = 4, 10_000
"""The baselines run on the first scenarios, up to either limit."""

_VARIED_SCENARIOS = 2
_VARIED_SAMPLES = 80_000
"""The Monte Carlo study draws fewer circuits than asked rather than simulate more than this."""


@dataclass(frozen=True, eq=False)
class Transient:
    plan: Schedule
    trace: Trace
    metrics: Metrics
    allowance: float = 0.0
    """The overcurrent that a smaller inductor causes before any measurement can show it."""


@dataclass(frozen=True, eq=False)
class Variation:
    """The shipped controller on a circuit whose parts are `factors` times their nominal values."""

    factors: dict[str, float]
    transients: dict[str, Transient]


@dataclass(frozen=True, eq=False)
class Simulations:
    """`transients[scenario][controller]`, the shipped one first. The worst variation is first."""

    shipped: str
    transients: dict[str, dict[str, Transient]]
    variations: list[Variation]
    responses: dict[str, Response]
    checks: list[Check]


def run_simulations(
    truth: Truth,
    name: str,
    controller: Controller,
    baselines: Mapping[str, Controller],
    report: Report = silent,
) -> Simulations:
    converter, plans = truth.converter, schedules(truth)
    transients: dict[str, dict[str, Transient]] = {}
    samples = 0
    for number, (title, plan) in enumerate(plans.items()):
        report(title)
        samples += len(plan.reference) + plan.lead_in
        compared = not number or (number < _COMPARED_SCENARIOS and samples <= _COMPARED_SAMPLES)
        rivals = {name: controller, **(baselines if compared or truth.spec.direct else {})}
        transients[title] = {rival: _run(converter, each, plan) for rival, each in rivals.items()}
    variations = _vary_parts(converter, controller, plans, report)
    own = {title: runs[name] for title, runs in transients.items()}
    checks = []
    if plans:
        scope = f"{len(plans)} scenarios, {name}"
        checks.append(_judge("Regulates in every scenario", [*own.items()], converter, scope))
    if plans and truth.spec.direct:
        times, taught = (
            {title: runs[each].metrics.settling for title, runs in transients.items()}
            for each in (name, TEACHER)
        )
        checks.append(check_settling(times, taught, truth))
    if variations:
        checks.append(_judge_variations(variations, converter))
    report("frequency response")
    responses = frequency_responses(truth, controller) if plans else {}
    return Simulations(name, transients, variations, responses, checks)


def schedules(truth: Truth) -> dict[str, Schedule]:
    scenarios, rate = truth.spec.scenarios or {}, truth.teacher.loop_rate
    return {
        title: schedule(truth.converter, scenario, rate) for title, scenario in scenarios.items()
    }


def settling_times(truth: Truth, controller: Controller) -> SettlingTimes:
    return {
        title: _run(truth.converter, controller, plan).metrics.settling
        for title, plan in schedules(truth).items()
    }


def describe_parts(factors: Mapping[str, float]) -> str:
    return ", ".join(f"{part} {factor - 1:+.0%}" for part, factor in factors.items())


def _run(
    converter: Converter,
    controller: Controller,
    plan: Schedule,
    factors: Mapping[str, float] = {},
    seed: int = 0,
) -> Transient:
    parts = converter.circuit and converter.circuit.varied(factors)
    trace = simulate(converter, controller, plan, parts=parts, seed=seed)
    allowance = max(1 / factors.get("inductance", 1) - 1, 0)
    return Transient(plan, trace, measure(trace, plan, converter), allowance)


def _vary_parts(
    converter: Converter, controller: Controller, plans: Mapping[str, Schedule], report: Report
) -> list[Variation]:
    """The Monte Carlo study, worst circuit first."""
    varied = dict(islice(plans.items(), _VARIED_SCENARIOS))
    draws, variations = _draw_parts(converter, varied.values()), []
    for number, factors in enumerate(draws, start=1):
        report(f"Monte Carlo, circuit {number} of {len(draws)}")
        runs = {
            title: _run(converter, controller, plan, factors, number)
            for title, plan in varied.items()
        }
        variations.append(Variation(factors, runs))

    def badness(variation: Variation) -> float:
        return max(_badness(run, converter) for run in variation.transients.values())

    return sorted(variations, key=badness, reverse=True)


def _draw_parts(converter: Converter, plans: Iterable[Schedule]) -> list[dict[str, float]]:
    """The corners of the tolerances first, as the worst is usually there; then uniform draws."""
    study = converter.spec.monte_carlo
    tolerances, samples = study.tolerances or {}, sum(len(p.reference) + p.lead_in for p in plans)
    if not tolerances or not samples:
        return []
    count = min(study.runs, max(_VARIED_SAMPLES // samples, 4))
    rng = np.random.default_rng([converter.spec.seed, 3])
    draws = [
        *islice(product((-1, 1), repeat=len(tolerances)), 16),
        *rng.uniform(-1, 1, (count, len(tolerances))),
    ]
    return [
        {
            part: 1 + share * float(x)
            for (part, share), x in zip(tolerances.items(), draw, strict=True)
        }
        for draw in draws[:count]
    ]


def faults(run: Transient, converter: Converter) -> dict[str, str]:
    """What is unacceptable about a run, keyed `settling`, `offset` or `overcurrent`."""
    metrics, acceptance, found = run.metrics, converter.spec.acceptance, {}
    if not run.plan.periodic and metrics.settling is None:
        found["settling"] = "the output never settles within 2%"
    elif not run.plan.periodic and not metrics.offset <= acceptance.offset:
        found["offset"] = f"it ends {metrics.offset:.2%} off (acceptance.offset)"
    if not metrics.overcurrent <= run.allowance + acceptance.overcurrent:
        excess = f"{metrics.overcurrent:.1%} over its limit"
        found["overcurrent"] = f"the mean current is {excess} (acceptance.overcurrent)"
    return found


def _badness(run: Transient, converter: Converter) -> float:
    metrics, count = run.metrics, len(faults(run, converter))
    return 10 * count + metrics.overshoot + metrics.overcurrent + metrics.offset


def _judge_variations(variations: Sequence[Variation], converter: Converter) -> Check:
    runs = [
        (f"{title} with {describe_parts(each.factors)}", run)
        for each in variations
        for title, run in each.transients.items()
    ]
    return _judge("Regulates with parts off", runs, converter, f"{len(variations)} circuits")


def _judge(name: str, runs: list[tuple[str, Transient]], converter: Converter, scope: str) -> Check:
    for title, run in runs:
        if found := faults(run, converter):
            return Check(name, False, "simulated", f"in {title}, {' and '.join(found.values())}")
    offset = max((run.metrics.offset for _, run in runs if not run.plan.periodic), default=0)
    detail = f"{scope}: offset up to {offset:.2%}"
    if converter.circuit:
        peak = max(run.metrics.peak_current for _, run in runs)
        detail += f", cycle-averaged current up to {format_quantity(peak, 'A')}"
    worst = max((run for _, run in runs), key=lambda run: run.metrics.overcurrent)
    if (excess := worst.metrics.overcurrent) >= 0.0005:
        allowed = worst.allowance + converter.spec.acceptance.overcurrent
        detail += f", which is {excess:.1%} over its limit ({allowed:.0%} allowed)"
    return Check(name, True, "simulated", detail)
