"""The grid, the unmerged min/max form and the closest tree, each against its certificate."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from compress.quantise import law_ports
from compress.tables import table_law
from compress.tables.grid import fit_grid
from compress.tables.table_law import MinMax
from compress.unmerged import unmerged_min_max
from evaluate.proofs.certificate import certify_error, certify_grid
from evaluate.proofs.proved_tree import closest_tree
from evaluate.proofs.static_law import worst_error
from evaluate.proofs.worst_error import errors_at
from export.c.cortex import measure_laws
from tests.specs import PHASES
from training.qp_layer.dual_cut import DualCut


@pytest.fixture(scope="module")
def phases(exact_mpc_of):
    return exact_mpc_of(PHASES)


def largest_seen(law, exact_mpc):
    points = (exact_mpc.train + exact_mpc.test).points
    return np.nanmax(
        errors_at(law, exact_mpc, law.inputs.codes(exact_mpc.teacher.parameters.physical(points)))
    )


def grid_of(exact_mpc, knots):
    return fit_grid(
        knots, law_ports(exact_mpc), exact_mpc.teacher, exact_mpc.train + exact_mpc.test
    )


def test_a_grid_of_a_plane_is_the_plane(phases):
    grid = grid_of(phases, 4)
    knots = np.stack(np.meshgrid(*[range(4)] * 3, indexing="ij"), axis=-1)
    values = 2_000 + knots @ [[900, -300], [-500, 200], [100, 1_500]]
    plane = replace(grid, values=values.reshape(-1, 2))
    codes = plane.inputs.codes(phases.teacher.parameters.physical(phases.test.points))
    expected = RegularGridInterpolator([range(4)] * 3, values * 4.0)(
        (codes - plane.first) * plane.steps / 2**15
    )
    np.testing.assert_allclose(plane(codes), expected.clip(0, 2**15), atol=0.501)


def test_a_finer_grid_is_closer_and_neither_exceeds_its_bound(exact_mpc):
    coarse, fine = (grid_of(exact_mpc, knots) for knots in (4, 9))
    bounds = [certify_grid(law, exact_mpc) for law in (coarse, fine)]
    assert bounds[1].bound < 0.7 * bounds[0].bound
    for law, error in zip((coarse, fine), bounds, strict=True):
        assert largest_seen(law, exact_mpc) <= error.bound < 1.1 * error.witness
    values = fine.values.copy()
    values[40] += 3_000
    broken = replace(fine, values=values)
    assert (
        2 * bounds[1].bound
        < largest_seen(broken, exact_mpc)
        <= certify_grid(broken, exact_mpc).bound
    )


def test_the_grids_c_is_what_is_counted(phases, tool):
    tool("arm-none-eabi-gcc")
    (cost,) = measure_laws(
        phases.spec, [grid_of(phases, 3)], "cortex-m4"
    )  # it compares the results
    assert cost.bounded
    assert cost.instructions_seen <= cost.instructions


@pytest.mark.parametrize("tolerance", [0.001, 0.1])
def test_an_unmerged_form_is_within_its_tolerance_by_both_proofs(phases, monkeypatch, tolerance):
    exact_mpc = phases.with_spec(phases.spec.replace(tolerance=tolerance))
    by_cells = certify_error(unmerged_min_max(exact_mpc), exact_mpc).bound
    monkeypatch.setattr(table_law, "_MAX_LISTED", (0,))
    by_terms = certify_error(law := unmerged_min_max(exact_mpc), exact_mpc).bound
    assert largest_seen(law, exact_mpc) <= by_cells <= by_terms + 1e-6 <= tolerance / 2
    near_rest = exact_mpc.teacher.equilibrium[0] + 0.02 * exact_mpc.test.points
    codes = law.inputs.codes(exact_mpc.teacher.parameters.physical(near_rest))
    assert np.nanmax(errors_at(law, exact_mpc, codes)) < 1e-4


@pytest.mark.parametrize("fault", ["a term is lost", "a member is lost", "a gain is off"])
def test_the_proof_by_terms_sees_a_broken_form(exact_mpc, monkeypatch, fault):
    monkeypatch.setattr(table_law, "_MAX_LISTED", (0,))
    (channel,) = (law := unmerged_min_max(exact_mpc)).channels
    *others, longest = sorted(channel.form.terms, key=len)
    changes = {
        "a term is lost": {"form": MinMax(tuple(others) or (longest[:1],))},
        "a member is lost": {"form": MinMax((*others, longest[1:]))},
        "a gain is off": {"pieces": channel.pieces + [[40, 0, 0]]},
    }
    broken = replace(law, channels=(replace(channel, **changes[fault]),))
    assert 0.002 < largest_seen(broken, exact_mpc) <= certify_error(broken, exact_mpc).bound


@pytest.mark.parametrize("explicit", [True, False])
def test_more_bytes_give_a_closer_tree(phases, explicit, monkeypatch):
    monkeypatch.setattr("evaluate.proofs.proved_tree._SAMPLES", 1_500)
    monkeypatch.setattr("evaluate.proofs.proved_tree._SHARES", (0.5, 1, 1))
    exact_mpc = phases if explicit else replace(phases, law=None)
    network = DualCut(exact_mpc).leanest(1e-4)
    small, large = (closest_tree(exact_mpc, network, size)(exact_mpc) for size in (150, 700))
    assert (small.table_bytes <= 150, large.table_bytes <= 700) == (True, True)
    errors = [worst_error(law, phases).bound for law in (small, large)]
    assert errors[1] < 0.6 * errors[0]
