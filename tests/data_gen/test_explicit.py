from dataclasses import replace

import numpy as np
import pytest

from conf.checks import failures
from conf.errors import InputError, SolverError
from conf.loading import load_spec
from data_gen.checks import check_exact_mpc
from data_gen.geometry.polyhedron import Polyhedron
from data_gen.invariant import escape
from data_gen.sampling import sample_uniformly
from data_gen.solvers import explicit
from data_gen.solvers.explicit import solve_explicit
from data_gen.solvers.partition import measure_partition
from data_gen.solvers.qp import ParametricQp, QpSolver
from data_gen.solvers.regions import Regions
from data_gen.solvers.walls import Walls
from data_gen.teacher import MpcTeacher
from firmware.posing import pose
from plant.models.linear import LinearModel


def solve(qp, start):
    return solve_explicit(qp, start, max_regions=5000)


def assert_solves(law, qp):
    points = np.random.default_rng(0).uniform(-1, 1, (500, qp.domain.dimension))
    inputs, feasible = QpSolver(qp).outputs(points)
    np.testing.assert_array_equal(law.domain.excess(points) <= 0, feasible)
    np.testing.assert_allclose(law(points)[feasible], inputs[feasible].clip(-1, 1), atol=1e-8)
    assert measure_partition(law).is_tiling


@pytest.fixture(scope="module")
def published(exact_mpc):
    a = np.array([[0.971356387900839, -0.009766890567613], [1.731870774203751, 0.970462385352837]])
    b = np.array([[0.148778899882612], [0.180827260808426]])
    current, duty = np.linalg.solve(np.column_stack([a[:, 0] - [1, 0], b]), 5 * ([0, 1] - a[:, 1]))
    problem = replace(
        exact_mpc.problem, model=LinearModel(a, b, np.array([current, 5]), np.array([duty]), True)
    )
    return solve(problem.qp, problem.equilibrium[0])


def test_the_published_problem_has_70_regions(published):
    assert len(published.regions) == 70


def test_the_published_problem_matches_mpt3(published, exact_mpc, outside_data):
    samples = np.loadtxt(outside_data("buck_stm32_mpt3_samples.csv"), delimiter=",", skiprows=1)
    duty = exact_mpc.problem.inputs.physical(
        published(exact_mpc.problem.parameters.scaled(samples[:, :2]))
    )
    np.testing.assert_allclose(duty[:, 0], samples[:, 2], rtol=0, atol=1e-9)


def test_the_preset_has_69_regions_and_passes_its_cross_checks(exact_mpc):
    assert len(exact_mpc.law.regions) == 69
    assert exact_mpc.law.domain.volume / 4 == pytest.approx(0.9478, abs=5e-5)
    assert [check.passed for check in check_exact_mpc(exact_mpc)] == [True] * 4
    assert_solves(exact_mpc.law, exact_mpc.problem.qp)


def test_the_long_horizon_variant_has_189_regions(exact_mpc):
    problem = replace(exact_mpc.problem, weights=np.diag([1.0, 1, 100]), horizon=100)
    assert len(solve(problem.qp, problem.equilibrium[0]).regions) == 189


TWO_PHASE_PREVIEW = {
    "topology": "multiphase_buck",
    "circuit.inductance": "54 uH",
    "circuit.inductor_resistance": "50 mohm",
    "limits.i_l": 2,
    "preview.state_weights": [0.04, 0.04, 0],
    "preview.input_weight": 0.25,
}


@pytest.mark.parametrize(
    ("preset", "overrides"),
    [("buck_stm32", {}), ("buck_stm32_tracking", {}), ("buck_piccolo", TWO_PHASE_PREVIEW)],
)
def test_the_search_alone_finds_the_law_that_pivots_do(preset, overrides, monkeypatch):
    problem = pose(load_spec(preset, overrides))[1].problem
    pivoted = solve(problem.qp, problem.equilibrium[0]).to_arrays()
    monkeypatch.setattr(explicit._Walk, "_pivot", lambda *_: False)
    for name, searched in solve(problem.qp, problem.equilibrium[0]).to_arrays().items():
        np.testing.assert_allclose(pivoted[name], searched, atol=1e-9)


def test_a_wrong_pivot_is_not_believed(exact_mpc, monkeypatch):
    rng = np.random.default_rng(0)
    monkeypatch.setattr(Regions, "plain", lambda self, *_: rng.choice(self.found))
    law = solve(exact_mpc.problem.qp, exact_mpc.problem.equilibrium[0])
    assert len(law.regions) == 69
    assert_solves(law, exact_mpc.problem.qp)


def test_a_wall_is_proved_only_by_a_non_negative_sum_of_constraints():
    """z <= x and -z <= 0.5 need x >= -0.5, whatever z <= 2 x + 0.7 says."""
    bounds = np.array([[1, 0], [0, 0.5], [2, 0.7]])
    normals, output = np.array([[1.0], [-1], [1]]), np.eye(1)
    walls = Walls(ParametricQp(normals, bounds, np.zeros((1, 2)), output, Polyhedron.cube(1)))
    assert not walls.prove(np.array([-1, -0.5 + 1e-9]), [0, 1], np.ones(2))
    assert not walls.prove(np.array([1, 0.5]), [0, 1], np.ones(2))
    assert not walls.prove(np.array([1, 0.7]), [0, 2], np.array([1, -1]))
    assert not walls.prove(np.array([-1, 0]), [0], np.ones(1))
    assert walls.prove(np.array([-1, -0.5]), [0, 1], np.ones(2))
    np.testing.assert_allclose(walls.feasible_set(1e-7).bounds, [[-0.5], [1]])


def test_repeated_and_implied_constraints_change_nothing(exact_mpc):
    qp = exact_mpc.problem.qp
    rows = np.hstack([qp.normals, qp.bounds])
    implied = rows[:12] + rows[6:18]  # each binds exactly where both of its parents do
    rows = np.vstack([rows, rows, implied])
    lengths = np.linalg.norm(rows[:, :-3], axis=1, keepdims=True)
    normals, bounds = np.hsplit(rows / lengths, [-3])
    degenerate = replace(qp, normals=np.ascontiguousarray(normals), bounds=bounds)
    law = solve(degenerate, exact_mpc.problem.equilibrium[0])
    assert_solves(law, degenerate)
    np.testing.assert_allclose(law(exact_mpc.test.points), exact_mpc.test.targets, atol=1e-9)


def test_more_constraints_than_unknowns_binding_over_a_whole_region():
    """The nearest point of a four-sided cone is often its apex, where all four faces bind."""
    faces = np.array([[1, 0, 1], [-1, 0, 1], [0, 1, 1], [0, -1, 1]])
    qp = ParametricQp.from_dense(
        hessian=np.eye(3),
        gradient=-np.eye(3, 4),
        constraints=np.hstack([faces, np.zeros((4, 4))]),
        output=np.eye(3, 7),
        domain=Polyhedron.cube(3),
    )
    assert_solves(solve(qp, np.zeros(3)), qp)


def test_a_limit_that_the_first_input_cannot_affect(exact_mpc):
    model = exact_mpc.problem.model
    problem = replace(exact_mpc.problem, model=replace(model, b=model.b * [[1], [0]]))
    assert len(problem.qp.domain.b) > 4
    assert_solves(solve(problem.qp, problem.equilibrium[0]), problem.qp)


def test_the_checks_reject_a_broken_solution(exact_mpc):
    law = exact_mpc.law
    small = int(np.argmin([region.volume for region in law.regions[:40]]))
    keep = np.arange(69) != small
    broken = {
        "gap": replace(law, regions=tuple(np.array(law.regions)[keep]), gains=law.gains[keep]),
        "overlap": replace(law, regions=(law.regions[0].grown(1e-4), *law.regions[1:])),
    }
    assert not any(measure_partition(each).is_tiling for each in broken.values())
    gains = law.gains.copy()
    gains[0, 0, -1] += 1e-5
    failed = failures(check_exact_mpc(replace(exact_mpc, law=replace(law, gains=gains))))
    assert [check.name for check in failed] == ["Explicit law agrees with DAQP"]
    assert escape(exact_mpc.problem.lqr_loop, Polyhedron.cube(2)) > 0.01


def test_the_cvxpy_check_rejects_a_wrongly_condensed_problem(exact_mpc):
    problem = replace(exact_mpc.problem)
    problem.__dict__["qp"] = replace(exact_mpc.problem, weights=np.diag([90, 1, 1.1])).qp
    assert "Teacher agrees with cvxpy" in [
        c.name for c in failures(check_exact_mpc(replace(exact_mpc, teacher=MpcTeacher(problem))))
    ]


def test_a_stored_law_must_cover_the_whole_feasible_set(exact_mpc):
    longer = replace(exact_mpc, teacher=MpcTeacher(replace(exact_mpc.problem, horizon=30)))
    assert "Regions tile the feasible set" in [
        check.name for check in failures(check_exact_mpc(longer))
    ]


def test_a_region_too_steep_to_resolve_is_refused_not_skipped(exact_mpc):
    model = exact_mpc.problem.model
    problem = replace(
        exact_mpc.problem,
        model=replace(model, b=model.b * [[1], [-1e-8]]),
        horizon=1,
        terminal_set=False,
    )
    with pytest.raises(SolverError, match="too thin or too steep"):
        solve(problem.qp, problem.equilibrium[0])


def test_the_region_budget_stops_the_walk(exact_mpc):
    with pytest.raises(SolverError, match="over 20 regions"):
        solve_explicit(exact_mpc.problem.qp, exact_mpc.problem.equilibrium[0], max_regions=20)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("mpc.state_weights", [0, 0], "mpc.state_weights: every weight is zero"),
        ("mpc.input_weight", 0, "mpc.input_weight: an input has no weight"),
        ("mpc.state_weights", [-1, 1], "mpc.state_weights: a negative weight"),
        ("mpc.state_weights", [1, 1, 1], "one weight for each of i_l, v_out"),
        ("mpc.state_weights", [[1, 2], [0, 1]], "symmetric 2 by 2"),
    ],
)
def test_bad_weights_are_refused(key, value, message):
    with pytest.raises(InputError, match=message):
        pose(load_spec("buck_stm32", {key: value}))


def test_a_horizon_too_short_for_start_up_is_told_the_shortest_that_works():
    with pytest.raises(InputError, match="cannot reach the terminal set from start-up") as refusal:
        pose(load_spec("buck_stm32", {"mpc.horizon": 3}))
    enough = int(refusal.value.remedy.split("=")[1].split(";")[0])
    assert pose(load_spec("buck_stm32", {"mpc.horizon": None}))[1].problem.horizon == enough
    with pytest.raises(InputError, match=f"mpc.horizon={enough};"):
        pose(load_spec("buck_stm32", {"mpc.horizon": enough - 1}))


def test_samples_are_uniform_and_reach_every_region(exact_mpc):
    assert set(exact_mpc.law.locate(exact_mpc.train.points)) == set(range(69))
    shares = (
        np.array([region.volume for region in exact_mpc.law.regions]) / exact_mpc.law.domain.volume
    )
    seen = np.bincount(exact_mpc.law.locate(exact_mpc.test.points), minlength=69) / len(
        exact_mpc.test
    )
    assert np.abs(seen - shares).max() < 0.05
    assert not {*map(tuple, exact_mpc.train.points)} & {*map(tuple, exact_mpc.test.points)}


def test_a_batch_of_labels_does_not_depend_on_earlier_ones(exact_mpc):
    for points, others in np.random.default_rng(0).uniform(-1, 1, (100, 2, 20, 2)):
        first = exact_mpc.teacher(points)[0]
        exact_mpc.teacher(others)
        np.testing.assert_array_equal(exact_mpc.teacher(points)[0], first)


def test_a_terminal_set_in_four_dimensions_is_found_invariant_every_time():
    problem = pose(load_spec("buck_multicell"))[1].problem
    assert max(escape(problem.lqr_loop, problem.lqr_set) for _ in range(10)) < 1e-8
    assert escape(problem.lqr_loop, Polyhedron.cube(4)) > 0.01


@pytest.mark.slow
def test_a_symmetry_that_holds_only_to_seven_digits_is_resolved():
    """The arms' weights are typed as 8166.667 and 4083.333, which leaves ties to within 1e-8."""
    teacher = pose(load_spec("buck_multicell", {"mpc.horizon": 2}))[1]
    law = solve_explicit(teacher.qp, teacher.equilibrium[0], max_regions=2_000)
    data = sample_uniformly(teacher, law.domain, 500, np.random.default_rng(0))
    np.testing.assert_allclose(law(data.points), data.targets, atol=1e-6)
    assert measure_partition(law).is_tiling
