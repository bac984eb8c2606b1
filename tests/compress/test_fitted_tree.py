"""One tree for all outputs: its fit, its bound and its renderings."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from compress.design import law_from_json, simplified
from compress.networks import qp_layer
from compress.networks.solver_law import SolverLaw
from compress.tables import leaves
from compress.tables.cells import unrounded_law
from compress.tables.table_law import Tree
from conf.errors import SolverError
from data_gen.geometry.polyhedron import homogeneous
from data_gen.sampling import near_steady_states
from evaluate.cost.fpga import cost_on_fpga
from evaluate.cost.processor import cost_on_targets
from evaluate.deployment import deploy
from evaluate.judging import examine_law
from evaluate.proofs.certificate import certify_error, certify_one_step
from evaluate.proofs.law_overlay import overlay
from evaluate.proofs.proved_tree import proved_tree
from evaluate.proofs.tree_bound import tree_overlay
from evaluate.proofs.worst_error import errors_at
from export.bundle import render_files
from export.checks import check_files
from export.shipment import Shipment
from firmware.step import build_step
from tests.specs import PHASES
from training.qp_layer.dual_cut import DualCut

TOLERANCE = 0.004


@pytest.fixture(scope="module")
def phases(truth_of):
    truth = truth_of(PHASES, deploy="network", tolerance=TOLERANCE, **{"mpc.horizon": 3})
    cut = DualCut(truth)
    return truth, cut.network(cut.grown(TOLERANCE / 4))


@pytest.fixture(scope="module")
def law(phases):
    return proved_tree(*phases, 16_000).quantised(phases[0])


def random_codes(law, count):
    shape = count, len(law.inputs)
    return np.random.default_rng(0).integers(law.inputs.min, law.inputs.max + 1, shape)


def test_a_leaf_comes_near_the_least_worst_error():
    x = homogeneous(np.random.default_rng(0).uniform(-1, 1, (300, 2)))
    targets, gains = 0.3 * np.abs(x[:, :1] + 0.4 * x[:, 1:2] - 0.5), np.zeros((1, 3))
    leaves.fit(x, targets, gains, leaves.FINE)
    rows = np.column_stack([np.vstack([x, -x]), -np.ones(600)])
    least = linprog([0, 0, 0, 1], rows, np.vstack([targets, -targets]), bounds=(None, None)).fun
    assert least <= np.abs(x @ gains.T - targets).max() < 1.15 * least


def test_one_search_serves_both_outputs_within_the_bound(phases, law):
    truth, _ = phases
    error, seen = certify_error(law, truth), errors_at(law, truth, random_codes(law, 100_000))
    assert law.shared_tree
    assert law.table_bytes < sum(channel.table_bytes for channel in law.channels)
    assert 0.5 * error.bound < np.nanmax(seen) <= error.bound <= TOLERANCE


def test_around_the_steady_state_it_is_exact(phases, law):
    truth, _ = phases
    points = near_steady_states(truth.teacher, truth.problem, 300, np.random.default_rng(5)).points
    points = (points + truth.teacher.equilibrium[0]) / 2
    codes = law.inputs.codes(truth.teacher.parameters.physical(points))
    assert errors_at(law, truth, codes).max() < 1e-4


@pytest.mark.parametrize("output", [0, 1])
def test_the_descent_agrees_with_the_overlay_of_every_cell(phases, law, output):
    truth, _ = phases
    cells = unrounded_law(law, truth.teacher, output, truth.domain)
    worst = overlay(cells, truth.law, output)[0].max() * truth.teacher.inputs.half_range[output]
    found = tree_overlay(law, truth.law, truth.teacher, range(output, output + 1)).bounds.max()
    assert worst <= found <= worst + 2e-5


def test_no_step_passes_a_limit_by_more_than_its_bound(phases, law):
    truth, _ = phases
    codes = random_codes(law, 20_000)
    codes = codes[~np.isnan(errors_at(law, truth, codes)[:, 0])]
    after = truth.problem.model.step(law.inputs.physical(codes), law.outputs.physical(law(codes)))
    seen = after[:, :2].max(axis=0) - 14
    assert (seen > 0).any()
    assert (seen <= certify_one_step(law, truth)[1, :2]).all()


def test_a_wrong_leaf_of_the_second_output_fails(phases, law):
    truth, _ = phases
    first, second = law.channels
    rest = truth.teacher.parameters.physical(truth.teacher.equilibrium[0])
    pieces, k = second.pieces.copy(), second.piece_at(homogeneous(law.inputs.codes(rest)))
    pieces[k, -1] += 300 << second.shifts[k]
    broken = examine_law(replace(law, channels=(first, replace(second, pieces=pieces))), truth)
    assert (broken.checks[0].passed, broken.error.output) == (False, 1)


def test_a_malformed_tree_gets_no_bound(phases, law):
    truth, first = phases[0], law.channels[0]
    twice = Tree(first.form.tests[:2], np.array([[1, 1], [2, 3]]))
    for channel in replace(first, form=twice), replace(first, pieces=first.pieces[:1]):
        with pytest.raises(SolverError, match="malformed"):
            certify_error(replace(law, channels=(channel, channel)), truth)


@pytest.mark.parametrize("unrolled", [0, 1_000])
def test_every_rendering_agrees(phases, law, tool, monkeypatch, unrolled):
    tool("cc"), tool("iverilog"), tool("arm-none-eabi-gcc")
    monkeypatch.setattr("compress.tables.table_law._MAX_UNROLLED", unrolled)
    truth, stored = phases[0], law_from_json(json.loads(json.dumps(law.to_json())))
    shipment = Shipment(truth.spec, stored, build_step(truth, stored))
    files = render_files(shipment, truth)
    checks = check_files(shipment, truth, files)
    if not unrolled:
        checks += cost_on_fpga(shipment, files)[1]
        costs, on_cortex = cost_on_targets(shipment, truth, files["rail.h"].decode())
        searched, checks = costs["cortex-m4"].calls["law"], checks + on_cortex
        assert searched.bounded
        assert (
            searched.instructions_seen <= searched.instructions < 1.4 * searched.instructions_seen
        )
    assert [check for check in checks if not check.passed] == []
    assert files["rail.h"].count(b"_normal[") == 1 + len(law.inputs)


def test_a_network_with_too_many_regions_is_fitted_unless_the_budget_is_too_small(
    phases, law, monkeypatch
):
    monkeypatch.setattr(qp_layer, "MAX_REGIONS", 3)
    simplified.cache_clear()
    truth, weights = phases
    assert deploy(truth, weights)[1].law.to_json() == law.to_json()
    cramped = truth.with_spec(truth.spec.replace(table_budget=100))
    assert isinstance(deploy(cramped, weights)[1].law, SolverLaw)
