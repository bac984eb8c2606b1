"""The evidence that needs no design, which another core gathers while the design is made."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

import numpy as np

from compress.firmware.readings import step_inputs
from conf.aside import aside
from conf.checks import Check
from data_gen.checks import check_truth
from data_gen.truth import Truth
from evaluate.loop.classical import Start
from evaluate.loop.rivals import Rival, rivals
from evaluate.proofs.law_comparison import MergedExact, merge_exact


@dataclass(frozen=True, eq=False)
class Groundwork:
    checks: list[Check]
    tunings: dict[str, tuple[np.ndarray, Start]]
    merged: MergedExact | None

    @classmethod
    def of(cls, truth: Truth) -> "Groundwork":
        tunings = {name: rival.tuning for name, rival in rivals(truth, step_inputs(truth)).items()}
        return cls(check_truth(truth), tunings, merge_exact(truth))

    def rivals(self, truth: Truth) -> dict[str, Rival]:
        found = rivals(truth, step_inputs(truth))
        return {name: replace(rival, given=self.tunings[name]) for name, rival in found.items()}


Awaited = Callable[[], Groundwork]


def begin_groundwork(truth: Truth) -> AbstractContextManager[Awaited]:
    return aside(lambda: Groundwork.of(truth))
