import json

import numpy as np
import pytest

from compress.design import Design, law_from_json
from compress.integer_law import INT32_MAX
from compress.networks.solver_law import SolverLaw
from evaluate.judging import examine_law
from export.bundle import render_files
from export.checks import check_files
from export.shipment import Shipment
from firmware.step import build_step


@pytest.fixture(scope="module")
def cramped(default_mpc):
    return default_mpc.with_spec(default_mpc.spec.replace(table_budget=50, tolerance=0.02))


@pytest.fixture(scope="module")
def solver(cramped, default_design):
    return Design.of(cramped, default_design.network).law


def test_a_table_over_budget_becomes_a_solver_with_a_statistical_error(solver, cramped):
    assert isinstance(solver, SolverLaw)
    assert solver.largest_sum <= INT32_MAX
    error = examine_law(solver, cramped).error
    assert (error.method, error.bound < 0.02) == ("statistical", True)


def test_every_rendering_of_the_solver_agrees(solver, cramped, tool):
    tool("cc")
    shipment = Shipment(cramped.spec, solver, build_step(cramped, solver))
    assert [
        check.passed for check in check_files(shipment, cramped, render_files(shipment, cramped))
    ] == [True] * 3


def test_a_stored_solver_reads_back(solver):
    codes = np.random.default_rng(0).integers(0, 3000, (100, 2))
    np.testing.assert_array_equal(
        law_from_json(json.loads(json.dumps(solver.to_json())))(codes), solver(codes)
    )
    with pytest.raises(ValueError, match="out of range"):
        law_from_json(solver.to_json() | {"sweeps": 10**9})
