import numpy as np
import pytest

from compress.design import Design
from compress.networks.qp_layer import Weights
from conf.errors import InputError
from conf.loading import load_spec
from data_gen.kinds.enumeration import Search, branch_and_bound, try_all
from evaluate.kinds.regret import check_decisions, judge_decisions
from evaluate.kinds.settling_times import check_settling
from evaluate.simulation.controllers import shipped
from evaluate.simulation.loop import simulate
from evaluate.simulation.metrics import measure
from evaluate.simulation.scenarios import schedules
from firmware.posing import pose
from firmware.step import build_step
from plant.kinds.four_modes import FourModes, advance
from plant.simulation.simulator import simulator


@pytest.fixture(scope="module")
def boost(exact_mpc_of):
    return exact_mpc_of("boost_dspace", **{"direct.fine_steps": 4, "direct.coarse_steps": 2})


@pytest.fixture(scope="module")
def always_closed(boost):
    """A broken law, whose score is positive nearly everywhere."""
    current = np.eye(1, len(boost.teacher.parameters) + 1)
    return Design.of(boost, Weights(current, np.eye(1), np.array([[0.1, 0.8]]))).law


@pytest.mark.parametrize("seed", range(12))
def test_branch_and_bound_finds_the_costs_that_enumeration_does(seed):
    rng = np.random.default_rng(seed)
    model = FourModes(*10 ** rng.uniform([-5, -5, 0, -2, -3, -2], [-3, -3, 2, 0, -1, 0]))
    period = rng.uniform(0.002, 0.05) * np.sqrt(model.inductance * model.capacitance)
    energy = [0, 1, 1.5, 6][seed % 4] * model.inductance / model.capacitance
    search = Search(model, period * np.repeat([1.0, 4], 4), rng.choice([0, 0.003, 0.1]), energy)
    points = rng.uniform([-1, 0, 12, 5, -0.3, 0], [6, 40, 30, 15, 1, 1], (600, 6))
    points[:, 0], points[:, 5] = points[:, 0].clip(0), points[:, 5].round()
    points[::2, 1] = points[::2, 2] * rng.normal(1, 0.01, 300)  # where the bounds are tight
    costs = try_all(search, points)
    np.testing.assert_allclose(branch_and_bound(search, points, np.inf), costs, rtol=1e-12)
    optimum = branch_and_bound(search, points, 0.0).min(axis=1)
    np.testing.assert_allclose(optimum, costs.min(axis=1), rtol=1e-12)


@pytest.mark.parametrize(
    ("current", "on"),
    [(2, 1), (2, 0), (0.04, 0), (0, 0)],
    ids=["on", "conducting", "running dry", "blocking"],
)
def test_each_mode_follows_the_switching_circuit(boost, current, on):
    converter, start = boost.converter, np.array([current, 25.0])
    circuit = simulator(converter, start, converter.circuit)
    position = converter.pwm.codes(np.array([on]))
    circuit.run(position, position, 10, 73)
    predicted = advance(boost.teacher.model, *start, 10, 0, on, converter.timing.period)
    np.testing.assert_allclose(predicted - start, circuit.signals - start, rtol=0.03, atol=2e-4)


@pytest.mark.parametrize(("cost", "regulates"), [("energy", True), ("voltage", False)])
def test_the_printed_cost_latches_at_the_current_limit(cost, regulates):
    teacher = pose(load_spec("boost_dspace", {"direct.cost": cost}))[1]
    path = teacher.run(teacher.closes, np.array([[0.5, 20, 15, 10, 0, 0]]), 3_000)[-300:, 0]
    assert (abs(path[:, 1].mean() - 15) < 0.1) == regulates
    assert (path[:, 0].mean() > 3.5) != regulates


@pytest.mark.parametrize("scenario", ["start_up", "from_rest", "step_up"])
def test_the_guard_holds_the_current_whatever_the_law(boost, always_closed, scenario):
    controller, plan = (
        shipped(boost, build_step(boost, always_closed))[1],
        schedules(boost)[scenario],
    )
    metrics = measure(simulate(boost.converter, controller, plan), plan, boost.converter)
    assert 3.9 < metrics.peak_current_with_ripple <= 4


def test_a_broken_decision_fails_on_regret(boost, always_closed):
    decisions = judge_decisions(always_closed, boost)
    assert check_decisions(decisions, boost.spec.tolerance).passed is False


@pytest.mark.parametrize(
    ("own", "passed"), [(0.5e-3, True), (1.09e-3, True), (1.11e-3, False), (None, False)]
)
def test_a_late_controller_fails_on_settling(boost, own, passed):
    taught = {"step": 1e-3, "within the ripple": 0, "sine": None}
    times = taught | {"step": own, "within the ripple": 5e-6}
    assert check_settling(times, taught, boost).passed is passed


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"topology": "buck"}, "direct: it is for topology boost"),
        ({"direct.coarse_steps": 12}, "direct.coarse_steps: .* over 18 steps"),
        ({"limits.duty": [0, 0.9]}, "limits.duty: with direct there is no duty"),
        ({"sample_rate": "20 kHz"}, "sample_rate: in one sample the current rises"),
        ({"mpc.horizon": 5}, "mpc: it does not combine with direct"),
        ({"sensing.current_sensor": False}, "sensing.current_sensor: it does not combine"),
    ],
)
def test_what_does_not_apply_is_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        pose(load_spec("boost_dspace", overrides))
