"""A deep network's integers: their bound, and every rendering of them."""

import json
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from compress.design import law_from_json
from compress.integer_law import INT32_MAX
from compress.networks.deep_law import quantise_perceptron
from conf.errors import TooLargeError
from evaluate.history import History
from evaluate.loop.margins import analyse_loop
from evaluate.proofs import deep_bound
from evaluate.proofs.certificate import certify_error
from evaluate.proofs.static_law import worst_error
from evaluate.proofs.worst_error import errors_at
from evaluate.simulation.controllers import evaluated
from export.bundle import render_files
from export.checks import check_files
from export.shipment import NetworkWeights, Shipment
from export.verilog import toolchain
from export.weights import check_weight_files
from firmware.step import build_step
from tests.specs import PHASES
from training.relu.perceptrons import random_perceptron

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def network(default_run, default_mpc):
    candidates = History.load(default_run, default_mpc).candidates
    return [each.network for each in candidates if each.family == "relu"][-1]


def at_bits(exact_mpc, bits):
    return exact_mpc.with_spec(exact_mpc.spec.replace(bits=bits))


def largest_seen(law, exact_mpc):
    rng = np.random.default_rng(0)
    points = np.vstack([rng.uniform(-1.1, 1.1, (6_000, len(law.inputs))), exact_mpc.train.points])
    codes = law.inputs.codes(exact_mpc.teacher.parameters.physical(points.clip(-1, 1)))
    return np.nanmax(errors_at(law, exact_mpc, codes))


@pytest.mark.parametrize("bits", [6, 16])
def test_the_bound_holds_and_is_tight(network, default_mpc, bits):
    law = quantise_perceptron(network, at_bits(default_mpc, bits))
    error = certify_error(law, default_mpc)
    seen = max(largest_seen(law, default_mpc), error.witness)
    assert seen <= error.bound <= 1.1 * seen + 5e-4
    assert law.largest_sum <= INT32_MAX


@pytest.mark.parametrize("layer", [0, 1, 2])
def test_one_wrong_weight_moves_the_bound_past_what_it_does(network, default_mpc, layer):
    law = quantise_perceptron(network, default_mpc)
    layers = [rows.copy() for rows in law.layers]
    busiest = np.abs(layers[layer][:, :-1]).argmax() if layer == 2 else None
    if busiest is None:
        layers[layer][:, 0] //= 2
    else:
        layers[layer][0, busiest] //= 2
    broken = replace(law, layers=tuple(layers))
    bound = certify_error(broken, default_mpc).bound
    assert 2 * certify_error(law, default_mpc).bound < largest_seen(broken, default_mpc) <= bound


@pytest.mark.parametrize("seed", range(4))
def test_no_code_exceeds_the_bound_of_a_random_network(exact_mpc, seed):
    network = random_perceptron((7, 5, 6), exact_mpc.train, np.random.default_rng(seed))
    network.layers[-1][:] *= 10
    capped = replace(network, ceilings=tuple(np.full(len(x), 0.6) for x in network.ceilings))
    law = quantise_perceptron(capped, at_bits(exact_mpc, 5 + 3 * seed))
    assert largest_seen(law, exact_mpc) <= certify_error(law, exact_mpc).bound


def test_a_proof_that_would_take_too_long_gives_way_to_samples(network, default_mpc, monkeypatch):
    monkeypatch.setattr(deep_bound.deep_overlay, "__defaults__", (500,))
    law = quantise_perceptron(network, default_mpc)
    with pytest.raises(TooLargeError):
        certify_error(law, default_mpc)
    assert worst_error(law, default_mpc).method == "statistical"


def test_the_step_around_it_has_the_margins_of_the_exact_law(network, default_mpc, default_design):
    laws = default_design.law, quantise_perceptron(network, default_mpc)
    steps = (build_step(default_mpc, law) for law in laws)
    exact, deep = (analyse_loop(default_mpc, x, evaluated(x)).to_json() for x in steps)
    assert deep["corners"][0]["sensitivity"] == pytest.approx(
        exact["corners"][0]["sensitivity"], rel=0.15
    )


@pytest.mark.parametrize(("hidden", "bits"), [((1,), 16), ((40, 3, 6), 8)])
def test_every_rendering_equals_the_reference(exact_mpc_of, tool, tmp_path, hidden, bits):
    tool("cc"), tool("iverilog")
    exact_mpc = exact_mpc_of(PHASES, bits=bits)
    network = random_perceptron(hidden, exact_mpc.train, np.random.default_rng(1))
    network.layers[-1][:] *= 10
    law = quantise_perceptron(network, exact_mpc)
    law = law_from_json(json.loads(json.dumps(law.to_json())))
    shipment = Shipment(exact_mpc.spec, law, weights=NetworkWeights(law, "A network."))
    files = render_files(shipment, exact_mpc)
    checks = check_files(shipment, exact_mpc, files) + check_weight_files(shipment, files)
    assert [check.passed for check in checks] == [True] * 5, checks
    toolchain.simulate("rail", files)
    (tmp_path / "rail.v").write_bytes(files["rail.v"])
    lint = [tool("verilator"), "--lint-only", "-Wall", "--default-language", "1364-2005", "rail.v"]
    subprocess.run(lint, cwd=tmp_path, check=True)

    other = replace(law, layers=(*law.layers[:-1], law.layers[-1] + 1))
    changed = replace(shipment, weights=NetworkWeights(other, ""))
    assert [check.passed for check in check_weight_files(changed, files)] == [False, False]
