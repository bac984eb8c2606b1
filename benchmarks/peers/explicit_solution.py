"""The explicit solution of an MPC, beside PPOPT's."""

import io
from contextlib import redirect_stdout
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from gurobipy import GurobiError
from ppopt.mp_solvers.solve_mpqp import mpqp_algorithm, solve_mpqp
from ppopt.mpqp_program import MPQP_Program
from ppopt.solution import Solution
from ppopt.solver import Solver

from benchmarks.peers.findings import Comparison, DisagreementError, Findings, figure
from benchmarks.peers.problems import BUCK, LONG_HORIZON, TRACKING, exact_mpc_of
from benchmarks.peers.timing import OutOfTime, best_time, cut_off, timed
from data_gen.geometry.polyhedron import homogeneous
from data_gen.pwa import PwaLaw
from data_gen.solvers.explicit import solve_explicit
from data_gen.solvers.qp import ParametricQp

_SAME, _SAMPLES, _PATIENCE, _QUICK = 1e-6, 2_000, 600, 5

METHOD = f"""
Both sides get the same QP, in least-distance form. Our time runs from the QP to the law and its
feasible set. PPOPT's time leaves out the building and presolving of its program, which is listed
apart. Each of its options is varied in turn, and the fastest that gives the same law is kept: the
five serial algorithms, GLPK or Gurobi for LPs, DAQP, quadprog or Gurobi for QPs, and the presolve.
Its parallel algorithms gain nothing on one core. The laws are the same if they differ by under
{figure(_SAME)} of the input's range at the centre of each of our regions and at {_SAMPLES:,}
sampled states.
"""


@dataclass(frozen=True)
class Options:
    algorithm: str = "geometric"
    lp: str = "glpk"
    qp: str = "daqp"
    presolve: bool = True

    def __str__(self) -> str:
        return f"{self.algorithm}, {self.lp}, {self.qp}, {'' if self.presolve else 'no '}presolve"


_ALTERNATIVES = (
    {"presolve": False},
    {"qp": "quadprog"},
    {"qp": "gurobi"},
    {"lp": "gurobi"},
    *(
        {"algorithm": name}
        for name in ("graph", "graph_exp", "combinatorial_graph", "combinatorial")
    ),
)


@dataclass(frozen=True)
class _Trial:
    options: Options
    building: float
    solving: float
    regions: int
    gap: float


def measure() -> Findings:
    rows, details = [], []
    for problem in (BUCK, LONG_HORIZON, TRACKING):
        exact_mpc = exact_mpc_of(problem)
        qp, start = exact_mpc.problem.qp, exact_mpc.problem.equilibrium[0]
        solve = partial(solve_explicit, qp, start, max_regions=exact_mpc.spec.mpc.max_regions)
        law = solve()
        centres = [region.ball[0] for region in law.regions]
        peer = _fastest(qp, law, np.vstack([centres, exact_mpc.test.points[:_SAMPLES]]))
        work = f"Explicit solution, {len(law.regions)} regions in {len(start)} parameters"
        rows.append(Comparison(work, "PPOPT", best_time(solve), peer.solving))
        details.append(
            {
                "Problem": problem,
                "Unknowns, constraints": "{1}, {0}".format(*qp.normals.shape),
                "PPOPT's fastest": str(peer.options),
                "Its regions": str(peer.regions),
                "Largest difference": figure(peer.gap),
                "Its building time": figure(peer.building, "s"),
            }
        )
    return Findings("Explicit solution", METHOD, rows, details)


def _fastest(qp: ParametricQp, law: PwaLaw, points: np.ndarray) -> _Trial:
    best = None
    for change in ({}, *_ALTERNATIVES):
        options = replace(best.options if best else Options(), **change)
        trial = attempt(qp, law, points, options, 1.1 * best.solving if best else _PATIENCE)
        outcome = figure(trial.solving, "s") if trial else "cut off, or failed"
        print(f"  PPOPT with {options}: {outcome}", flush=True)
        if trial and trial.gap < _SAME and (best is None or trial.solving < best.solving):
            best = trial
    if best is None:
        raise DisagreementError("PPOPT did not find our law with any of its options")
    return best


def attempt(
    qp: ParametricQp, law: PwaLaw, points: np.ndarray, options: Options, seconds: float
) -> _Trial | None:
    try:
        with redirect_stdout(io.StringIO()):
            building, program = timed(partial(_program, qp, options))
            solve = partial(solve_mpqp, program, mpqp_algorithm[options.algorithm])
            with cut_off(seconds + 0.5):
                solving, solution = timed(solve)
            if solving < _QUICK:
                solving = min(solving, best_time(solve))
    except (OutOfTime, GurobiError):  # the licence that comes with gurobipy limits the size
        return None
    return _Trial(options, building, solving, len(solution), _gap(solution, qp, law, points))


def _program(qp: ParametricQp, options: Options) -> MPQP_Program:
    size = qp.normals.shape[1]
    return MPQP_Program(
        A=qp.normals.copy(),
        b=qp.bounds[:, -1:].copy(),
        F=qp.bounds[:, :-1].copy(),
        Q=np.eye(size),
        c=np.zeros((size, 1)),
        H=np.zeros((size, qp.domain.dimension)),
        A_t=qp.domain.a.copy(),
        b_t=qp.domain.b[:, None].copy(),
        solver=Solver({"lp": options.lp, "qp": options.qp}),
        post_process=options.presolve,
    )


def _gap(solution: Solution, qp: ParametricQp, law: PwaLaw, points: np.ndarray) -> float:
    """As a share of the input's range. Each point takes the region that it lies deepest in."""
    if not (regions := solution.critical_regions):
        return np.inf
    excess = np.array([(points @ region.E.T - region.f.T).max(axis=1) for region in regions])
    gains = np.array([qp.free_output + qp.output @ np.hstack([r.A, r.b]) for r in regions])
    inputs = np.einsum("pij,pj->pi", gains[excess.argmin(axis=0)], homogeneous(points))
    covered = (excess.min(axis=0) < _SAME).all()
    return float(np.abs(inputs - law(points)).max() / 2) if covered else np.inf
