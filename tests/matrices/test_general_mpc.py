"""Any linear MPC, against the same problem stated plainly in cvxpy, and against known inputs."""

import json
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import block_diag, expm, solve_discrete_are

from compress.design import Design
from conf.checks import failures
from conf.loading import load_spec
from data_gen.checks import check_exact_mpc
from data_gen.exact_mpc import solve_exact_mpc
from evaluate.proofs.static_law import worst_error
from evaluate.proofs.worst_error import errors_at
from firmware.posing import pose

ROOT = Path(__file__).parents[2]


def random_problem(seed):
    """Two states, and as many outputs as inputs. The features go round with the seed."""
    rng, m = np.random.default_rng(seed), 1 + seed % 2
    outputs, inputs = [f"y{k + 1}" for k in range(m)], [f"u{k + 1}" for k in range(m)]
    circuit = {
        "a": rng.uniform(-0.3, 0.3, (2, 2)) + np.array([[-0.8, 0.6], [-0.6, -0.5]]),
        "b": rng.uniform(-0.3, 0.3, (2, m)) + np.eye(2, m),
        "c": rng.uniform(-0.3, 0.3, (m, 2)) + np.eye(m, 2),
        "d": rng.uniform(0, 0.2, (m, m)) * (seed % 3 == 0),
    }
    limits, constraints = {"x1": [-3, 4], "x2": [-4, 3], "u": [-2, 2.5]}, []
    mpc = {"horizon": 3 - m, "state_weights": rng.uniform(0.5, 2, 2), "input_weight": 0.3}
    gain = circuit["d"] - circuit["c"] @ np.linalg.solve(circuit["a"], circuit["b"])
    spec = {"reference": dict(zip(outputs, gain @ rng.uniform(-0.15, 0.15, m), strict=True))}
    if seed % 5 < 2:
        circuit["e"], limits["w1"] = rng.uniform(-0.5, 0.5, (2, 1)), [-0.5, 0.3]
    if seed % 5 in (1, 2):
        spec["tracking"] = {"reference": {"y1": [-0.5, 0.5]}}
    if seed % 5 > 2:
        mpc |= {"rate_weight": rng.uniform(0.2, 1), "input_weight": 0.1 * (seed % 2)}
    mpc |= [{}, {"terminal_weight": [3, 2]}, {"terminal": "none", "horizon": 4 - m}][seed // 2 % 3]
    mpc |= {"output_weights": 1.5} if seed % 7 < 3 else {}
    factors = rng.uniform(0.5, 1, 3).tolist()
    terms = [{"x1": factors[0], "x2": -factors[1]}, {"y1": 1, "u1": factors[2]}][seed // 3 % 2]
    soft = {"soft": True, "weight": 4.0} if seed % 4 == 3 else {}
    constraints.append({"terms": terms, "max": 1.8} | soft)
    if seed % 4 < 2:
        constraints.append({"norm": inputs if m == 2 else ["x1", "x2"], "max": 2.4, "sides": 5})
    settings = {"circuit": circuit, "limits": limits, "constraints": constraints, "mpc": mpc}
    return spec | settings | {"name": "random", "topology": "state_space", "sample_rate": 2}


def plainly(spec):
    """A function from the parameters by name to the first input, or None if there is none."""
    circuit, mpc, steps = spec["circuit"], spec["mpc"], spec["mpc"]["horizon"]
    c, d, m = circuit["c"], circuit["d"], len(circuit["c"])
    flow = np.hstack([circuit["a"], circuit["b"], circuit.get("e", np.zeros((2, 1)))])
    held = expm(np.pad(flow, ((0, m + 1), (0, 0))) / spec["sample_rate"])[:2]
    a, b, e = np.split(held, [2, 2 + m], axis=1)
    weights = block_diag(np.diag(mpc["state_weights"]), mpc["input_weight"] * np.eye(m))
    weights += mpc.get("output_weights", 0) * np.hstack([c, d]).T @ np.hstack([c, d])
    rate = mpc.get("rate_weight", 0) * np.eye(m)
    last_weights = solve_discrete_are(
        block_diag(a, 0 * rate),
        np.vstack([b, np.eye(m)]),
        block_diag(weights[:2, :2], rate),
        weights[2:, 2:] + rate,
        s=np.vstack([weights[:2, 2:], -rate]),
    )
    if "terminal" in mpc or "terminal_weight" in mpc:
        last_weights = block_diag(np.diag(mpc.get("terminal_weight", [0, 0])), 0 * rate)

    start, last, w, rest = cp.Parameter(2), cp.Parameter(m), cp.Parameter(1), cp.Parameter(2 + m)
    x, u = cp.Variable((steps + 1, 2)), cp.Variable((steps, m))

    def squared(vector, matrix):
        values, vectors = np.linalg.eigh(matrix)
        return cp.sum_squares((vectors * np.sqrt(values.clip(0))).T @ vector)

    def signal(name, k):
        return {"x": x[k], "u": u[k % steps], "y": c @ x[k] + d @ u[k % steps]}[name[0]][
            int(name[1]) - 1
        ]

    cost = squared(cp.hstack([x[-1], u[-1]]) - rest, last_weights)
    rules = [x[0] == start, u >= -2, u <= 2.5]
    for k in range(steps):
        cost += squared(cp.hstack([x[k], u[k]]) - rest, weights)
        cost += squared(u[k] - (u[k - 1] if k else last), rate)
        rules += [x[k + 1] == a @ x[k] + b @ u[k] + e @ w, x[k + 1] >= [-3, -4], x[k + 1] <= [4, 3]]
    for each in spec["constraints"]:
        names, slack = each.get("terms") or each["norm"], cp.Variable() if "soft" in each else 0
        cost += each.get("weight", 0) * slack**2
        for k in range(steps) if "u1" in names else range(1, steps + 1):
            if "terms" in each:
                rules.append(
                    sum(f * signal(name, k) for name, f in names.items()) <= each["max"] + slack
                )
            for angle in np.radians(np.arange(36, 360, 72)) if "norm" in each else ():
                along = np.cos(angle) * signal(names[0], k) + np.sin(angle) * signal(names[1], k)
                rules.append(along <= each["max"] * np.cos(np.radians(36)))
    problem = cp.Problem(cp.Minimize(cost), rules)

    def solve(given):
        start.value, w.value = [given["x1"], given["x2"]], [given.get("w1", 0)]
        last.value = [given.get(f"last_u{k + 1}", 0) for k in range(m)]
        wanted = [given.get(f"reference_{y}", r) for y, r in spec["reference"].items()]
        steady = np.block([[a - np.eye(2), b], [c, d]])
        rest.value = np.linalg.solve(steady, np.append(-e @ w.value, wanted))
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
        return u.value[0] if problem.status == cp.OPTIMAL else None

    return solve


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_a_random_problem_is_the_one_that_was_stated_and_its_bound_holds(seed):
    spec, rng = random_problem(seed), np.random.default_rng(seed)
    few = {"samples.train": 100, "samples.test": 2_000, "scenarios": {}, "form": "min_max"}
    exact_mpc, solve = solve_exact_mpc(*pose(load_spec(spec, few))), plainly(spec)
    parameters, inputs = exact_mpc.teacher.parameters, exact_mpc.teacher.inputs
    points = np.vstack([exact_mpc.test.points[:8], rng.uniform(-1, 1, (8, len(parameters)))])
    for point, feasible in zip(points, exact_mpc.teacher(points)[1], strict=True):
        expected = solve(parameters.named(parameters.physical(point)))
        assert feasible == (expected is not None)
        if feasible:
            assert inputs.physical(exact_mpc.law(point[None]))[0] == pytest.approx(
                expected, abs=2e-5
            )
    assert not failures(check_exact_mpc(exact_mpc))

    law = Design.of(exact_mpc, None).law
    codes = law.inputs.codes(
        parameters.physical(np.vstack([exact_mpc.test.points, exact_mpc.train.points]))
    )
    error = worst_error(law, exact_mpc)
    assert error.method == "exact"
    assert 0 < np.nanmax(errors_at(law, exact_mpc, codes)) <= error.bound < 0.05


@pytest.mark.parametrize(
    ("name", "point", "expected"),
    [
        ("polytope", [0.5, 1, 0, 0], [-1]),
        ("two_outputs", [0, 0, 0.63, 0.79, 0, 0], [1, 0.780602]),
        ("two_outputs", [-0.15, -0.05, 0.22, -0.28, -0.13, -0.41], [-0.302161, -0.330107]),
    ],
)
def test_a_published_problem_gives_its_known_input(name, point, expected):
    teacher = pose(load_spec(ROOT / f"examples/published/{name}.yaml", {"scenarios": {}}))[1]
    inputs, feasible = teacher(teacher.parameters.scaled(np.array([point])))
    assert feasible.all()
    assert teacher.inputs.physical(inputs)[0] == pytest.approx(expected, abs=1e-6)


def test_the_problems_beside_the_checkout_give_their_inputs_to_six_decimals(outside_data):
    file = outside_data("../problems/expected.json")
    for name, known in json.loads(file.read_text()).items():
        teacher = pose(load_spec(file.with_name(f"{name}.yaml"), {"scenarios": {}}))[1]
        inputs, feasible = teacher(teacher.parameters.scaled(np.array(known["points"])))
        assert (list(teacher.parameters.names), feasible.all()) == (known["parameters"], True)
        np.testing.assert_allclose(teacher.inputs.physical(inputs), known["u"], rtol=0, atol=6e-7)


@pytest.mark.parametrize("seed", [1, 4, 8])
def test_a_terminal_set_keeps_the_constraints_for_ever(seed):
    spec = random_problem(seed)
    spec["mpc"] = {k: x for k, x in spec["mpc"].items() if k != "terminal"} | {
        "terminal": "lqr_set"
    }
    exact_mpc = solve_exact_mpc(*pose(load_spec(spec, {"samples.train": 100, "samples.test": 100})))
    assert not failures(check_exact_mpc(exact_mpc))
    problem = exact_mpc.problem
    corners = np.column_stack([problem.lqr_set.vertices, np.ones(len(problem.lqr_set.vertices))]).T
    for each in problem.conditions:
        assert (each.rows @ np.vstack([problem.lqr_law @ corners, corners])).max() < 1e-7
