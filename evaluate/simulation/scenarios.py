"""The scenarios on the switching circuit: nominal, beside the baselines, and with parts off."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from conf.checks import Check
from conf.display.progress import Report, silent
from conf.quantities import format_quantity
from data_gen.exact_mpc import ExactMpc
from evaluate.kinds import kind_of
from evaluate.kinds.settling_times import SettlingTimes
from evaluate.simulation.findings import Transient as Transient
from evaluate.simulation.findings import at_constant_current, findings
from evaluate.simulation.findings import faults as faults
from evaluate.simulation.frequency_response import Response, frequency_responses
from evaluate.simulation.loop import Controller, simulate
from evaluate.simulation.metrics import measure
from plant.circuit.tolerances import describe_parts as describe_parts
from plant.circuit.tolerances import drawn_parts
from plant.converter import Converter
from plant.scenarios.schedules import Schedule, schedule
from plant.scenarios.trials import Trial
from plant.simulation.linear_plant import Course

_COMPARED_SCENARIOS, _COMPARED_SAMPLES = 4, 10_000
"""The baselines run on the first scenarios, up to either limit."""

_INTERPRETED = 15_000
"""Samples. In a longer scenario, only the baselines that are compiled run."""

_VARIED_SCENARIOS = 2
_VARIED_SAMPLES = 80_000
"""The Monte Carlo study draws fewer random circuits rather than simulate more than this."""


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
    exact_mpc: ExactMpc,
    name: str,
    controller: Controller,
    baselines: Mapping[str, Controller],
    report: Report = silent,
) -> Simulations:
    converter, plans = exact_mpc.converter, schedules(exact_mpc)
    transients: dict[str, dict[str, Transient]] = {}
    samples, kind = 0, kind_of(exact_mpc.spec)
    for number, (title, plan) in enumerate(plans.items()):
        report(title)
        samples += len(plan.reference) + plan.lead_in
        compared = not number or (number < _COMPARED_SCENARIOS and samples <= _COMPARED_SAMPLES)
        rivals = {name: controller} | {
            label: each
            for label, each in baselines.items()
            if kind.always_compared or (compared and (each.native or samples <= _INTERPRETED))
        }
        transients[title] = {
            rival: _run_at_its_rate(exact_mpc, each, title, plan) for rival, each in rivals.items()
        }
    variations = _vary_parts(converter, controller, plans, report)
    own = {title: runs[name] for title, runs in transients.items()}
    checks = [_judge_scenarios(own, name, converter)]
    checks += kind.against_baselines(transients, name, exact_mpc)
    if exact_mpc.spec.monte_carlo.tolerances:
        checks.append(_judge_variations(variations, converter))
    report("frequency response")
    responses = frequency_responses(exact_mpc, controller) if plans else {}
    return Simulations(name, transients, variations, responses, checks)


def schedules(exact_mpc: ExactMpc) -> dict[str, Schedule]:
    scenarios, rate = exact_mpc.spec.scenarios or {}, exact_mpc.teacher.loop_rate
    return {
        title: schedule(exact_mpc.converter, scenario, rate)
        for title, scenario in scenarios.items()
    }


def settling_times(exact_mpc: ExactMpc, controller: Controller) -> SettlingTimes:
    return {
        title: _run(exact_mpc.converter, controller, plan).metrics.settling
        for title, plan in schedules(exact_mpc).items()
    }


def run_transient(
    converter: Converter,
    controller: Controller,
    trial: Trial,
    factors: Mapping[str, float] = {},
    seed: int = 0,
) -> Transient:
    """One trial, on a circuit whose parts are `factors` times their nominal values."""
    factors = {**factors, **trial.plan.parts}
    plan, parts = trial.plan, converter.circuit and converter.circuit.varied(factors)
    trace = simulate(converter, controller, plan, parts=parts, seed=seed, factors=factors)
    excused = converter.spec.acceptance.excuse_inductor
    allowance = max(1 / factors.get("inductance", 1) - 1, 0) if excused else 0
    metrics = measure(trace, plan, converter)
    facts = trial.kind, trial.release, trial.is_judged_step, factors.get("load", 1.0)
    return Transient(plan, trace, metrics, allowance, *facts)


def _run(
    converter: Converter,
    controller: Controller,
    plan: Schedule,
    factors: Mapping[str, float] = {},
    seed: int = 0,
) -> Transient:
    trial = Trial("sensor" if plan.sensor else "scenario", plan)
    return run_transient(converter, controller, trial, factors, seed)


def _run_at_its_rate(
    exact_mpc: ExactMpc, controller: Controller, title: str, plan: Schedule
) -> Transient:
    converter = controller.converter or exact_mpc.converter
    if (ratio := converter.timing.period / exact_mpc.converter.timing.period) != 1:
        scenario = (exact_mpc.spec.scenarios or {})[title]
        plan = schedule(converter, scenario, ratio * exact_mpc.teacher.loop_rate)
    return _run(converter, controller, plan)


def _vary_parts(
    converter: Converter, controller: Controller, plans: Mapping[str, Schedule], report: Report
) -> list[Variation]:
    """The Monte Carlo study, worst circuit first."""
    varied = dict(islice(plans.items(), _VARIED_SCENARIOS))
    study, samples = (
        converter.spec.monte_carlo,
        sum(len(p.reference) + p.lead_in for p in varied.values()),
    )
    count = min(study.runs, _VARIED_SAMPLES // max(samples, 1))
    draws, variations = drawn_parts(study, count, converter.spec.seed) if varied else [], []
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


def _badness(run: Transient, converter: Converter) -> float:
    metrics, count = run.metrics, sum(each.fails for each in findings(run, converter))
    return 10 * count + metrics.overshoot + metrics.overcurrent + metrics.offset


def _judge_scenarios(runs: Mapping[str, Transient], name: str, converter: Converter) -> Check:
    """One that starts and stays at rest can fail, but it proves nothing by passing."""
    idle = [
        title
        for title, run in runs.items()
        if converter.matrices and Course.of(converter, run.plan).is_idle(converter, run.plan)
    ]
    scope = f"{len(runs) - len(idle)} scenarios, {name}"
    check = _judge("Regulates in every scenario", [*runs.items()], converter, scope)
    if not idle or not check.passed:
        return check
    unused = f"{', '.join(idle)} only stay{'s' * (len(idle) == 1)} at rest, which checks nothing"
    if len(idle) < len(runs):
        return replace(check, detail=f"{check.detail}; {unused}")
    return replace(check, passed=None, detail=f"{unused}. Give a scenario an initial state")


def _judge_variations(variations: Sequence[Variation], converter: Converter) -> Check:
    runs = [
        (f"{title} with {describe_parts(each.factors)}", run)
        for each in variations
        for title, run in each.transients.items()
    ]
    return _judge("Regulates with parts off", runs, converter, f"{len(variations)} circuits")


def _judge(name: str, runs: list[tuple[str, Transient]], converter: Converter, scope: str) -> Check:
    if not runs:
        return Check(name, None, "simulated", "the spec asks for no such run", applies=False)
    title, run = max(runs, key=lambda pair: _badness(pair[1], converter))
    if found := faults(run, converter):
        detail = f"in {title}, {' and '.join(found.values())}"
        return Check(name, False, "simulated", detail, cause=next(iter(found)))
    held = (run for _, run in runs if not at_constant_current(run.plan, converter)[-1])
    offset = max((run.metrics.offset for run in held), default=0)
    detail = f"{scope}: offset up to {offset:.2%}"
    if converter.circuit:
        peak = max(run.metrics.peak_current for _, run in runs)
        detail += f", cycle-averaged current up to {format_quantity(peak, 'A')}"
    worst = max((run for _, run in runs), key=lambda run: run.metrics.overcurrent)
    if (excess := worst.metrics.overcurrent) >= 0.0005:
        allowed = worst.allowance + converter.spec.acceptance.overcurrent
        detail += f", which is {excess:.1%} over its limit ({allowed:.0%} allowed)"
    return Check(name, True, "simulated", detail)
