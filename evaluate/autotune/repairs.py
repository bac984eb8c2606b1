"""A run's repairs: what it changes of the settings that its spec leaves open, and why."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from rich.text import Text

from compress.networks.qp_layer import MAX_REGIONS
from compress.tables.merging import MERGEABLE_REGIONS
from conf.causes import Cause
from conf.display.progress import console, stage
from conf.errors import IllConditionedError, InputError, SolverError
from conf.execution.deadline import expired
from conf.quantities import format_quantity
from conf.spec import Spec
from data_gen.default_scenarios import lost_in_the_delay
from data_gen.teacher import Teacher
from evaluate.autotune import pace
from evaluate.autotune.changes import Change
from evaluate.autotune.screening import Outcome, mergeable_law, screen
from evaluate.autotune.search import Remedy, changed, find_remedy
from evaluate.cost.handler import fitting_pace, outgrows_ccm
from evaluate.evidence import Evidence
from firmware.posing import pose
from plant.converter import Converter

_RETRAININGS = 2

_STEEPEST = 4
"""A law is too steep if a gain is this many times its largest at the equilibrium."""

_SLIGHT = 0.05
"""Of a state's half range: the most that `mpc.unaided` may take off its limits unasked."""

_QUICK_TO_TRAIN = 3
"""A law with more parameters than this is tried as the exact law before a given layer is
trained on it."""

_SLOWEST = 0.49
"""Of the derived sample rate. A step that needs less has a law that is too large for its board."""


class Repairs:
    """`spec` and `posed` are the latest. A `remedy` is a change that only the user may make."""

    def __init__(self, spec: Spec, posed: tuple[Converter, Teacher]) -> None:
        self.spec, self.posed, self._retrainings = spec, posed, _RETRAININGS
        self.made: list[str] = []
        self.remedy: Remedy | None = None
        self._in_vain, self._has_searched, self._given = False, False, spec

    def before_training(self) -> None:
        spec, teacher = self.spec, self.posed[1]
        if teacher.qp is None:
            return
        if pace.is_open(spec):
            self._pace()
        if self.posed[0].matrices and spec.pwm.delay is None and not pace.is_open(spec):
            self._hasten()
        if spec.mpc.terminal == "lqr_cost":
            self._flatten()
        trained = spec.deploy != "exact" and not spec.network.is_open and not spec.network.file
        if trained and not spec.law_only and len(teacher.parameters) > _QUICK_TO_TRAIN:
            with stage("A first trial") as running:
                outcome = screen(self.spec, self.posed)
                running.result = (
                    _worst(outcome) if outcome and outcome.failures else "nothing to repair"
                )
            if outcome and outcome.failures:
                self._search(outcome)

    def after(
        self, evidence: Evidence, before_search: Callable[[Evidence], None] = lambda _: None
    ) -> bool:
        """Whether something was changed, so that the design is to be made again.

        Nothing is changed under a user's own network, which was trained for this very MPC. If the
        timing has used up the retrainings, a remedy is still looked for, and is only named.
        """
        may_retrain = self._retrainings > 0
        is_spent = self._has_searched and not may_retrain
        if evidence.passed or is_spent or self.spec.network.file or expired():
            return False
        self._retrainings -= may_retrain
        if may_retrain and (slower := self._slower(evidence)):
            lack = "does not fit the CCM RAM" if "target.ccm_ram" in slower else "needs more time"
            return self._make(Remedy(slower, open=True), f"the handler {lack}")
        exact, outcome = evidence.exact_mpc.law, evidence.outcome
        # A large law that misses its tolerance is the first suspect, and slow to try again.
        missed = any(check.cause is Cause.TOLERANCE for check in evidence.checks)
        most = MAX_REGIONS if missed else MERGEABLE_REGIONS
        can_try = exact is not None and len(exact.regions) <= most
        if not can_try or not outcome.failures or self._in_vain:
            return False
        before_search(evidence)
        return self._search(outcome, may_retrain=may_retrain)

    def _pace(self) -> None:
        """These settings are derived, and no repairs."""
        with stage("Rate and delay") as running:
            running.result = "as estimated, since the exact law is too large to time"
            if found := pace.best_pace(self.spec, self.posed[0]):
                self.spec = changed(self.spec, found.changes)
                converter, _ = self.posed = pose(self.spec)
                rate = format_quantity(converter.spec.sample_rate, "Hz")
                delay = format_quantity(converter.timing.delay, "s", 3)
                running.result = (
                    f"{rate} and {delay}, for a horizon of {converter.spec.mpc.horizon} "
                    f"and {found.cost.cpu_share:.0%} of the processor"
                )

    def _hasten(self) -> None:
        """A problem from a textbook has no delay, and may start where it can bear none."""
        converter, teacher = self.posed
        if teacher.problem and (name := lost_in_the_delay(converter, teacher, teacher.problem)):
            reason = (
                f"the scenario {name} would leave the feasible set within a delay of one sample. "
                "The step's outputs must then be applied at once"
            )
            self._make(Remedy({"pwm.delay": 0}, open=True), reason)

    def _flatten(self) -> None:
        """Take away what makes the exact law too steep: steps, or the phases' aid."""
        given = self._given.mpc
        reason = "the exact law had regions too thin or too steep for integers"
        if given.horizon is None and not given.blocks:
            while (steps := self.posed[0].spec.mpc.horizon or 1) > 1 and self._is_steep():
                self._make(Remedy({"mpc.horizon": steps - 1}, open=True), reason)
        phased = self.posed[0].circuit and len(self.posed[0].inputs) > 1
        if phased and "unaided" not in given.model_fields_set and self._is_steep():
            change = {"mpc.unaided": True}
            with suppress(InputError):
                teacher = pose(changed(self.spec, change))[1]
                if _aid_is_slight(teacher) and not _too_steep(teacher, self.spec):
                    self._make(Remedy(change, open=True), reason)

    def _is_steep(self) -> bool:
        return _too_steep(self.posed[1], self.spec)

    def _slower(self, evidence: Evidence) -> Change:
        """The sample rate and the delay that the measured handler needs, if those are open."""
        spec = evidence.exact_mpc.spec
        time = evidence.handler and evidence.handler.time(spec.target.clock or np.inf)
        late = any(check.cause is Cause.TIME for check in evidence.checks)
        if not time or not late or self._given.pwm.delay is not None:
            return {}
        if evidence.handler and outgrows_ccm(spec, evidence.handler):
            return {"target.ccm_ram": 0}
        rate, delay = fitting_pace(spec, time)
        slowest = 0.999 if self._given.sample_rate else _SLOWEST
        if rate < slowest * spec.sample_rate:
            return {}
        return {
            "sample_rate": format_quantity(rate, "Hz", 6),
            "pwm.delay": format_quantity(delay, "s", 6),
            "firmware.cpu_share": spec.firmware.cpu_share,
        }

    def _search(self, outcome: Outcome, *, may_retrain: bool = True) -> bool:
        with stage("Remedies") as running:
            remedy = find_remedy(self.spec, outcome, running.report)
            running.result = str(remedy or "none of those tried passes")
        self._has_searched = True
        if remedy and remedy.open and may_retrain:
            return self._make(remedy, _worst(outcome))
        self.remedy, self._in_vain = remedy, True
        return False

    def _make(self, remedy: Remedy, reason: str) -> bool:
        self.spec = changed(self.spec, remedy.changes)
        self.posed, self._in_vain = pose(self.spec), False
        self.made.append(f"The run set {remedy}, as {reason}.")
        console.print(Text(self.made[-1]))
        return True


def _worst(outcome: Outcome) -> str:
    worst = outcome.failures[0]
    return f"in {worst.where}, {worst.finding.text.partition(' (')[0]}"


def _aid_is_slight(teacher: Teacher) -> bool:
    if (problem := teacher.problem) is None:
        return False
    return all(np.abs(problem.aid[limit.state]).sum() < _SLIGHT for limit in problem.limits)


def _too_steep(teacher: Teacher, spec: Spec) -> bool:
    if teacher.qp is None or teacher.problem is None:
        return False
    try:
        law = mergeable_law(teacher, spec)
    except SolverError as error:
        return isinstance(error, IllConditionedError)
    usual = max(np.abs(teacher.problem.lqr_law[:, :-1]).max(), 2)
    return bool(np.abs(law.gains[..., :-1]).max() > _STEEPEST * usual)
