"""The closed-loop certificate: the limits hold for all time, and the state ends near its target.

It is about the static integer law on the nominal linear model, with every state measured to the
nearest code and no delay. The estimator, the switching ripple and part tolerances are not in it:
the simulations cover those.
"""

from dataclasses import dataclass

import numpy as np

from compress.integer_law import IntegerLaw
from compress.tables.table_law import TableLaw
from conf.causes import Cause
from conf.checks import Check
from conf.errors import SolverError
from conf.quantities import format_bound
from data_gen.exact_mpc import ExactMpc
from data_gen.formulation import start_up_point
from data_gen.geometry.polyhedron import Polyhedron, homogeneous
from data_gen.mpc import MpcProblem
from data_gen.rollouts import settles_from
from evaluate.proofs.certificate import model_scope, unmeasured
from evaluate.stability.reach import Loop, Tube
from plant.converter import Converter

NAME = "Closed loop on the linear model"
TIGHTENED = "Upper limits hold on the linear model"

_MAX_BYTES = 8_000
_START_UP_RADIUS = 0.02
_STRETCH, _STILL = 2_000, 2e-3
"""A long start-up is over once it has moved this little, scaled, in half of so many samples."""
_SIMULATED = "one start-up on the linear model is sound"


@dataclass(frozen=True, eq=False)
class LoopCertificate:
    """What is proved of the loop from every state of `start`, in SI units.

    No state passes its upper limit by more than `margin`, nor its lower one by more than
    `lower_margin`. After `time`, each stays in `band` [low or high].
    """

    start: str
    start_faces: np.ndarray
    """Affine functions of the states (and last inputs) that are at most zero on the start set."""
    margin: np.ndarray
    lower_margin: np.ndarray
    band: np.ndarray
    time: float


def certify_loop(law: IntegerLaw, exact_mpc: ExactMpc) -> tuple[Check, LoopCertificate | None]:
    """A counterexample, or a proof from the largest start set that allows one, or no verdict."""
    if exact_mpc.is_linear and (reason := unmeasured(exact_mpc.converter)):
        return Check(NAME, None, "certified", reason, applies=False), None
    return certify_as_if_measured(law, exact_mpc)


def certify_as_if_measured(
    law: IntegerLaw, exact_mpc: ExactMpc
) -> tuple[Check, LoopCertificate | None]:
    """`certify_loop`, whatever the sensors. Without them all it is no claim about the design."""
    if not exact_mpc.is_linear:
        detail = "this teacher is not designed on the linear model"
        return Check(NAME, None, "certified", detail, applies=False), None
    start_up = start_up_point(exact_mpc.problem, exact_mpc.converter)
    if (
        exact_mpc.converter.general
        and not settles_from(exact_mpc.teacher, exact_mpc.problem, start_up[None])[0]
    ):
        start_up = exact_mpc.problem.equilibrium[0]  # the exact MPC cannot start there either
    if fault := _counterexample(law, exact_mpc, start_up):
        return Check(
            NAME, False, "simulated", f"from start-up, {fault}", cause=Cause.LINEAR_LOOP
        ), None
    if not isinstance(law, TableLaw) or law.table_bytes > _MAX_BYTES or law.has_countless_cells:
        detail = f"a proof needs a law in regions, of at most {_MAX_BYTES:,} bytes; {_SIMULATED}"
        return Check(NAME, None, "certified", detail), None
    if law.outputs.joint:
        return Check(NAME, None, "certified", f"no proof covers a joint limit; {_SIMULATED}"), None
    try:
        loop = Loop(law, exact_mpc)
    except SolverError as error:
        return Check(NAME, None, "certified", f"{error}; {_SIMULATED}"), None
    origin = start_up[loop.moving]
    ends = np.clip([origin - _START_UP_RADIUS, origin + _START_UP_RADIUS], -1, 1)
    between = Polyhedron.box(np.minimum(origin, loop.rest), np.maximum(origin, loop.rest))
    starts = {
        "the whole feasible set": loop.feasible,
        "any feasible state between start-up and the equilibrium": between & loop.feasible,
        "within 1% of range of start-up": Polyhedron.box(*ends) & loop.feasible,
    }
    for description, start in starts.items():
        if (tube := loop.tube(start)) and not _fault(tube.reach, tube.band, exact_mpc):
            certificate = _in_physical_units(description, start, tube, loop, exact_mpc)
            return Check(NAME, True, "certified", _describe(certificate, exact_mpc)), certificate
    return Check(NAME, None, "certified", f"no proof was found; {_SIMULATED}"), None


def check_tightening(certificate: LoopCertificate | None, exact_mpc: ExactMpc) -> list[Check]:
    """With `mpc.tighten`, the certified margin must be zero."""
    if not exact_mpc.spec.mpc.tighten:
        return []
    limited = [exact_mpc.converter.states.names[k] for k in limited_states(exact_mpc.problem)]
    if reason := unmeasured(exact_mpc.converter):
        detail = f"{reason}; leave room with mpc.backoff"
        return [Check(TIGHTENED, None, "certified", detail, applies=False)]
    if not limited:
        detail = "no state has a hard upper limit"
        return [Check(TIGHTENED, None, "certified", detail, applies=False)]
    if certificate is None or more_backoff(certificate, exact_mpc) is not None:
        detail = "no zero margin was proved; try a larger mpc.backoff"
        return [Check(TIGHTENED, False, "certified", detail, cause=Cause.LINEAR_LOOP)]
    detail = (
        f"from {certificate.start}, the margin of {', '.join(limited)} is zero; "
        f"{model_scope(exact_mpc.converter)}"
    )
    return [Check(TIGHTENED, True, "certified", detail)]


def more_backoff(
    certificate: LoopCertificate | None, exact_mpc: ExactMpc
) -> dict[str, float] | None:
    """The `mpc.backoff` that should bring the margin to zero. None if there is none to remove."""
    limited, states = limited_states(exact_mpc.problem), exact_mpc.converter.states
    if certificate is None or not certificate.margin[limited].any():
        return None
    backoff = np.zeros(len(states))
    for limit in exact_mpc.problem.limits:
        if limit.side > 0:
            backoff[limit.state] = (1 - limit.level) * states.half_range[limit.state]
    backoff[limited] += 2 * certificate.margin[limited]
    return states.named([float(f"{x:.3g}") for x in backoff])


def limited_states(problem: MpcProblem) -> list[int]:
    """The states with a hard upper limit."""
    return [limit.state for limit in problem.limits if limit.side > 0 and not limit.soft]


def _fault(reach: np.ndarray, band: np.ndarray, exact_mpc: ExactMpc) -> str:
    """What is unacceptable about scaled extremes and a final band, if anything."""
    converter, acceptance = exact_mpc.converter, exact_mpc.spec.acceptance
    states = converter.states
    for state in limited_states(exact_mpc.problem):
        if not (excess := reach[1, state] - 1) <= 2 * acceptance.margin:
            amount = format_bound(excess * states.half_range[state], states.units[state])
            return f"{states.names[state]} passes its limit by {amount} (acceptance.margin)"
    for k, (rest, scale) in _settling(converter).items():
        error = np.abs(states.physical(band[:, : len(states)])[:, k] - rest).max()
        if not error <= acceptance.band * scale:
            amount = format_bound(error, states.units[k])
            return f"{states.names[k]} ends up to {amount} off (acceptance.band)"
    return ""


def _settling(converter: Converter) -> dict[int, tuple[float, float]]:
    """The states that must settle: where, and what their errors are shares of."""
    if converter.matrices is None or converter.regulation.is_one_state:
        return {converter.output: (converter.reference, converter.output_scale)}
    return dict(enumerate(zip(converter.dynamics.state, converter.states.half_range, strict=True)))


def _counterexample(law: IntegerLaw, exact_mpc: ExactMpc, start: np.ndarray) -> str:
    problem, parameters = exact_mpc.problem, exact_mpc.teacher.parameters
    path = [start]
    for k in range(1, exact_mpc.converter.settling_samples(problem.loop_rate) + 1):
        if k % _STRETCH == 0 and np.ptp(path[-_STRETCH // 2 :], axis=0).max() < _STILL:
            break
        codes = law.inputs.codes(parameters.physical(path[-1][None]))
        u = problem.inputs.scaled(law.outputs.physical(law(codes)))
        path.append(np.clip(problem.dynamics @ homogeneous(np.append(u, path[-1])), -1e6, 1e6))
    visited, last = np.array(path[1:]), np.array(path[-len(path) // 10 :])
    reach, band = (np.array([x.min(axis=0), x.max(axis=0)]) for x in (visited, last))
    return _fault(reach, band, exact_mpc)


def _in_physical_units(
    description: str, start: Polyhedron, tube: Tube, loop: Loop, exact_mpc: ExactMpc
) -> LoopCertificate:
    states, parameters = exact_mpc.converter.states, exact_mpc.teacher.parameters
    n, moving = len(states), parameters.only(*(parameters.names[k] for k in loop.moving))
    lower, upper = np.maximum(tube.reach[:, :n] * [[-1], [1]] - 1, 0) * states.half_range
    time = tube.steps * exact_mpc.converter.timing.period
    faces = moving.unscale(start.reduced().rows)
    band = states.physical(tube.band[:, :n])
    return LoopCertificate(description, faces, upper, lower, band, time)


def _describe(certificate: LoopCertificate, exact_mpc: ExactMpc) -> str:
    states = exact_mpc.converter.states
    margins = [
        f"{states.names[s]} {format_bound(certificate.margin[s], states.units[s])}"
        for s in limited_states(exact_mpc.problem)
    ]
    bands = ", ".join(
        f"{states.names[k]} stays in "
        f"{format_bound(certificate.band[0, k], states.units[k], 5, lower=True)} to "
        f"{format_bound(certificate.band[1, k], states.units[k], 5)}"
        for k in _settling(exact_mpc.converter)
    )
    limits = f"hard upper limits hold to within {', '.join(margins)} for all time; " * bool(margins)
    others = "; it says nothing of the further constraints" * bool(exact_mpc.converter.constraints)
    return (
        f"for the law alone, from {certificate.start}, {limits}{bands} after "
        f"{format_bound(certificate.time, 's')}{others}; {model_scope(exact_mpc.converter)}"
    )
