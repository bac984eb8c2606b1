"""Everything that is known about a design. `gathering.py` finds it out."""

from dataclasses import dataclass, field
from functools import cached_property

from compress.design import Design
from conf.checks import Check, failures
from data_gen.exact_mpc import ExactMpc
from evaluate.autotune.screening import Outcome
from evaluate.cost.fpga import FpgaCost
from evaluate.cost.handler import HandlerCost
from evaluate.faults.outcome import FaultOutcome
from evaluate.frontier.candidates import IntegerWeights
from evaluate.frontier.table import Frontier
from evaluate.history import History
from evaluate.loop.contest import Contest
from evaluate.loop.margins import LoopAnalysis
from evaluate.proofs.law_comparison import LawRow
from evaluate.proofs.peak_current import PeakCurrent
from evaluate.proofs.static_law import StaticEvidence
from evaluate.simulation.scenarios import Simulations
from evaluate.simulation.trials import Trials
from evaluate.stability.closed_loop import LoopCertificate
from evaluate.stability.step_stability import StepCertificate
from export.c.cortex import CortexCost
from firmware.ir.program import Program


@dataclass(frozen=True, eq=False)
class Evidence:
    """With `law_only` there is no `step`, and all that concerns it is empty."""

    exact_mpc: ExactMpc
    design: Design
    step: Program | None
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
    frontier: Frontier = field(default_factory=Frontier)
    weights: IntegerWeights | None = None
    peak_current: PeakCurrent | None = None
    faults: FaultOutcome = field(default_factory=FaultOutcome)

    @property
    def passed(self) -> bool:
        return not failures(self.checks)

    @cached_property
    def outcome(self) -> Outcome:
        """What failed in the loop."""
        return Outcome.of(self.exact_mpc, self.margins, self.simulations, self.trials)
