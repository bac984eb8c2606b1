"""The checks on the static integer law."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from compress.integer_law import IntegerLaw
from compress.quantise import law_ports
from conf.causes import Cause
from conf.checks import Basis, Check
from conf.errors import TooLargeError
from conf.quantities import format_bound, format_quantity
from data_gen.exact_mpc import ExactMpc
from data_gen.geometry.polyhedron import Polyhedron
from data_gen.mpc import MpcProblem
from data_gen.sampling import Dataset
from data_gen.solvers.qp import QpSolver
from data_gen.teacher import Teacher
from evaluate.kinds.regret import Decisions
from evaluate.proofs.certificate import (
    Provable,
    certify_error,
    certify_one_step,
    model_scope,
    unmeasured,
)
from evaluate.proofs.constraint_excess import check_constraints
from evaluate.proofs.statistical import climb, sample_error
from evaluate.proofs.worst_error import WorstError, optimal_at
from plant.signals import Port, Signals

_ONE_STEP = "One step past a limit"
_SAMPLES_BEYOND = 4_000
_QUANTILES = 0.5, 0.9, 0.99, 0.999


@dataclass(frozen=True, eq=False)
class StaticEvidence:
    """`mse` is sampled, on the test set. `one_step` is as `certify_one_step` returns it.

    A law that sets the switch directly has `decisions` in its place. There is no `one_step` either
    if a state is not measured.
    """

    error: WorstError
    mse: float
    one_step: np.ndarray | None
    decisions: dict[str, Decisions]
    checks: list[Check]
    quantiles: dict[str, float] = field(default_factory=dict)
    """Of the error on the test set."""


def worst_error(law: IntegerLaw, exact_mpc: ExactMpc, *, stream: int = 0) -> WorstError:
    """Certified if both laws are piecewise affine, or provably near one, and statistical if not.

    It is statistical too for a deep network whose proof would take too long.
    """
    if isinstance(law, Provable) and exact_mpc.enclosure:
        with suppress(TooLargeError):
            return certify_error(law, exact_mpc)
    return sample_error(law, exact_mpc, stream=stream)


def errors_on_test_set(law: IntegerLaw, exact_mpc: ExactMpc) -> tuple[np.ndarray, np.ndarray]:
    """The codes of the test states that are feasible, and the errors there."""
    codes, optimal = _labelled_codes(law.inputs, exact_mpc.teacher, exact_mpc.test)
    return codes, np.abs(law.outputs.physical(law(codes)) - optimal)


@lru_cache(1)
def _labelled_codes(port: Port, teacher: Teacher, test: Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Remembered, as every law on the frontier is held against the same."""
    codes = port.codes(teacher.parameters.physical(test.points))
    optimal = optimal_at(port, teacher, codes)
    feasible = ~np.isnan(optimal[:, 0])
    return codes[feasible], optimal[feasible]


def examine_error(law: IntegerLaw, exact_mpc: ExactMpc) -> StaticEvidence:
    error, (codes, sampled) = worst_error(law, exact_mpc), errors_on_test_set(law, exact_mpc)
    mse = float(np.mean(sampled**2))
    quantiles = {str(q): float(np.quantile(sampled.max(axis=1), q)) for q in _QUANTILES}
    checks = [_within_tolerance(error, law, exact_mpc)]
    if error.method == "exact":
        seen = max(sampled.max(), error.witness)
        detail = f"{seen:.3g} at worst, on {len(codes):,} test states and the worst corners"
        within = seen <= error.bound
        checks.append(
            Check("No sampled error exceeds the bound", within, "sampled", detail, machinery=True)
        )
    if reason := unmeasured(exact_mpc.converter):
        checks += [
            Check(_ONE_STEP, None, _basis(error), reason, applies=False)
        ] * exact_mpc.is_linear
        return StaticEvidence(
            error, mse, None, {}, [*checks, check_ranges(law, exact_mpc)], quantiles
        )
    if exact_mpc.law and isinstance(law, Provable) and error.method == "exact":
        one_step = certify_one_step(law, exact_mpc)
    else:
        one_step = sample_one_step(law, exact_mpc, codes)
    if exact_mpc.is_linear:
        checks.append(_one_step(one_step, exact_mpc, _basis(error)))
        provable = exact_mpc.law is not None and error.method == "exact"
        checks += check_constraints(law, exact_mpc, codes, provable=provable)
    return StaticEvidence(
        error, mse, one_step, {}, [*checks, check_ranges(law, exact_mpc)], quantiles
    )


def _basis(error: WorstError) -> Basis:
    return "certified" if error.method == "exact" else "sampled"


def _within_tolerance(error: WorstError, law: IntegerLaw, exact_mpc: ExactMpc) -> Check:
    teacher, tolerance = exact_mpc.teacher, exact_mpc.spec.tolerance
    detail = (
        f"{format_bound(error.bound)} in {teacher.inputs.names[error.output]} "
        f"(tolerance {tolerance:g}), at {teacher.parameters.describe(error.state)}"
    )
    if error.method == "exact":
        detail = f"at most {detail}"
    else:
        share = format_bound(100 * error.share, digits=2)
        detail = (
            f"largest found {detail}. With {error.confidence:.1%} confidence, under {share}% of "
            "feasible states have more"
        )
    detail += (
        f"; only for the static law against the exact MPC, at feasible codes with "
        f"{_box(teacher.parameters)}{_beyond_the_box(law, exact_mpc)}"
    )
    return Check(
        "Worst error", error.bound <= tolerance, _basis(error), detail, cause=Cause.TOLERANCE
    )


def _box(signals: Signals) -> str:
    return ", ".join(
        f"{name} in {format_quantity(low, unit)} to {format_quantity(high, unit)}"
        for name, (unit, low, high) in signals.listed().items()
    )


def _beyond_the_box(law: IntegerLaw, exact_mpc: ExactMpc) -> str:
    """Which states the MPC lets past their ranges, and the error seen there past a soft limit."""
    loose = []
    for name in exact_mpc.converter.states.names:
        ends = exact_mpc.spec.mpc.enforce[name]
        sides = [side for side, how in zip(("below", "above"), ends, strict=True) if how != "hard"]
        loose += [f"{name} {' or '.join(sides)}"] * bool(sides)
    if not loose:
        return ""
    said = f". It stops there, though no hard limit bars {', '.join(loose)} that range"
    if (found := _error_past_soft_limits(law, exact_mpc)) is None:
        return said
    error, where = format_quantity(found[0], "", 3), exact_mpc.teacher.parameters.describe(found[1])
    return f"{said}. Past a soft limit the error reaches {error} (sampled, no bound), at {where}"


def _error_past_soft_limits(
    law: IntegerLaw, exact_mpc: ExactMpc
) -> tuple[float, np.ndarray] | None:
    """The largest error found at codes that the law reads past a soft limit, and its state."""
    soft, qp = [limit for limit in exact_mpc.problem.limits if limit.soft], exact_mpc.teacher.qp
    if not soft or qp is None:
        return None
    parameters, rng = exact_mpc.teacher.parameters, np.random.default_rng([exact_mpc.spec.seed, 5])
    port = law.inputs
    read = np.sort(parameters.scaled(port.physical(np.array([port.min, port.max]))), axis=0)
    ends = np.outer([-1.0, 1.0], np.ones(len(parameters)))
    for limit in soft:
        ends[int(limit.side > 0), limit.state] = read[int(limit.side > 0), limit.state]
    wider = Signals(parameters.names, parameters.units, *parameters.physical(ends))
    walls = np.all([limit.side * qp.domain.a[:, limit.state] < 1 - 1e-9 for limit in soft], axis=0)
    solver = QpSolver(replace(qp, domain=Polyhedron(qp.domain.a[walls], qp.domain.b[walls])))

    def errors(points: np.ndarray) -> np.ndarray:
        codes = port.codes(wider.physical(points))
        states = parameters.scaled(port.physical(codes))
        past = np.any([limit.side * states[:, limit.state] > 1 for limit in soft], axis=0)
        optimal, feasible = solver.outputs(states)
        gaps = np.abs(law.outputs.physical(law(codes)) - exact_mpc.teacher.inputs.physical(optimal))
        return np.where(past & feasible, gaps.max(axis=1), -1)

    points = rng.uniform(-1, 1, (_SAMPLES_BEYOND, len(parameters)))
    points, found = climb(errors, points, errors(points), rng)
    state = port.physical(port.codes(wider.physical(points[0])))
    return (float(found[0]), state) if found[0] >= 0 else None


def sample_one_step(law: IntegerLaw, exact_mpc: ExactMpc, codes: np.ndarray) -> np.ndarray:
    """`certify_one_step`, from these codes alone."""
    problem, states = exact_mpc.problem, exact_mpc.converter.states
    x = law.inputs.physical(codes)[:, : len(problem.model.state)]
    following = problem.model.step(x, law.outputs.physical(law(codes)))[:, : len(states)]
    return np.maximum([states.low - following.min(axis=0), following.max(axis=0) - states.high], 0)


def hard_limits(problem: MpcProblem) -> np.ndarray:
    """A mask [lower or upper, state]."""
    hard = np.zeros((2, problem.order), bool)
    for limit in problem.limits:
        hard[int(limit.side > 0), limit.state] = not limit.soft
    return hard


def _one_step(violation: np.ndarray, exact_mpc: ExactMpc, basis: Basis) -> Check:
    """The exact MPC keeps its hard limits, so a law within tolerance can pass them only so far."""
    states, hard = exact_mpc.converter.states, hard_limits(exact_mpc.problem)
    if not hard.any():
        return Check(_ONE_STEP, None, basis, "no state has a hard limit", applies=False)
    worst = (violation * hard).max(axis=0)
    allowed = np.abs(exact_mpc.converter.model.b).sum(axis=1) * exact_mpc.spec.tolerance
    amounts = [
        f"{states.names[k]} by {format_bound(worst[k], states.units[k])}"
        for k in np.flatnonzero(hard.any(axis=0))
    ]
    where = (
        "at most, from any feasible code in range"
        if basis == "certified"
        else "at worst, from the test states"
    )
    detail = f"{', '.join(amounts)} {where}; {model_scope(exact_mpc.converter, tracked=True)}"
    within = (worst <= allowed + 1e-6 * states.half_range).all()
    return Check(_ONE_STEP, within, basis, detail, cause=Cause.TOLERANCE)


def check_ranges(law: IntegerLaw, exact_mpc: ExactMpc) -> Check:
    """The final clamp keeps codes in range. What remains is that the ranges are the spec's."""
    if (law.inputs, law.outputs) != law_ports(exact_mpc):
        return Check("Inputs within limits", False, "certified", "the codes are not the spec's")
    joint = [x.name for x in exact_mpc.converter.constraints if x.only_inputs and not x.soft]
    kept = f", and keeps the constraint{'s' * (len(joint) > 1)} on {', '.join(joint)}" * bool(joint)
    detail = f"the static law gives {_box(exact_mpc.teacher.inputs)}{kept}, for every input code"
    return Check("Inputs within limits", True, "certified", detail)
