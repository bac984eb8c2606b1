"""Judging a law that sets the switch directly, by what its wrong decisions cost."""

from dataclasses import dataclass

import numpy as np

from compress.integer_law import IntegerLaw
from conf.causes import Cause
from conf.checks import Check
from conf.sections import Direct
from data_gen.exact_mpc import ExactMpc
from data_gen.kinds.direct import DirectTeacher, Policy
from plant.converter import Converter

_SAMPLES = 20_000


@dataclass(frozen=True)
class Decisions:
    """Sampled figures of a law's decisions.

    The regret of one is the least cost that can follow it, over the optimum, less 1. A mismatch
    where both positions are as good costs nothing.
    """

    agreement: float
    mean_regret: float
    worst_regret: float


def direct_teacher(converter: Converter) -> DirectTeacher:
    return DirectTeacher(converter, converter.spec.direct or Direct())


def policy_of(law: IntegerLaw, teacher: DirectTeacher) -> Policy:
    """As the step reads the law: the switch closes past the middle of the output's range."""

    def closes(points: np.ndarray) -> np.ndarray:
        scores = law(law.inputs.codes(teacher.parameters.physical(points)))
        return 2 * scores[:, 0] > law.outputs.max[0]

    return closes


def judge_decisions(
    law: IntegerLaw, exact_mpc: ExactMpc, *, stream: int = 0
) -> dict[str, Decisions]:
    """On fresh states: those of the law's own `closed_loop` on the model, and `uniform` ones.

    Stream 0 is kept for the final verdict, so that no choice in training has seen its samples.
    """
    teacher, rng = (
        direct_teacher(exact_mpc.converter),
        np.random.default_rng([exact_mpc.spec.seed, 4, stream]),
    )
    policy = policy_of(law, teacher)
    uniform = rng.uniform(-1, 1, (_SAMPLES, len(teacher.parameters)))
    uniform[:, -1] = np.sign(uniform[:, -1])

    def judged(points: np.ndarray) -> Decisions:
        # The teacher gets what the law gets, so that the ADC's rounding counts against neither.
        codes = law.inputs.codes(teacher.parameters.physical(points))
        costs = teacher.costs(teacher.parameters.scaled(law.inputs.physical(codes)))
        taken, least = np.where(policy(points), costs[:, 1], costs[:, 0]), costs.min(axis=1)
        regret = (taken - least) / np.maximum(least, 1e-12)
        return Decisions(float(np.mean(regret == 0)), float(regret.mean()), float(regret.max()))

    return {
        "closed_loop": judged(teacher.visited(policy, _SAMPLES, rng)),
        "uniform": judged(uniform),
    }


def mean_regret(decisions: dict[str, Decisions]) -> float:
    """What the tolerance applies to."""
    return max(each.mean_regret for each in decisions.values())


def check_decisions(decisions: dict[str, Decisions], tolerance: float) -> Check:
    found = "; ".join(
        f"on {_SAMPLES:,} {name.replace('_', '-')} states {each.mean_regret:.2g} "
        f"(worst {each.worst_regret:.2g}), with {each.agreement:.1%} agreement"
        for name, each in decisions.items()
    )
    detail = f"as a share of the optimal cost (tolerance {tolerance:g}): {found}"
    return Check(
        "Mean regret", mean_regret(decisions) <= tolerance, "sampled", detail, cause=Cause.TOLERANCE
    )
