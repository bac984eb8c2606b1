from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog

from data_gen.geometry import faces, volume
from data_gen.geometry.polyhedron import Polyhedron


def random_polyhedron(rng, dimension):
    rows = rng.normal(size=(rng.integers(1, 25), dimension + 1))
    rows[:, -1] = rng.uniform(-1.5, 0.25, len(rows))
    near_copies = rows[:3] + 10.0 ** rng.integers(-16, -5) * rng.normal(size=rows[:3].shape)
    return Polyhedron.cube(dimension).cut(np.vstack([rows, rows[:2], near_copies]))


@pytest.mark.parametrize("dimension", [1, 2, 3, 5, 8])
def test_bounds_agree_with_highs(dimension):
    rng, empty = np.random.default_rng(dimension), 0
    for _ in range(80):
        shape = random_polyhedron(rng, dimension)
        aim = np.append(rng.normal(size=dimension) * rng.integers(0, 2, dimension), 0)
        expected = linprog(-aim[:-1], shape.a, shape.b, bounds=(None, None))
        if expected.status == 2:
            empty += 1
            assert shape.is_empty()
        else:
            assert shape.upper(aim[None])[0] == pytest.approx(-expected.fun, abs=1e-6)
    assert 0 < empty < 80


def test_a_bound_is_never_below_the_maximum_in_rational_arithmetic():
    rng, compared = np.random.default_rng(0), 0
    for _ in range(60):
        shape, aim = random_polyhedron(rng, 2), np.append(rng.normal(size=2), 0)
        rows = [[Fraction(x) for x in row] for row in np.column_stack([shape.a, shape.b])]
        bound = shape.upper(aim[None])[0]
        for (a, b, e), (c, d, f) in combinations(rows, 2):
            if determinant := a * d - b * c:
                x, y = (e * d - b * f) / determinant, (a * f - e * c) / determinant
                if all(p * x + q * y <= r for p, q, r in rows):
                    compared += 1
                    assert Fraction(aim[0]) * x + Fraction(aim[1]) * y <= bound
    assert compared > 100


def test_a_single_point_is_not_called_empty():
    point = Polyhedron.box(np.array([0.1, 0.3]), np.array([0.1, 0.3]))
    assert not point.is_empty()
    assert point.ball[1] >= 0
    assert not point.has_interior


@pytest.mark.parametrize("dimension", [1, 2, 4])
def test_difference_and_reduction_conserve_volume(dimension):
    rng, compared = np.random.default_rng(7), 0
    for _ in range(30):
        first, second = (random_polyhedron(rng, dimension) for _ in range(2))
        if first.ball[1] > 1e-3:
            parts = [
                p.reduced() for p in (*first.minus(second), first & second) if p.ball[1] > 1e-7
            ]
            assert sum(part.volume for part in parts) == pytest.approx(first.volume, abs=1e-5)
            compared += 1
    assert compared > 5


def test_a_constant_function_holds_everywhere_or_nowhere():
    rows = np.array([[0, 0, -1], [3, 4, -10], [1e-9, 0, -1.0]])
    a, b, sources = faces.from_functions(rows)
    assert (a.tolist(), b.tolist(), sources.tolist()) == ([[0.6, 0.8]], [2], [1])
    assert Polyhedron.where_nonpositive(-rows[:1]).is_empty()


def test_a_facet_that_overhangs_its_neighbour_is_measured():
    square, beside = Polyhedron.cube(2), Polyhedron.box(np.array([1, -1]), np.array([2, 0.75]))
    assert faces.facet_excess(square.a, square.b, 0, beside.a, beside.b) == pytest.approx(0.25)


def test_only_a_multiple_of_a_plane_vanishes_on_it():
    normal, multiple = np.array([0.6, 0.8]), np.array([[3, 4, -2.5]])
    assert faces.largest_on_plane(multiple, normal, 0.5) < 1e-13
    for change in (*np.eye(3), np.nan):
        assert faces.largest_on_plane(multiple + 1e-6 * change, normal, 0.5) > 1e-7


def test_pyramids_give_the_volume_that_qhull_does():
    rng = np.random.default_rng(0)
    for dimension in (2, 3, 4, 5):
        shape = Polyhedron.cube(dimension).cut(
            rng.normal(0, 0.5, (6, dimension + 1)) - np.eye(dimension + 1)[-1]
        )
        twice = shape & shape
        assert volume.by_pyramids(twice.a, twice.b, shape.vertices) == pytest.approx(shape.volume)


def test_a_point_in_the_middle_of_an_edge_changes_no_volume():
    cube = Polyhedron.cube(3)
    points = np.vstack([cube.vertices, [[0, 1, 1], [-1, 0.5, -1], [-1, -1, 0.2]]])
    for order in np.random.default_rng(0).permuted(np.tile(range(11), (20, 1)), axis=1):
        assert volume.by_pyramids(cube.a, cube.b, points[order]) == pytest.approx(8)


def test_a_cut_through_a_cubes_vertices_leaves_a_simplex_in_eight_dimensions():
    corner = Polyhedron.cube(8).cut(np.append(np.ones(8), 6))
    assert corner.volume == pytest.approx(2**8 / 40_320, rel=1e-9)
