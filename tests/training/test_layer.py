import numpy as np
import pytest
import torch
from scipy.optimize import nnls

from compress.networks.qp_layer import RIDGE
from training.optimizers import adam, levenberg_marquardt
from training.qp_layer import starts
from training.qp_layer.cvxpy_layer import CvxpyQpLayer
from training.qp_layer.layer import ExactLayer
from training.qp_layer.network import Networks


def problem(size, samples, seed=0):
    generator = torch.Generator().manual_seed(seed)
    shapes = (2, size, size), (2, samples, size), (2, 2, size)
    h, y, g = (torch.randn(shape, generator=generator, dtype=torch.float64) for shape in shapes)
    return h + torch.eye(size), y, g


@pytest.mark.parametrize("size", [1, 3, 8, 16])
def test_values_agree_with_scipy(size):
    h, y, _ = problem(size, 300)  # more than one batch of lanes
    h[1, :, -1] = h[1, :, 0]  # singular, but for the ridge
    z = ExactLayer()(h, y)
    for k in range(2):
        stacked = np.vstack([h[k], np.sqrt(RIDGE) * np.eye(size)])
        expected = [nnls(stacked, np.pad(-row.numpy(), (0, size)))[0] for row in y[k]]
        np.testing.assert_allclose(z[k], expected, atol=1e-6)


@pytest.mark.parametrize("size", [3, 8])
def test_values_and_gradients_agree_with_cvxpylayers(size):
    h, y, g = problem(size, 12)
    results = []
    for layer in (ExactLayer(), CvxpyQpLayer()):
        leaves = h.clone().requires_grad_(), y.clone().requires_grad_()
        z = layer(*leaves)
        gradients = torch.autograd.grad((z @ g.mT).square().sum(), leaves)
        results.append([z.detach(), *gradients, *layer.linearise(h, y, g)])
    for ours, theirs in zip(*results, strict=True):
        torch.testing.assert_close(ours, theirs, atol=1e-3 * float(theirs.abs().max()), rtol=0)


def test_a_samples_derivatives_do_not_depend_on_its_place_in_the_batch():
    h, y, g = problem(8, 300)
    whole, last = ExactLayer().linearise(h, y, g), ExactLayer().linearise(h, y[:, -5:], g)
    for among_many, among_few in zip(whole, last, strict=True):
        torch.testing.assert_close(among_many[:, -5:], among_few)


def test_gradients_agree_with_finite_differences():
    h, y, _ = problem(4, 6)
    assert torch.autograd.gradcheck(ExactLayer(), (h.requires_grad_(), y.requires_grad_()))


@pytest.fixture
def networks(exact_mpc):
    rng = np.random.default_rng(0)
    weights = [starts.at_random(3, exact_mpc.train, rng) for _ in range(3)]
    return Networks(weights, exact_mpc.teacher.equilibrium, ExactLayer())


def test_the_jacobian_is_autograds_and_the_weights_are_the_network(networks, exact_mpc):
    x = torch.tensor(exact_mpc.test.points[:20])
    full = torch.autograd.functional.jacobian(
        lambda theta: networks.unclipped(x, theta), networks.theta
    )
    own = torch.stack([full[k, :, :, k] for k in range(3)])
    torch.testing.assert_close(networks.jacobian(x, networks.theta.detach()), own)
    rest, duty = exact_mpc.teacher.equilibrium
    for weights, u in zip(networks.weights(), networks(x).detach(), strict=True):
        np.testing.assert_allclose(starts.outputs(weights, x.numpy()), u, atol=1e-12)
        np.testing.assert_allclose(starts.outputs(weights, rest[None])[0], duty, atol=1e-14)


@pytest.mark.parametrize("optimizer", [levenberg_marquardt, adam])
@pytest.mark.parametrize("poison", [torch.nan, 1e200])
def test_a_poisoned_start_is_lost_alone(networks, exact_mpc, optimizer, poison):
    networks.theta.data[1] = poison
    losses = optimizer(networks, exact_mpc.train[:200], 8, 2)
    assert losses[-1, 1] == torch.inf
    assert (losses[-1, [0, 2]] < 0.95 * losses[0, [0, 2]]).all()
    assert networks.theta[[0, 2]].isfinite().all()


def test_one_failed_solve_in_cvxpylayers_costs_one_network():
    h, y, _ = problem(3, 4)
    y[0, 2, 1] = torch.nan
    z = CvxpyQpLayer()(h, y)
    assert z[0].isnan().any()
    assert z[1].isfinite().all()
