"""What the default run trains, shows on its frontier, and exports as weights."""

import ctypes
import subprocess
from dataclasses import replace

import numpy as np
import onnx
import pytest
import torch
from torch.nn.functional import pad

import neural_empc
from compress.design import Design
from compress.networks.qp_layer import RIDGE, Weights
from evaluate.frontier.candidates import Candidate
from evaluate.frontier.choice import overload, rank
from evaluate.history import History
from evaluate.proofs.certificate import certify_error
from export.checks import run_onnx
from export.vectors import law_vectors
from tests.budgets import BUCK_STM32
from training import ladder
from training.ladder import train_ladder
from training.learning import _best_of
from training.qp_layer.cvxpy_layer import CvxpyQpLayer
from training.qp_layer.layer import ExactLayer
from training.qp_layer.network import Networks


@pytest.fixture(scope="module")
def run(default_run):
    return neural_empc.Run(default_run)


@pytest.fixture(scope="module")
def candidates(default_run, default_mpc):
    return History.load(default_run, default_mpc).candidates


def test_the_frontier_has_every_family_and_one_law_that_ships(run):
    rows = run.summary["frontier"]
    (ships,) = [row for row in rows if row["shipped"]]
    assert {row["family"] for row in rows} == {"qp_layer", "cut", "relu", "grid", "exact"}
    assert len({row["size"] for row in rows if row["family"] == "qp_layer"}) >= 3
    assert {row["method"] for row in rows} == {"exact"}
    assert (ships["family"], ships["error"]) == ("cut", run.summary["error"]["max"])
    assert ships["bytes"] <= BUCK_STM32.table_bytes
    assert ships["cost"] == pytest.approx(run.summary["relative_cost"])
    assert all(row["mse"] < row["error"] ** 2 for row in rows)
    quantiles = list(run.summary["error"]["quantiles"].values())
    assert [*quantiles, ships["error"]] == sorted([*quantiles, ships["error"]])
    page = (run.folder / "report.html").read_text()
    assert all(text in page for text in ("Lookup grid", "against instructions", "loss curves"))
    compared = neural_empc.compare(run)[str(run.folder)]
    assert (compared["Family"], compared["Limit violation (sampled)"]) == (
        "Cut of the dual",
        "0.00%",
    )


def test_the_frontier_counts_the_instructions_that_the_firmware_takes(run, tool):
    tool("arm-none-eabi-gcc")
    (ships,) = [row for row in run.summary["frontier"] if row["shipped"]]
    counted = run.summary["target"]["costs"]["cortex-m4"]["calls"]["law"]["instructions"]
    assert (ships["instructions"], ships["instructions_method"]) == (counted, "counted")


def test_only_a_law_that_breaks_a_limit_beats_the_exact_mpc_and_it_is_marked(run):
    cheap = [row for row in run.summary["frontier"] if row["cost"] < 0.999]
    assert cheap
    assert all(row["violation"] > 0.005 and row["cheap_by_violation"] for row in cheap)
    assert not any(row["cheap_by_violation"] for row in run.summary["frontier"] if row["shipped"])


def test_a_trained_layers_values_and_gradients_are_those_of_cvxpylayers(candidates, default_mpc):
    """A layer that starts from the dual can have residuals in the hundreds. Beside those, the conic
    solver does not resolve the units, so there our solution need only be the better one."""
    x, compared = torch.tensor(default_mpc.test.points[:10]), 0
    for each in (each for each in candidates if each.family == "qp_layer"):
        h, y = (
            torch.tensor(each.network.H),
            pad(x, (0, 1), value=1.0) @ torch.tensor(each.network.F).T,
        )
        costs, results = [], []
        for layer in ExactLayer(), CvxpyQpLayer():
            z = layer(h[None], y[None])[0].clamp(min=0)
            costs.append((z @ h.T + y).square().sum(dim=1) + RIDGE * z.square().sum(dim=1))
            network = Networks([each.network], default_mpc.teacher.equilibrium, layer)
            u = network.unclipped(x, network.theta)
            results.append([u.detach(), *torch.autograd.grad(u.square().sum(), network.theta)])
        assert (costs[0] <= costs[1] * (1 + 1e-12) + 1e-12).all()
        for ours, theirs in zip(*results, strict=True) if y.abs().max() < 30 else ():
            torch.testing.assert_close(ours, theirs, atol=0.03 * float(theirs.abs().max()), rtol=0)
            compared += 1
    assert compared >= 2


def test_the_weights_in_c_and_onnx_are_equal_and_near_the_mpc(run, default_design, tool, tmp_path):
    weights, export = run.summary["weights"], run.folder / "export"
    (tmp_path / "both.c").write_text(
        '#include "buck_stm32.h"\n#include "buck_stm32_network.h"\n'
        "int call(const int32_t *in, int32_t *out) { return buck_stm32_network(in, out); }\n"
    )
    flags = "-std=c99", "-Wall", "-Werror", "-shared", "-fPIC", f"-I{export}"
    subprocess.run([tool("cc"), *flags, "both.c", "-o", "both.so"], cwd=tmp_path, check=True)
    call, law = ctypes.CDLL(str(tmp_path / "both.so")).call, default_design.law
    test = run.samples().test
    codes = np.vstack([law.inputs.codes(test.parameters), law_vectors(law, 500)]).astype(np.int32)
    out = np.zeros((len(codes), 1), np.int32)
    for given, result in zip(codes, out, strict=True):
        call(given.ctypes, result.ctypes)
    model = (export / "buck_stm32_network.onnx").read_bytes()
    np.testing.assert_array_equal(run_onnx(model, codes), out)
    assert {x.data_type for x in onnx.load_from_string(model).graph.initializer} == {6}  # int32

    i_l, v_out = law.inputs.physical(codes[: len(test.inputs)]).T
    errors = np.abs(law.outputs.physical(out[: len(i_l)]) - run.exact(i_l=i_l, v_out=v_out))
    assert np.nanmax(errors) <= 1.2 * weights["error"]["max"] <= BUCK_STM32.weights_error
    assert weights["bytes"] <= BUCK_STM32.weights_bytes
    assert weights["family"] in ("qp_layer", "relu")


def test_a_runs_samples_and_network_are_in_si_units(run):
    (x, u), test = run.samples()
    network = run.network()
    assert (x.max(axis=0), u.max()) == (pytest.approx([0.2, 7], rel=0.1), 1)
    found = network(torch.tensor(test.parameters, dtype=torch.float32))
    assert np.abs(found.detach().numpy() - test.inputs).max() < BUCK_STM32.weights_error
    found.sum().backward()
    assert all(each.grad.abs().sum() > 0 for each in network.parameters())


def test_a_short_word_takes_fewer_bytes_and_is_fine_tuned(candidates, default_mpc, monkeypatch):
    relu = max((x for x in candidates if x.family == "relu"), key=lambda x: x.network.size)
    short = default_mpc.with_spec(default_mpc.spec.replace(bits=7))
    tuned = relu.weights(short)
    saved = relu.weights(default_mpc).law.table_bytes - tuned.law.table_bytes
    assert saved >= tuned.law.layers[1][:, :-1].size  # a byte for each weight that fits one
    monkeypatch.setattr("compress.networks.forms.SHORT", 0)
    assert tuned.error.bound < 0.8 * Candidate("relu", relu.network).weights(short).error.bound


def test_a_ladder_that_would_take_too_long_says_what_it_left_out(exact_mpc, monkeypatch):
    monkeypatch.setattr(ladder, "_MOST_WORK", 0)
    monkeypatch.setattr(ladder, "_relu_networks", lambda *_: [])
    found, (remark,) = train_ladder(exact_mpc.with_spec(exact_mpc.spec.replace(tolerance=1e-4)))
    assert [each.network.size for each in found] == [2, 3, 4]
    assert remark.startswith("QP layers of size 6 and more were not trained")


def test_a_trained_network_takes_the_place_of_one_that_misses(candidates, default_mpc):
    trained = tuple(each for each in candidates if each.family == "qp_layer")
    poor = Design.of(default_mpc, trained[0].network)
    better = _best_of(poor, trained[1:], default_mpc)
    assert isinstance(better.network, Weights)
    assert (
        certify_error(better.law, default_mpc).bound
        < 0.2 * trained[0].rating(default_mpc).error.bound
    )


def test_a_law_that_cannot_fit_the_board_loses_to_one_that_just_misses(candidates, default_mpc):
    spec, largest = default_mpc.spec, [x for x in candidates if x.family == "qp_layer"][-1]
    table = largest.rating(default_mpc).law
    solver = replace(largest.weights(default_mpc).law, sweeps=64)
    assert overload(table, spec) < 0.2 < 2 < overload(solver, spec)
    assert rank(table, 1.1 * spec.tolerance, spec) < rank(solver, 0, spec)
    tiny = spec.replace(target=spec.target.replace(flash=100, clock=None))
    assert overload(table, tiny) > 1
