"""The MPC problem written plainly in cvxpy, as a check on the condensed QP and on DAQP."""

import warnings
from functools import singledispatch

import cvxpy as cp
import numpy as np
from scipy.linalg import block_diag, solve_discrete_are

from data_gen.kinds.preview_problem import PreviewProblem
from data_gen.mpc import MpcProblem


@singledispatch
def solve_reference(problem: MpcProblem, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first input at each scaled point, scaled too, and whether Clarabel found an optimum."""
    model, parameters, inputs = problem.model, problem.parameters, problem.inputs
    n, size, steps, w = problem.order, len(model.state), problem.horizon, problem.weights
    rate, terminal = (getattr(problem, key, None) for key in ("rate_weight", "terminal_weight"))
    p = _riccati(problem, rate) if terminal is None else terminal
    half_range = parameters.half_range[:size]

    start = cp.Parameter(len(parameters))
    x = cp.Variable((steps + 1, size))  # the states and constants, scaled
    u = cp.Variable((steps, len(inputs)), bounds=[-1, 1])
    slack = cp.Variable(n)
    dx = x @ np.diag(half_range) + np.tile(parameters.centre[:size] - model.state, (steps + 1, 1))
    du = u @ np.diag(inputs.half_range) + np.tile(inputs.centre - model.input, (steps, 1))

    errors = cp.hstack([dx[:, :n], cp.vstack([du, np.zeros((1, len(inputs)))])])
    if size > n:
        errors -= dx[:, n:] @ problem.rest.T
    final = cp.hstack([errors[-1, :n], errors[-2, n:]])[: len(p)]
    cost = cp.sum_squares(errors[:-1] @ _root(w)) + cp.sum_squares(final @ _root(p))
    cost += cp.sum_squares(cp.multiply(np.sqrt(problem.limit_prices) * half_range[:n], slack))
    before = cp.vstack([start[None, size:], u]) if size < len(parameters) else u
    if rate is not None or problem.slew is not None:
        changes = cp.diff(before, axis=0) @ np.diag(inputs.half_range)
        cost += 0 if rate is None else cp.sum_squares(changes @ _root(rate))

    mismatch = dx[1:] - dx[:-1] @ model.a.T - du @ model.b.T
    constraints = [x[0] == start[:size], mismatch @ np.diag(1 / half_range) == 0]
    for limit in problem.limits:
        level = limit.level + limit.soft * slack[limit.state]
        constraints.append(limit.side * x[1:, limit.state] <= level)
        if (aid := problem.aid[limit.state]).any():
            constraints.append(
                limit.side * (x[1, limit.state] - aid @ u[0]) + sum(abs(aid)) <= level
            )
    moves = problem.move_of_step
    constraints += [u[k] == u[k - 1] for k in range(1, steps) if moves[k] == moves[k - 1]]
    if problem.slew is not None:
        constraints.append(cp.abs(changes) <= problem.slew)
    for each in problem.conditions:
        seen = cp.hstack([u, x[:-1] if each.has_inputs else x[1:]])
        passed = cp.Variable() if each.soft else 0
        faces = seen @ each.rows[:, : seen.shape[1]].T + np.tile(each.rows[:, -1], (steps, 1))
        constraints.append(faces <= passed)
        cost += problem.price(each) * each.size**2 * passed**2
    if problem.terminal_set:
        last = x[-1] if size == len(parameters) else cp.hstack([x[-1], u[-1]])
        constraints.append(problem.lqr_set.a @ last <= problem.lqr_set.b)

    curvature = w[n:, n:] + model.b[:n].T @ p[:n, :n] @ model.b[:n] + (0 if rate is None else rate)
    typical = inputs.half_range**2 @ np.diag(curvature)
    return solve_each(cp.Problem(cp.Minimize(cost / typical), constraints), start, u, points)


def _riccati(problem: MpcProblem, rate: np.ndarray | None) -> np.ndarray:
    """The cost of the rest of time: on x, or with a `rate` weight on x and the last input."""
    n, w = problem.order, problem.weights
    a, b, q, r, cross = (
        problem.model.a[:n, :n],
        problem.model.b[:n],
        w[:n, :n],
        w[n:, n:],
        w[:n, n:],
    )
    if rate is not None:
        a, b = block_diag(a, 0 * rate), np.vstack([b, np.eye(len(rate))])
        q, r, cross = block_diag(q, rate), r + rate, np.vstack([cross, -rate])
    return np.asarray(solve_discrete_are(a, b, q, r, s=cross))


def solve_each(
    program: cp.Problem, start: cp.Parameter, u: cp.Variable, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The first row of `u` with `start` at each point, and whether it is an optimum."""
    first, solved = np.zeros((len(points), u.shape[1])), np.zeros(len(points), bool)
    for k, point in enumerate(points):
        start.value = point
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # seen in the status
            try:
                program.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
            except cp.SolverError:
                continue
        if program.status == cp.OPTIMAL and u.value is not None:
            first[k], solved[k] = np.asarray(u.value)[0], True
    return first, solved


def _root(weights: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(weights)
    return vectors * np.sqrt(np.maximum(values, 0))


@solve_reference.register
def solve_preview_reference(
    problem: PreviewProblem, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`solve_reference` for the velocity form."""
    model, parameters, inputs, n = problem.model, problem.parameters, problem.inputs, problem.order
    start, u = cp.Parameter(len(parameters)), cp.Variable((problem.steps, len(inputs)))
    given = parameters.centre + cp.multiply(parameters.half_range, start)
    x, last, cost, constraints = given[: len(model.state)], given[len(model.state) :], 0, []
    for k, weights in enumerate(problem.stage_weights):
        duty = inputs.centre + cp.multiply(inputs.half_range, u[k])
        following = model.state + model.a @ (x - model.state) + model.b @ (duty - model.input)
        reference = given[problem.references[min(k, len(problem.references) - 1)]]
        errors = cp.hstack([(following - x)[:n], (following[problem.output] - reference)[None]])
        cost += cp.sum_squares(errors @ _root(weights))
        cost += cp.sum_squares(problem.imbalance @ following[:n])
        cost += cp.sum_squares(cp.multiply(np.sqrt(problem.change_weights[n:]), duty - last))
        if k < problem.horizon:
            scaled = (following[:n] - parameters.centre[:n]) / parameters.half_range[:n]
            constraints.append(cp.abs(u[k]) <= 1)
            constraints += [each.side * scaled[each.state] <= each.level for each in problem.limits]
            constraints += [cp.abs(duty - last) <= problem.slew] if problem.slew else []
        x, last = following, duty
    return solve_each(cp.Problem(cp.Minimize(cost), constraints), start, u, points)
