import numpy as np
import pytest

from compress.design import Design
from compress.networks.qp_layer import Weights


@pytest.mark.parametrize("level", [-2.0, 2.0])
def test_a_network_that_always_saturates_becomes_a_constant(exact_mpc, level):
    network = Weights(np.ones((1, 3)), np.eye(1), np.array([[0.1, level]]))
    law = Design.of(exact_mpc, network).law
    outputs = law(np.array([[0, 0], [1000, 2000], [4095, 4095]]))
    assert np.ptp(outputs) == 0
    assert (outputs[0, 0] > 0) == (level > 0)
