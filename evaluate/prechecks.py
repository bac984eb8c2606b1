"""The evidence that needs no design, which a worker gathers while the design is made."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

import numpy as np

from conf.checks import Check
from conf.execution.worker import in_worker
from data_gen.checks import check_truth
from data_gen.truth import Truth
from evaluate.loop.classical import Start
from evaluate.loop.rivals import Rival, rivals
from evaluate.proofs.law_comparison import MergedExact, merge_exact
from firmware.fast.readings import step_inputs


@dataclass(frozen=True, eq=False)
class Prechecks:
    """The checks of the exact MPC, the rivals' tunings, and the merged exact law."""

    checks: list[Check]
    tunings: dict[str, tuple[np.ndarray, Start]]
    merged: MergedExact | None

    @classmethod
    def of(cls, truth: Truth) -> "Prechecks":
        found = {} if truth.spec.law_only else _untuned(truth)
        tunings = {name: rival.tuning for name, rival in found.items()}
        return cls(check_truth(truth), tunings, merge_exact(truth))

    def rivals(self, truth: Truth) -> dict[str, Rival]:
        return {name: replace(x, given=self.tunings[name]) for name, x in _untuned(truth).items()}


Awaited = Callable[[], Prechecks]


def begin_prechecks(truth: Truth) -> AbstractContextManager[Awaited]:
    return in_worker(lambda: Prechecks.of(truth))


def _untuned(truth: Truth) -> dict[str, Rival]:
    return rivals(truth, step_inputs(truth.converter, truth.teacher.parameters))
