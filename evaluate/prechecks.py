"""The evidence that needs no design, which a worker gathers while the design is made."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass

from conf.checks import Check
from conf.execution.worker import in_worker
from data_gen.checks import check_exact_mpc
from data_gen.exact_mpc import ExactMpc
from evaluate.loop.rivals import Rival, Tuning, rivals
from evaluate.proofs.law_comparison import MergedExact, merge_exact
from firmware.fast.readings import step_inputs


@dataclass(frozen=True, eq=False)
class Prechecks:
    """The checks of the exact MPC, the rivals' tunings, and the merged exact law."""

    checks: list[Check]
    tunings: dict[str, Tuning]
    merged: MergedExact | None

    @classmethod
    def of(cls, exact_mpc: ExactMpc) -> "Prechecks":
        found = {} if exact_mpc.spec.law_only else _rivals(exact_mpc, {})
        tunings = {name: rival.tuning for name, rival in found.items()}
        return cls(check_exact_mpc(exact_mpc), tunings, merge_exact(exact_mpc))

    def rivals(self, exact_mpc: ExactMpc) -> dict[str, Rival]:
        return _rivals(exact_mpc, self.tunings)


Awaited = Callable[[], Prechecks]


def begin_prechecks(exact_mpc: ExactMpc) -> AbstractContextManager[Awaited]:
    return in_worker(lambda: Prechecks.of(exact_mpc))


def _rivals(exact_mpc: ExactMpc, tunings: dict[str, Tuning]) -> dict[str, Rival]:
    port = step_inputs(exact_mpc.converter, exact_mpc.teacher.parameters)
    return rivals(exact_mpc, port, tunings)
