"""The checks on the static integer law."""

from dataclasses import dataclass

import numpy as np

from compress.integer_law import INT32_MAX, IntegerLaw
from compress.quantise import law_ports
from conf.checks import Check
from conf.quantities import format_bound, format_quantity
from data_gen.truth import Truth
from evaluate.certificate import ErrorBound, certify_error, certify_one_step, errors_at


@dataclass(frozen=True, eq=False)
class StaticEvidence:
    """`mse` is sampled, on the test set. `one_step` is as `certify_one_step` returns it."""

    error: ErrorBound
    mse: float
    one_step: np.ndarray
    checks: list[Check]


def examine_law(law: IntegerLaw, truth: Truth) -> StaticEvidence:
    teacher = truth.teacher
    error, one_step = certify_error(law, truth), certify_one_step(law, truth)
    codes = law.inputs.codes(teacher.parameters.physical(truth.test.points))
    sampled = errors_at(law, truth, codes)
    seen = max(sampled.max(), error.witness)
    checks = [
        _within_tolerance(error, truth),
        Check(
            "No sampled error exceeds the bound",
            seen <= error.bound,
            "sampled",
            f"{seen:.3g} at worst, on {len(sampled):,} test states and the worst corners",
        ),
        _one_step(one_step, truth),
        _ranges(law, truth),
        Check(
            "No overflow",
            law.largest_sum <= INT32_MAX,
            "certified",
            f"no sum exceeds {law.largest_sum:,}; 32 bits hold {INT32_MAX:,}",
        ),
    ]
    return StaticEvidence(error, float(np.mean(sampled**2)), one_step, checks)


def _within_tolerance(error: ErrorBound, truth: Truth) -> Check:
    teacher, tolerance = truth.teacher, truth.spec.tolerance
    detail = (
        f"at most {format_bound(error.bound)} in {teacher.inputs.names[error.output]} "
        f"(tolerance {tolerance:g}), at {teacher.parameters.describe(error.state)}"
    )
    return Check("Worst error", error.bound <= tolerance, "certified", detail)


def _one_step(violation: np.ndarray, truth: Truth) -> Check:
    """The exact MPC keeps the limits, so a law within tolerance can pass them by only so much."""
    states = truth.converter.states
    allowed = np.abs(truth.converter.model.b).sum(axis=1) * truth.spec.tolerance
    worst = zip(states.names, violation.max(axis=0), states.units, strict=True)
    detail = ", ".join(f"{name} by at most {format_bound(x, unit)}" for name, x, unit in worst)
    passed = (violation <= allowed + 1e-6 * states.half_range).all()
    return Check("One step past a limit", passed, "certified", detail)


def _ranges(law: IntegerLaw, truth: Truth) -> Check:
    """The final clamp keeps codes in range. What remains is that the ranges are the spec's."""
    inputs = truth.teacher.inputs
    ends = law.outputs.physical(np.array([law.outputs.min, law.outputs.max]))
    limits = zip(inputs.names, *ends, inputs.units, strict=True)
    detail = ", ".join(
        f"{name} in {format_quantity(low, unit)} to {format_quantity(high, unit)}"
        for name, low, high, unit in limits
    )
    if (law.inputs, law.outputs) != law_ports(truth.teacher, truth.converter.adc):
        return Check("Inputs within limits", False, "certified", "the codes are not the spec's")
    return Check("Inputs within limits", True, "certified", f"{detail}, for every input code")
