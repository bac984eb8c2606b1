import json
from fractions import Fraction

import numpy as np
import pytest

from compress.design import law_from_json
from compress.fixed_point import quantise_value
from compress.integer_law import INT32_MAX, Table, worst_sum
from compress.networks.qp_layer import Weights
from compress.quantise import quantise
from compress.tables.cells import input_box, rounding, unrounded_law
from compress.tables.merging import simplify
from compress.tables.min_max import find_terms
from data_gen.geometry.polyhedron import Polyhedron, homogeneous
from evaluate.proofs.law_overlay import overlay
from training.qp_layer.starts import outputs


def random_network(seed, inputs, size=4, count=2):
    rng = np.random.default_rng(seed)
    shapes = (size, inputs + 1), (size, size), (count, size + 1)
    f, h, g = (rng.normal(size=shape) for shape in shapes)
    return Weights(f, h + 2 * np.eye(size), g)


def test_the_exact_law_merges_to_seven_regions_without_error(exact_mpc):
    (merged,) = simplify(exact_mpc.law)
    assert merged.unsaturated_regions == 7
    assert overlay(merged.as_law(), exact_mpc.law, 0)[0].max() < 1e-9


@pytest.mark.parametrize(("seed", "inputs"), [(0, 1), (2, 2), (3, 3), (4, 4)])
def test_a_network_equals_its_regions_and_its_min_max_form(seed, inputs):
    network = random_network(seed, inputs)
    points = np.random.default_rng(0).uniform(-1, 1, (2000, inputs))
    law, expected = network.as_law(Polyhedron.cube(inputs)), outputs(network, points)
    np.testing.assert_allclose(law(points), expected, atol=1e-9)
    for output, merged in enumerate(simplify(law)):
        np.testing.assert_allclose(merged.as_law()(points)[:, 0], expected[:, output], atol=1e-6)
        values = homogeneous(points) @ merged.pieces.T
        lattice = np.max([values[:, term].min(axis=1) for term in find_terms(merged)], axis=0)
        np.testing.assert_allclose(lattice.clip(-1, 1), expected[:, output], atol=1e-5)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_tree_with_slack_is_smaller_and_keeps_to_it(exact_mpc, seed):
    network = random_network(seed, inputs=2, size=8, count=1)
    network.G[:, 1:-1] /= 30  # most units then hardly matter
    laws, teacher = simplify(network.as_law(exact_mpc.domain)), exact_mpc.teacher
    tight, loose = (quantise(laws, exact_mpc, bits=16, form="tree", slack=x) for x in (0, 0.005))
    points = np.vstack([teacher.equilibrium[0], exact_mpc.test.points])
    codes = tight.inputs.codes(teacher.parameters.physical(points))
    gaps = np.abs(loose(codes) - tight(codes)) * tight.outputs.scale
    assert loose.table_bytes < 0.7 * tight.table_bytes
    assert gaps[0] < 1e-4 < gaps.max() < 0.005 + 2e-4


@pytest.mark.parametrize("form", ["tree", "min_max"])
@pytest.mark.parametrize("bits", [3, 8, 16, 24])
def test_the_cells_describe_the_integers_to_half_a_code(exact_mpc, form, bits):
    teacher = exact_mpc.teacher
    law = quantise(simplify(exact_mpc.law), exact_mpc, bits=bits, form=form)
    codes = np.random.default_rng(0).integers(law.inputs.min, law.inputs.max + 1, (50_000, 2))
    cells = unrounded_law(law, teacher, 0, input_box(law, teacher))
    expected = cells(teacher.parameters.scaled(law.inputs.physical(codes)))
    actual = teacher.inputs.scaled(law.outputs.physical(law(codes)))
    assert np.abs(actual - expected).max() <= rounding(law, teacher)[0]
    assert law.largest_sum <= INT32_MAX
    np.testing.assert_array_equal(
        law_from_json(json.loads(json.dumps(law.to_json())))(codes), law(codes)
    )


def test_the_equilibrium_survives_coarse_weights(exact_mpc):
    law = quantise(simplify(exact_mpc.law), exact_mpc, bits=6, form="tree")
    rest, duty = exact_mpc.teacher.equilibrium
    cells = unrounded_law(law, exact_mpc.teacher, 0, exact_mpc.law.domain)
    assert cells(rest[None])[0] == pytest.approx(duty, abs=1e-4)


def test_no_row_can_overflow_however_steep():
    rng = np.random.default_rng(0)
    for _ in range(500):
        largest = 2 ** rng.integers(6, 17, 8) - 1
        row = rng.normal(size=9) * 10 ** rng.uniform(-8, 8)
        integers, shift = quantise_value(row, largest / 3, largest, int(rng.integers(2, 25)))
        full_scale = sum(
            abs(Fraction(int(w))) * int(x) for w, x in zip(integers, [*largest, 1], strict=True)
        )
        assert full_scale == worst_sum(integers[None], largest) <= INT32_MAX
        assert 0 <= shift <= 30


def test_a_table_widens_with_its_values():
    assert [Table(np.array([x])).bits for x in (127, 32767, 32768, -32769)] == [16, 16, 32, 32]
    assert [Table(np.array([x]), signed=False).bits for x in (256, 65535, 65536)] == [16, 16, 32]


def test_a_stored_tree_with_a_loop_is_refused(exact_design):
    stored = exact_design.law.to_json()
    stored["channels"][0]["children"][1][0] = 0
    with pytest.raises(ValueError, match="out of range"):
        law_from_json(stored)
