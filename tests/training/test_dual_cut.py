"""The network that is cut from the MPC's own dual, and when the run trains another."""

import numpy as np
import pytest
from scipy.optimize import nnls

from compress.design import Design
from compress.networks.qp_layer import RIDGE
from evaluate.proofs.certificate import certify_error
from tests.specs import PHASES
from training.learning import train
from training.qp_layer import dual_cut
from training.qp_layer.dual_cut import DualCut


def by_scipy(network, point):
    stacked = np.vstack([network.H, np.sqrt(RIDGE) * np.eye(network.size)])
    z = nnls(stacked, -np.append(network.F @ [*point, 1], np.zeros(network.size)))[0]
    return (network.G @ [*z, 1]).clip(-1, 1)


def test_five_constraints_give_the_exact_law_and_its_table(exact_mpc, exact_design):
    design, history = train(exact_mpc)
    found = [by_scipy(design.network, point) for point in exact_mpc.test.points]
    assert [trial.size for trial in history.sizes] == [1, 2, 3, 4, 5, 6]
    np.testing.assert_allclose(found, exact_mpc.test.targets, atol=1e-6)
    assert design.law.table_bytes <= exact_design.law.table_bytes
    assert certify_error(design.law, exact_mpc).bound < 1e-4


def test_pruning_keeps_only_what_the_goal_needs(exact_mpc):
    cut = DualCut(exact_mpc)
    exact = cut.grown(1e-5)
    lean = cut.pruned(exact, 0.005)
    assert set(lean) < set(exact)
    assert cut.error(lean) <= 0.005
    assert all(cut.error(tuple(set(lean) - {row})) > 0.005 for row in lean)


def test_several_phases_take_no_more_than_their_exact_law(exact_mpc_of):
    exact_mpc = exact_mpc_of(PHASES, deploy="network")
    design = train(exact_mpc)[0]
    assert certify_error(design.law, exact_mpc).bound <= exact_mpc.spec.tolerance
    assert design.cost <= Design.of(exact_mpc, None).cost


@pytest.mark.parametrize(("most", "fitted"), [(60, False), (2, True)])
def test_a_layer_is_fitted_if_the_cut_is_too_large(exact_mpc, monkeypatch, most, fitted):
    monkeypatch.setattr(dual_cut, "MOST_UNITS", most)
    loose = exact_mpc.with_spec(exact_mpc.spec.replace(tolerance=0.02))
    design, history = train(loose)
    assert bool(history.sizes[-1].curve) == fitted
    assert certify_error(design.law, loose).bound <= 0.02
