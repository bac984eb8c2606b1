"""A ReLU layer that ships as its weights: its integers, its renderings and its bound."""

import json
from dataclasses import replace

import numpy as np
import pytest

from compress.design import Design, law_from_json
from compress.integer_law import INT32_MAX
from compress.networks.relu import Relus, is_relu
from compress.networks.relu_law import ReluLaw, quantise_relus
from data_gen.solvers.qp import QpSolver
from evaluate.cost.fpga import cost_on_fpga
from evaluate.cost.processor import cost_on_targets
from evaluate.judging import examine_law
from evaluate.proofs.certificate import certify_error, certify_one_step
from evaluate.proofs.law_overlay import overlay
from evaluate.proofs.relu_bound import relu_overlay
from evaluate.proofs.static_law import errors_on_test_set
from evaluate.proofs.worst_error import errors_at
from evaluate.stability.step_stability import certify_step
from export.bundle import render_files
from export.checks import check_files
from export.shipment import Shipment
from firmware.step import build_step
from tests.specs import RAIL
from training.learning import train


def at_random(seed, units, inputs=2, outputs=1):
    rng = np.random.default_rng(seed)
    shapes = (units, inputs + 1), (outputs, units), (outputs, inputs + 1)
    return Relus(*(rng.normal(0, 0.5, shape) for shape in shapes))


@pytest.fixture(scope="module")
def trained(exact_mpc_of):
    exact_mpc = exact_mpc_of(RAIL, deploy="network", tolerance=0.01, **{"network.coupling": "none"})
    return exact_mpc, train(exact_mpc)[0]


def test_it_is_the_qp_layer_with_h_the_identity(exact_mpc):
    network, points = at_random(0, 6), exact_mpc.test.points
    weights = network.as_weights()
    solved = QpSolver(weights.as_qp(exact_mpc.domain)).outputs(points)[0].clip(-1, 1)
    assert is_relu(weights)
    for other in solved, Relus.of(weights)(points), network.tidied(1.0)(points):
        np.testing.assert_allclose(other, network(points), atol=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_branch_and_bound_agrees_with_the_overlay_of_every_cell(exact_mpc, seed):
    network = at_random(seed, 3 + 2 * seed)
    network = replace(network, gains=network.gains / 4, direct=network.direct / 4)
    cells = network.as_weights().as_law(exact_mpc.domain).split_at_saturation(0)
    worst = overlay(cells, exact_mpc.law, 0)[0].max()
    assert (
        worst - 1e-8 <= relu_overlay(network, exact_mpc.law, np.ones(1))[0].max() <= 1.003 * worst
    )


def test_the_bound_holds_at_every_code_of_a_fine_grid(trained):
    exact_mpc, design = trained
    law, port = design.law, design.law.inputs
    axes = (np.arange(low, high + 1, 9) for low, high in zip(port.min, port.max, strict=True))
    codes = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    error = certify_error(law, exact_mpc)
    assert isinstance(law, ReluLaw)
    assert 0.6 * error.bound < np.nanmax(errors_at(law, exact_mpc, codes)) <= error.bound <= 0.01
    assert law.largest_sum <= INT32_MAX


@pytest.mark.parametrize("bits", [8, 12, 16, 24])
def test_the_integers_stay_within_their_stated_rounding(exact_mpc, bits):
    law = quantise_relus(
        at_random(bits, 20), exact_mpc.with_spec(exact_mpc.spec.replace(bits=bits))
    )
    codes = np.random.default_rng(0).integers(law.inputs.min, law.inputs.max + 1, (50_000, 2))
    real = law.real.unclipped(codes).clip(0, law.outputs.max)
    assert np.abs(law(codes) - real).max() <= law.rounding
    assert law.largest_sum <= INT32_MAX


def test_a_spike_that_no_test_sample_meets_is_found(trained):
    exact_mpc, design = trained
    network = Relus.of(design.network)
    spike = np.array([[1, 0, -0.3 - shift] for shift in (-1e-5, 0, 1e-5)])
    gains = np.hstack([network.gains, [[2e4, -4e4, 2e4]]])
    broken = Relus(np.vstack([network.hinges, spike]), gains, network.direct)
    np.testing.assert_allclose(
        broken(exact_mpc.test.points), network(exact_mpc.test.points), atol=1e-9
    )
    assert relu_overlay(broken, exact_mpc.law, np.ones(1))[0].max() > 0.18


@pytest.mark.parametrize("ranges", [(400, 400), (0.004, 400)])
def test_the_bounds_hold_for_inputs_of_any_range(exact_mpc_of, ranges):
    circuit = {
        "states": {"i": "A", "v": "V"},
        "inputs": {"p": "V", "q": "V"},
        "a": [[-200, -2000], [1000, -100]],
        "b": [[1.5e5 / x for x in ranges], [0, 0]],
    }
    limits = {"i": 4, "v": [0, 15], "p": [-ranges[0], ranges[0]], "q": [-ranges[1], ranges[1]]}
    spec = {"name": "bus", "topology": "state_space", "circuit": circuit, "reference": 12}
    exact_mpc = exact_mpc_of(spec, sample_rate=20e3, limits=limits)
    law = quantise_relus(at_random(1, 5, outputs=2), exact_mpc)
    codes, errors = errors_on_test_set(law, exact_mpc)
    assert 100 < errors.max() <= certify_error(law, exact_mpc).bound
    after = exact_mpc.problem.model.step(
        law.inputs.physical(codes), law.outputs.physical(law(codes))
    )
    assert 0 < np.abs(after[:, 0]).max() - 4 <= certify_one_step(law, exact_mpc)[:, 0].max()


def test_a_corrupted_weight_fails(trained):
    exact_mpc, design = trained
    broken = replace(design.law, readout=design.law.readout * 9 // 10)
    assert [examine_law(law, exact_mpc).checks[0].passed for law in (design.law, broken)] == [
        True,
        False,
    ]


def test_every_rendering_agrees_and_the_step_is_proved(trained, tool):
    tool("cc"), tool("iverilog"), tool("arm-none-eabi-gcc")
    exact_mpc, design = trained
    shipment = Shipment(exact_mpc.spec, design.law, build_step(exact_mpc, design.law))
    files = render_files(shipment, exact_mpc)
    checks = [
        *check_files(shipment, exact_mpc, files),
        *cost_on_fpga(shipment, files)[1],
        *cost_on_targets(shipment, exact_mpc, files["rail.h"].decode())[1],
        certify_step(shipment.step, exact_mpc)[0],
    ]
    assert [check for check in checks if not check.passed] == []


def test_a_stored_layer_reads_back(trained):
    exact_mpc, design = trained
    codes = np.random.default_rng(0).integers(0, 4096, (100, 2))
    stored = json.loads(json.dumps(design.law.to_json()))
    for law in law_from_json(stored), Design.of(exact_mpc, design.network).law:
        np.testing.assert_array_equal(law(codes), design.law(codes))
    with pytest.raises(ValueError, match="out of range"):
        law_from_json(stored | {"shifts": [40]})
