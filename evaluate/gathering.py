"""Gathering the evidence on a design: the proofs, then the files as they run, then the loop."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from compress.design import Design
from compress.integer_law import INT32_MAX, IntegerLaw
from conf.causes import Cause
from conf.checks import Basis, Check, failures
from conf.display.progress import stage, warn
from conf.execution.worker import in_worker
from conf.quantities import format_bound, format_quantity
from conf.settled import SettledSpec
from data_gen.exact_mpc import ExactMpc
from evaluate.cost.fpga import FpgaCost, cost_on_fpga
from evaluate.cost.processor import ProcessorCost, cost_on_processor
from evaluate.evidence import Evidence
from evaluate.faults.outcome import FaultOutcome, examine_faults
from evaluate.frontier.candidates import IntegerWeights
from evaluate.frontier.table import measure_frontier, shipped_weights
from evaluate.history import History
from evaluate.judging import examine_law
from evaluate.kinds import kind_of
from evaluate.loop.contest import Contest, hold_contest
from evaluate.loop.margins import LoopAnalysis, analyse_loop
from evaluate.loop.rivals import Rival
from evaluate.prechecks import Awaited, begin_prechecks
from evaluate.proofs.law_comparison import LawRow, compare_laws, merge_exact
from evaluate.proofs.peak_current import certify_peak_current, refuted
from evaluate.simulation.controllers import baselines, shipped
from evaluate.simulation.loop_cost import relative_cost
from evaluate.simulation.scenarios import Simulations, run_simulations
from evaluate.simulation.trials import Trials, run_trials
from evaluate.stability.closed_loop import certify_loop, check_tightening
from evaluate.stability.step_stability import certify_step
from export.bundle import render_files
from export.c.header import c_header
from export.checks import built_fmu, check_files
from export.shipment import NetworkWeights, Shipment, WholeShipment
from export.weights import check_weight_files
from firmware.ir.program import Program
from firmware.step import build_step
from plant.scenarios.schedules import describe


def gather_evidence(
    exact_mpc: ExactMpc, design: Design, history: History, prechecks: Awaited | None = None
) -> Evidence:
    """The `prechecks` are begun here unless they have been. Workers run them, and the files."""
    law, step = design.law, None if exact_mpc.spec.law_only else build_step(exact_mpc, design.law)
    stable, step_certificate, peak, looped = [], None, None, _InTheLoop()
    with ExitStack() as meanwhile:
        prechecks = prechecks or meanwhile.enter_context(begin_prechecks(exact_mpc))
        with stage("Static law") as running:
            static = examine_law(law, exact_mpc)
            weights = shipped_weights(exact_mpc, design, static.error, history)
            running.result = kind_of(exact_mpc.spec).headline(static)
        with stage("Cross-checks of the exact MPC") as running:
            early = prechecks()
            stale = early.merged and early.merged.bits != exact_mpc.spec.weight_bits
            merged = merge_exact(exact_mpc) if stale else early.merged
            frontier = meanwhile.enter_context(
                in_worker(
                    lambda: measure_frontier(exact_mpc, design, static.error, history, merged)
                )
            )
            laws, exact_table_bytes = compare_laws(exact_mpc, design, static, merged)
            running.result = _outcome(early.checks)
        with stage("Closed-loop certificate") as running:
            verdict, loop = certify_loop(law, exact_mpc)
            cost = relative_cost(law, exact_mpc)
            running.result = f"from {loop.start}" if loop else "none"
        if step:
            with stage("Stability of the step") as running:
                check, step_certificate = certify_step(step, exact_mpc)
                running.result = "certified" if step_certificate else "no proof"
            with stage("Peak current") as running:
                bounded, peak = certify_peak_current(step, exact_mpc.converter)
                stable = [check, bounded]
                running.result = format_quantity(peak.bound, "A") if peak else "no proof"
        checks = [
            *static.checks,
            _overflow(law, step, weights),
            verdict,
            *check_tightening(loop, exact_mpc),
            *stable,
            *_machinery([*_source(laws, exact_mpc.spec), *early.checks]),
        ]
        shipment = _shipment(exact_mpc.spec, law, step, weights, checks)
        exported = meanwhile.enter_context(in_worker(lambda: _Exported.of(shipment, exact_mpc)))
        if step:
            looped = _InTheLoop.of(exact_mpc, step, c_header(shipment), early.rivals(exact_mpc))
        with stage("Exported files") as running:
            files, processor, fpga, executed = exported()
            running.result = _outcome(executed)
        with stage("Frontier") as running:
            running.result = f"{len(frontier().rows)} laws"
    if looped.contest and (core := processor.cores.get("cortex-m4")):
        looped = replace(looped, contest=looped.contest.counted(core.calls["step"].instructions))
    if peak and (seen := looped.faults.peak) and seen.value > peak.bound:
        where = describe(seen.scenario, exact_mpc.converter)
        checks[checks.index(bounded)], peak = refuted(seen.value, where), None
    checks += [looped.margins.check] if looped.margins else []
    checks += [*executed, *looped.simulations.checks, *looped.trials.checks]
    if failures(checks):
        failed = _shipment(exact_mpc.spec, law, step, weights, checks)
        files = built_fmu(failed.name, render_files(failed, exact_mpc))
    return Evidence(
        exact_mpc=exact_mpc,
        design=design,
        step=step,
        history=history.including(design.network, exact_mpc.spec),
        static=static,
        laws=laws,
        exact_table_bytes=exact_table_bytes,
        loop=loop,
        step_certificate=step_certificate,
        peak_current=peak,
        costs=processor.cores,
        handler=processor.handler,
        fpga=fpga,
        relative_cost=cost and cost[0],
        checks=checks,
        files=files,
        frontier=frontier(),
        weights=weights,
        **vars(looped),
    )


@dataclass(frozen=True, eq=False)
class _InTheLoop:
    """What the compiled step does on the circuit."""

    trials: Trials = field(default_factory=lambda: Trials({}, [], []))
    faults: FaultOutcome = field(default_factory=FaultOutcome)
    margins: LoopAnalysis | None = None
    contest: Contest | None = None
    simulations: Simulations = field(default_factory=lambda: Simulations("", {}, [], {}, []))

    @classmethod
    def of(
        cls, exact_mpc: ExactMpc, step: Program, header: str, rivals: Mapping[str, Rival]
    ) -> "_InTheLoop":
        with stage("Standard trials") as running:
            name, controller = shipped(exact_mpc, step, header)
            trials = run_trials(exact_mpc, controller, running.report)
            running.result = _outcome(trials.checks)
        with in_worker(lambda: examine_faults(exact_mpc, controller, trials)) as searched:
            with stage("Margins and rivals") as running:
                margins = analyse_loop(exact_mpc, step, controller)
                contest = hold_contest(exact_mpc, controller, margins, rivals, running.report)
                running.result = margins.headline
            with stage("Switching simulation") as running:
                others = baselines(exact_mpc, step, rivals)
                simulations = run_simulations(exact_mpc, name, controller, others, running.report)
                running.result = _outcome(simulations.checks)
            with stage("Search for faults") as running:
                running.result = f"{(faults := searched()).cases} cases"
        for doubt in margins.warnings:
            warn(doubt)
        return cls(trials, faults, margins, contest, simulations)


class _Exported(NamedTuple):
    """The files, what they cost on the target, and the checks that ran them."""

    files: dict[str, bytes]
    processor: ProcessorCost
    fpga: FpgaCost
    checks: list[Check]

    @classmethod
    def of(cls, shipment: Shipment, exact_mpc: ExactMpc) -> "_Exported":
        files, processor = render_files(shipment, exact_mpc), ProcessorCost({}, None, [])
        with in_worker(lambda: cost_on_fpga(shipment, files)) as on_fpga:
            if isinstance(shipment, WholeShipment):
                processor = cost_on_processor(
                    shipment, exact_mpc, files[f"{shipment.name}.h"].decode()
                )
            run = check_files(shipment, exact_mpc, files) + check_weight_files(shipment, files)
            built, (fpga, hardware) = built_fmu(shipment.name, files), on_fpga()
        return cls(built, processor, fpga, _machinery(run) + processor.checks + hardware)


def _shipment(
    spec: SettledSpec,
    law: IntegerLaw,
    step: Program | None,
    weights: IntegerWeights | None,
    checks: list[Check],
) -> Shipment:
    failed = tuple(check.name for check in failures(checks))
    proved = [check for check in checks if check.basis == "certified" and check.passed]
    claims = () if failed else tuple(f"{check.name}: {check.detail}." for check in proved)
    bits = spec.weight_bits
    network = NetworkWeights(weights.law, weights.describe(bits)) if weights else None
    if step is None:
        return Shipment(spec, law, None, claims, failed, network)
    return WholeShipment(spec, law, step, claims, failed, network)


def _overflow(law: IntegerLaw, step: Program | None, weights: IntegerWeights | None) -> Check:
    largest = max(law.largest_value, step.largest_sum if step else 0)
    where = "the law or the step" if step else "the law"
    detail = f"no sum in {where} exceeds {largest:,}; 32 bits hold {INT32_MAX:,}"
    if weights and weights.law.largest_sum > INT32_MAX:
        return Check(
            "No overflow",
            False,
            "certified",
            "a sum in the network's weights can overflow",
            cause=Cause.OVERFLOW,
        )
    return Check("No overflow", largest <= INT32_MAX, "certified", detail, cause=Cause.OVERFLOW)


def _source(laws: dict[str, LawRow], spec: SettledSpec) -> list[Check]:
    """The stored network must be sound too, as `python -m compress` starts from it."""
    if (network := laws.get("network")) is None or not kind_of(spec).by_error:
        return []
    within = network.worst <= spec.tolerance
    detail = f"worst error {format_bound(network.worst)}"
    basis: Basis = "sampled" if network.sampled else "computed"
    return [Check("Network before quantisation", within, basis, detail, cause=Cause.TOLERANCE)]


def _outcome(checks: list[Check]) -> str:
    made = sum(check.applies for check in checks)
    return f"{sum(check.passed is True for check in checks)} of {made} checks passed"


def _machinery(checks: list[Check]) -> list[Check]:
    return [replace(check, machinery=True) for check in checks]
