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

pytestmark = pytest.mark.slow

TOLERANCE = 0.004


@pytest.fixture(scope="module")
def phases(exact_mpc_of):
    exact_mpc = exact_mpc_of(PHASES, deploy="network", tolerance=TOLERANCE, **{"mpc.horizon": 3})
    cut = DualCut(exact_mpc)
    return exact_mpc, cut.network(cut.grown(TOLERANCE / 4))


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
    exact_mpc, _ = phases
    error, seen = (
        certify_error(law, exact_mpc),
        errors_at(law, exact_mpc, random_codes(law, 100_000)),
    )
    assert law.shared_tree
    assert law.table_bytes < sum(channel.table_bytes for channel in law.channels)
    assert 0.5 * error.bound < np.nanmax(seen) <= error.bound <= TOLERANCE


def test_around_the_steady_state_it_is_exact(phases, law):
    exact_mpc, _ = phases
    points = near_steady_states(
        exact_mpc.teacher, exact_mpc.problem, 300, np.random.default_rng(5)
    ).points
    points = (points + exact_mpc.teacher.equilibrium[0]) / 2
    codes = law.inputs.codes(exact_mpc.teacher.parameters.physical(points))
    assert errors_at(law, exact_mpc, codes).max() < 1e-4


@pytest.mark.parametrize("output", [0, 1])
def test_the_descent_agrees_with_the_overlay_of_every_cell(phases, law, output):
    exact_mpc, _ = phases
    cells = unrounded_law(law, exact_mpc.teacher, output, exact_mpc.domain)
    worst = (
        overlay(cells, exact_mpc.law, output)[0].max() * exact_mpc.teacher.inputs.half_range[output]
    )
    found = tree_overlay(
        law, exact_mpc.law, exact_mpc.teacher, range(output, output + 1)
    ).bounds.max()
    assert worst <= found <= worst + 2e-5


def test_no_step_passes_a_limit_by_more_than_its_bound(phases, law):
    exact_mpc, _ = phases
    codes = random_codes(law, 20_000)
    codes = codes[~np.isnan(errors_at(law, exact_mpc, codes)[:, 0])]
    after = exact_mpc.problem.model.step(
        law.inputs.physical(codes), law.outputs.physical(law(codes))
    )
    seen = after[:, :2].max(axis=0) - 14
    assert (seen > 0).any()
    assert (seen <= certify_one_step(law, exact_mpc)[1, :2]).all()


def test_a_wrong_leaf_of_the_second_output_fails(phases, law):
    exact_mpc, _ = phases
    first, second = law.channels
    rest = exact_mpc.teacher.parameters.physical(exact_mpc.teacher.equilibrium[0])
    pieces, k = second.pieces.copy(), second.piece_at(homogeneous(law.inputs.codes(rest)))
    pieces[k, -1] += 300 << second.shifts[k]
    broken = examine_law(replace(law, channels=(first, replace(second, pieces=pieces))), exact_mpc)
    assert (broken.checks[0].passed, broken.error.output) == (False, 1)


def test_a_malformed_tree_gets_no_bound(phases, law):
    exact_mpc, first = phases[0], law.channels[0]
    twice = Tree(first.form.tests[:2], np.array([[1, 1], [2, 3]]))
    for channel in replace(first, form=twice), replace(first, pieces=first.pieces[:1]):
        with pytest.raises(SolverError, match="malformed"):
            certify_error(replace(law, channels=(channel, channel)), exact_mpc)


@pytest.mark.parametrize("unrolled", [0, 1_000])
def test_every_rendering_agrees(phases, law, tool, monkeypatch, unrolled):
    tool("cc"), tool("iverilog"), tool("arm-none-eabi-gcc")
    monkeypatch.setattr("compress.tables.table_law._MAX_UNROLLED", unrolled)
    exact_mpc, stored = phases[0], law_from_json(json.loads(json.dumps(law.to_json())))
    shipment = Shipment(exact_mpc.spec, stored, build_step(exact_mpc, stored))
    files = render_files(shipment, exact_mpc)
    checks = check_files(shipment, exact_mpc, files)
    if not unrolled:
        checks += cost_on_fpga(shipment, files)[1]
        costs, on_cortex = cost_on_targets(shipment, exact_mpc, files["rail.h"].decode())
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
    exact_mpc, weights = phases
    assert deploy(exact_mpc, weights)[1].law.to_json() == law.to_json()
    cramped = exact_mpc.with_spec(exact_mpc.spec.replace(table_budget=100))
    assert isinstance(deploy(cramped, weights)[1].law, SolverLaw)
