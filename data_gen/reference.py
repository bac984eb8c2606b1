"""The MPC problem written plainly in cvxpy, as a check on the condensed QP and on DAQP."""

import warnings

import cvxpy as cp
import numpy as np
from scipy.linalg import solve_discrete_are

from data_gen.mpc import MpcProblem


def solve_reference(problem: MpcProblem, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first input at each scaled state, scaled too, and whether Clarabel found an optimum."""
    model, states, inputs, steps = problem.model, problem.states, problem.inputs, problem.horizon
    q, r = problem.state_weights, problem.input_weights
    p = solve_discrete_are(model.a, model.b, q, r)

    start = cp.Parameter(len(states))
    x = cp.Variable((steps + 1, len(states)), bounds=[-1, 1])
    u = cp.Variable((steps, len(inputs)), bounds=[-1, 1])
    dx = x @ np.diag(states.half_range) + np.tile(states.centre - model.state, (steps + 1, 1))
    du = u @ np.diag(inputs.half_range) + np.tile(inputs.centre - model.input, (steps, 1))

    cost = sum(cp.sum_squares(d @ _root(w)) for d, w in ((dx[:-1], q), (du, r), (dx[-1], p)))
    mismatch = dx[1:] - dx[:-1] @ model.a.T - du @ model.b.T
    constraints = [x[0] == start, mismatch @ np.diag(1 / states.half_range) == 0]
    if problem.terminal_set:
        constraints.append(problem.lqr_set.a @ x[-1] <= problem.lqr_set.b)

    typical = inputs.half_range**2 @ np.diag(r + model.b.T @ p @ model.b)
    program = cp.Problem(cp.Minimize(cost / typical), constraints)
    first, solved = np.zeros((len(points), len(inputs))), np.zeros(len(points), bool)
    for k, point in enumerate(points):
        start.value = point
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # seen in the status
            try:
                program.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
            except cp.SolverError:
                continue
        if program.status == cp.OPTIMAL and u.value is not None:
            first[k], solved[k] = u.value[0], True
    return first, solved


def _root(weights: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(weights)
    return vectors * np.sqrt(np.maximum(values, 0))
