"""Everything that is known about a design."""

from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from compress.design import Design
from compress.firmware.step import build_step
from compress.integer_law import INT32_MAX
from compress.program import Program
from conf.aside import aside
from conf.checks import Basis, Check, failures
from conf.display.progress import stage, warn
from conf.quantities import format_bound
from data_gen.truth import Truth
from evaluate.cost.fpga import FpgaCost, cost_on_fpga
from evaluate.cost.handler import HandlerCost
from evaluate.cost.processor import ProcessorCost, cost_on_processor
from evaluate.groundwork import Awaited, begin_groundwork
from evaluate.history import History
from evaluate.kinds import kind_of
from evaluate.loop.contest import Contest, hold_contest
from evaluate.loop.margins import LoopAnalysis, analyse_loop
from evaluate.mending.screening import Outcome
from evaluate.proofs.closed_loop import LoopCertificate, certify_loop, check_tightening
from evaluate.proofs.law_comparison import LawRow, compare_laws
from evaluate.proofs.static_law import StaticEvidence, examine_law
from evaluate.proofs.step_stability import StepCertificate, certify_step
from evaluate.simulation.controllers import baselines, shipped
from evaluate.simulation.loop_cost import relative_cost
from evaluate.simulation.scenarios import Simulations, run_simulations
from evaluate.simulation.trials import Trials, run_trials
from export.bundle import render_files
from export.c.cortex import CortexCost
from export.c.header import c_header
from export.checks import built_fmu, check_files
from export.shipment import WholeShipment


@dataclass(frozen=True, eq=False)
class Evidence:
    truth: Truth
    design: Design
    step: Program
    history: History
    static: StaticEvidence
    laws: dict[str, LawRow]
    exact_table_bytes: int | None
    loop: LoopCertificate | None
    simulations: Simulations
    costs: dict[str, CortexCost]
    fpga: FpgaCost
    relative_cost: float | None
    checks: list[Check]
    files: dict[str, bytes]
    """The content of `export/`. If a check failed, every file says so."""
    trials: Trials = field(default_factory=lambda: Trials({}, [], []))
    margins: LoopAnalysis | None = None
    contest: Contest | None = None
    step_certificate: StepCertificate | None = None
    handler: HandlerCost | None = None

    @property
    def passed(self) -> bool:
        return not failures(self.checks)

    @cached_property
    def outcome(self) -> Outcome:
        """What failed in the loop."""
        return Outcome.of(self.truth, self.margins, self.simulations, self.trials)


def gather_evidence(
    truth: Truth, design: Design, history: History, groundwork: Awaited | None = None
) -> Evidence:
    """Prove what can be proved, then render the files, run them, and put the C in the loop.

    The `groundwork` is begun here unless it has been. It and the files are run on other cores.
    """
    law, step = design.law, build_step(truth, design.law)
    with ExitStack() as meanwhile:
        groundwork = groundwork or meanwhile.enter_context(begin_groundwork(truth))
        with stage("Static law") as running:
            static = examine_law(law, truth)
            running.result = kind_of(truth.spec).headline(static)
        with stage("Closed-loop certificate") as running:
            verdict, loop = certify_loop(law, truth)
            cost = relative_cost(law, truth)
            running.result = f"from {loop.start}" if loop else "none"
        with stage("Stability of the step") as running:
            stable, step_certificate = certify_step(step, truth)
            running.result = "certified" if step_certificate else "no proof"
        with stage("Cross-checks of the teacher") as running:
            ground = groundwork()
            laws, exact_table_bytes = compare_laws(truth, design, static, ground.merged)
            running.result = _outcome(ground.checks)
        checks = [
            *static.checks,
            _overflow(step),
            verdict,
            *check_tightening(loop, truth),
            stable,
            *_machinery([*_source(laws, truth), *ground.checks]),
        ]

        shipment = _shipment(truth, step, checks)
        header = c_header(shipment)
        exported = meanwhile.enter_context(aside(lambda: _Exported.of(shipment, truth)))
        with stage("Standard trials") as running:
            name, controller = shipped(truth, step, header)
            trials = run_trials(truth, controller, running.report)
            running.result = _outcome(trials.checks)
        with stage("Margins and rivals") as running:
            margins = analyse_loop(truth, step, controller)
            tuned = ground.rivals(truth)
            contest = hold_contest(truth, controller, margins, tuned, running.report)
            running.result = margins.headline
        with stage("Switching simulation") as running:
            others = baselines(truth, step, tuned)
            simulations = run_simulations(truth, name, controller, others, running.report)
            running.result = _outcome(simulations.checks)
        with stage("Exported files") as running:
            files, processor, fpga, executed = exported()
            running.result = _outcome(executed)
    for doubt in margins.warnings:
        warn(doubt)
    checks += [margins.check, *executed, *simulations.checks, *trials.checks]
    if failures(checks):
        files = built_fmu(shipment.name, render_files(_shipment(truth, step, checks), truth))
    return Evidence(
        truth=truth,
        design=design,
        step=step,
        history=history,
        static=static,
        laws=laws,
        exact_table_bytes=exact_table_bytes,
        loop=loop,
        simulations=simulations,
        trials=trials,
        margins=margins,
        contest=contest,
        step_certificate=step_certificate,
        costs=processor.cores,
        handler=processor.handler,
        fpga=fpga,
        relative_cost=cost and cost[0],
        checks=checks,
        files=files,
    )


class _Exported(NamedTuple):
    """The files, what they cost on the target, and the checks that ran them."""

    files: dict[str, bytes]
    processor: ProcessorCost
    fpga: FpgaCost
    checks: list[Check]

    @classmethod
    def of(cls, shipment: WholeShipment, truth: Truth) -> "_Exported":
        files = render_files(shipment, truth)
        header = files[f"{shipment.name}.h"].decode()
        with aside(lambda: cost_on_fpga(shipment, files)) as on_fpga:
            processor = cost_on_processor(shipment, truth, header)
            checks = _machinery(check_files(shipment, truth, files)) + processor.checks
            built, (fpga, hardware) = built_fmu(shipment.name, files), on_fpga()
        return cls(built, processor, fpga, checks + hardware)


def _shipment(truth: Truth, step: Program, checks: list[Check]) -> WholeShipment:
    failed = tuple(check.name for check in failures(checks))
    proved = [check for check in checks if check.basis == "certified" and check.passed]
    claims = () if failed else tuple(f"{check.name}: {check.detail}." for check in proved)
    return WholeShipment(truth.spec, step.law, step, claims, failed)


def _overflow(step: Program) -> Check:
    largest = max(step.largest_sum, step.law.largest_sum)
    detail = f"no sum in the law or the step exceeds {largest:,}; 32 bits hold {INT32_MAX:,}"
    return Check("No overflow", largest <= INT32_MAX, "certified", detail)


def _source(laws: dict[str, LawRow], truth: Truth) -> list[Check]:
    """The stored network must be sound too, as `python -m compress` starts from it."""
    if (network := laws.get("network")) is None or not kind_of(truth.spec).by_error:
        return []
    within = network.worst <= truth.spec.tolerance
    detail = f"worst error {format_bound(network.worst)}"
    basis: Basis = "sampled" if network.sampled else "computed"
    return [Check("Network before quantisation", within, basis, detail)]


def _outcome(checks: list[Check]) -> str:
    made = sum(check.applies for check in checks)
    return f"{sum(check.passed is True for check in checks)} of {made} checks passed"


def _machinery(checks: list[Check]) -> list[Check]:
    return [replace(check, machinery=True) for check in checks]
