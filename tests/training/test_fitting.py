import numpy as np
import pytest

from evaluate.deployment import deploy
from evaluate.judging import examine_law
from training.learning import train
from training.qp_layer import starts
from training.qp_layer.fitting import Fitter


def with_options(exact_mpc, **changes):
    network = exact_mpc.spec.network.replace(**changes.pop("network", {}))
    return exact_mpc.with_spec(exact_mpc.spec.replace(network=network, **changes))


def test_size_three_beats_the_published_network_and_repeats(exact_mpc):
    small = with_options(exact_mpc, network={"size": 3}, tolerance=0.005)
    design, history = train(small)
    evidence = examine_law(design.law, small)
    assert design.network.size == 3
    assert evidence.error.bound <= 0.005
    assert evidence.mse <= 1e-6
    assert [trial.size for trial in history.sizes] == [1, 2, 3]
    assert train(small)[0].files() == design.files()


def test_the_dual_start_is_the_mpc_where_its_constraints_suffice(exact_mpc):
    (network, *_) = starts.DualStarts(exact_mpc.problem.qp).of_size(4, exact_mpc.train)
    errors = np.abs(starts.outputs(network, exact_mpc.test.points) - exact_mpc.test.targets)
    assert np.median(errors) < 1e-3


@pytest.mark.parametrize(
    "options",
    [{"layer": "cvxpylayers", "steps": 2}, {"optimizer": "adam", "starts": 2, "steps": 5}],
    ids=str,
)
def test_the_other_back_end_and_optimizer_really_train(exact_mpc, options, monkeypatch):
    monkeypatch.setattr(starts.DualStarts, "of_size", lambda *_, **__: [])  # so, from scratch
    fit = Fitter(with_options(exact_mpc, network=options)).fit(2, [])[0]
    errors = (starts.outputs(fit.weights, exact_mpc.test.points) - exact_mpc.test.targets) / 2
    assert np.sqrt(np.mean(errors**2)) < 0.8 * fit.curve[0]


def test_refinement_lowers_the_true_worst_error(exact_mpc):
    fitter = Fitter(with_options(exact_mpc, network={"starts": 6}))
    fit = fitter.fit(2, [])[0]
    assert fitter.refine(fit, goal=0).error < 0.8 * fitter.refine(fit, goal=np.inf).error


def test_auto_ships_the_cheaper_law_that_is_within_the_tolerance(default_mpc):
    def shipped(network, **settings):
        exact_mpc = default_mpc.with_spec(default_mpc.spec.replace(deploy="auto", **settings))
        exact_mpc, design = deploy(exact_mpc, network)
        assert (design.network is None) == (exact_mpc.spec.deploy == "exact")
        return exact_mpc.spec.deploy

    crude = Fitter(default_mpc).fit(2, [])[0].weights
    assert [shipped(crude, tolerance=x) for x in (0.05, 0.001)] == ["network", "exact"]
    assert shipped(None) == "exact"
