"""The time of one evaluation on this machine, beside DAQP solving the MPC online."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.peers.compiled import FLAGS, Compiled, exported_law, online_solvers
from benchmarks.peers.findings import Comparison, DisagreementError, Findings, figure
from benchmarks.peers.problems import BUCK, LONG_HORIZON, design_of, exact_mpc_of
from benchmarks.peers.timing import best_time
from compress.integer_law import IntegerLaw
from data_gen.exact_mpc import ExactMpc
from data_gen.sampling import sample_uniformly
from evaluate.proofs.static_law import worst_error

_TRANSIENT, _SAME = 30, 1e-3
_CALLS = 100_000
"""So many calls that the processor cannot learn their branches by heart."""

METHOD = f"""
A C loop calls either our exported law or DAQP, with ADC codes in and a duty code out. Both are
compiled with `{FLAGS}`. DAQP gets the QP already factorised, with implied constraints removed and
opposite ones paired, and is skipped when no constraint is violated. It runs in single or double
precision, from a cold or a warm start, whichever is fastest with every duty within {_SAME} of the
optimum. Our law is an approximation, and its certified error is listed. The {_CALLS:,} states are
either drawn uniformly from the feasible set, or follow the MPC's closed loop on the linear model
for {_TRANSIENT} samples from each such draw, which favours a warm start. Times are means over the
states. They say nothing of a microcontroller, or of the slowest call.
"""


def measure() -> Findings:
    rows, details = [], []
    with TemporaryDirectory() as folder:
        for problem in (BUCK, LONG_HORIZON):
            exact_mpc, law = exact_mpc_of(problem), design_of(problem).law
            exported = exported_law(exact_mpc, law, Path(folder))
            solvers = online_solvers(exact_mpc, law, Path(folder))
            for states, steps in ("uniform states", 1), ("transients", _TRANSIENT):
                codes, optimal = _visited(exact_mpc, law, steps)
                if not np.array_equal(exported(codes), law(codes)[:, 0]):
                    raise DisagreementError("the compiled law differs from its reference")
                theirs, setting, gap = _fastest(solvers, law, codes, optimal)
                work = f"Host time per call, {problem}, {states}"
                rows.append(Comparison(work, "DAQP", _per_call(exported, codes), theirs))
                details.append(
                    {
                        "Problem": problem,
                        "States": states,
                        "DAQP's fastest": setting,
                        "Its error, sampled": figure(gap),
                        "Our error, certified": figure(worst_error(law, exact_mpc).bound),
                    }
                )
    return Findings("Host time", METHOD, rows, details)


def _visited(exact_mpc: ExactMpc, law: IntegerLaw, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The feasible codes along closed-loop runs of `steps` samples, and their optimal duties."""
    teacher, exact, rng = exact_mpc.teacher, exact_mpc.law, np.random.default_rng(0)
    assert exact is not None
    path = [sample_uniformly(teacher, exact_mpc.domain, -(-_CALLS // steps), rng).points]
    for _ in range(steps - 1):
        known = np.column_stack([exact(path[-1]), path[-1], np.ones(len(path[-1]))])
        path.append(known @ exact_mpc.problem.dynamics.T)
    states = teacher.parameters.physical(np.stack(path, axis=1).reshape(-1, len(law.inputs)))
    codes = law.inputs.codes(states[:_CALLS])
    points = teacher.parameters.scaled(law.inputs.physical(codes))
    feasible = exact.domain.excess(points) < 0
    optimal = teacher.inputs.physical(exact(points[feasible]))
    return codes[feasible].astype(np.int32), optimal[:, 0]


def _fastest(
    solvers: dict[str, Compiled], law: IntegerLaw, codes: np.ndarray, optimal: np.ndarray
) -> tuple[float, str, float]:
    """The time per call, the setting and the largest error."""
    trials = []
    for setting, solver in solvers.items():
        gap = np.abs(law.outputs.physical(solver(codes)) - optimal).max()
        print(f"  DAQP, {setting}: error {figure(gap)}", flush=True)
        if gap < _SAME:
            trials.append((_per_call(solver, codes), setting, gap))
    if not trials:
        raise DisagreementError("DAQP does not give the optimal duty")
    return min(trials)


def _per_call(compiled: Compiled, codes: np.ndarray) -> float:
    return best_time(partial(compiled, codes), seconds=1) / len(codes)
