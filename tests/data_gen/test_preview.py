from dataclasses import replace

import numpy as np
import pytest

from compress.design import Design
from conf.checks import failures
from conf.errors import InputError
from conf.loading import load_spec
from conf.runs.stored_spec import spec_bytes
from data_gen.checks import check_exact_mpc
from evaluate.simulation.controllers import shipped
from evaluate.simulation.scenarios import run_simulations, schedules
from firmware.posing import pose
from firmware.step import build_step
from training import genetic

TWO_PHASES = {
    "topology": "multiphase_buck",
    "circuit.inductance": "54 uH",
    "circuit.inductor_resistance": "50 mohm",
    "limits.i_l": 2,
    "preview.state_weights": [0.04, 0.04, 0],
    "preview.input_weight": 0.25,
}


def simulated(exact_mpc):
    step = build_step(exact_mpc, Design.of(exact_mpc, None).law)
    return run_simulations(exact_mpc, "it", shipped(exact_mpc, step)[1], {})


@pytest.mark.parametrize(
    ("overrides", "lag", "droop"),
    [
        ({}, 5, 0.05),
        ({"preview.steps": 3}, 10, 0.1),
        pytest.param(TWO_PHASES, 5, 0.05, marks=pytest.mark.slow),
    ],
    ids=["4 steps", "3 steps", "two phases"],
)
def test_preview_removes_the_lag_at_10_khz(exact_mpc_of, overrides, lag, droop):
    exact_mpc = exact_mpc_of("buck_piccolo", **overrides, **{"firmware.soft_start": "3.5 ms"})
    assert not failures(check_exact_mpc(exact_mpc))
    simulations = simulated(exact_mpc)
    assert [check.passed for check in simulations.checks] == [True, True], simulations.checks
    seeing, blind = simulations.responses.values()
    at = np.argmin(np.abs(np.array(seeing.frequency) - 10e3))
    assert abs(seeing.lag[at]) < lag < 60 < blind.lag[at]
    assert seeing.gain[at] == pytest.approx(1, abs=droop)


@pytest.mark.parametrize(
    "overrides",
    [
        TWO_PHASES,
        {"preview.state_weights": [0, 0], "mpc.horizon": 2},
        {"preview": {"steps": 0, "state_weights": None, "input_weight": None}},
    ],
    ids=["two phases", "output only", "defaults"],
)
def test_other_forms_agree_with_cvxpy(exact_mpc_of, overrides):
    assert not failures(check_exact_mpc(exact_mpc_of("buck_piccolo", **overrides)))


def test_preview_needs_a_moving_reference():
    with pytest.raises(InputError, match="preview: the reference is fixed"):
        pose(load_spec("buck_stm32", {"preview.steps": 3}))


def test_a_reference_from_a_file_is_kept_in_the_stored_spec(exact_mpc_of, tmp_path):
    (tmp_path / "wave.csv").write_text(
        "t (us);r (V)\n" + "".join(f"{20 * k};2,{k}\n" for k in range(10))
    )
    exact_mpc = exact_mpc_of(
        "buck_piccolo", **{"scenarios.replay.reference.file": str(tmp_path / "wave.csv")}
    )
    np.testing.assert_allclose(
        schedules(exact_mpc)["replay"].reference[[0, 1, 18, 30]], [2, 2.05, 2.9, 2.9], atol=1e-6
    )
    (tmp_path / "wave.csv").unlink()
    (tmp_path / "config.yaml").write_bytes(spec_bytes(exact_mpc.spec))
    assert pose(load_spec(tmp_path / "config.yaml"))[0].spec == exact_mpc.spec


def test_the_genetic_search_places_poles_on_any_converter(exact_mpc):
    problem = replace(exact_mpc.problem, terminal_set=False, horizon=1)
    weights, fitness = genetic.evolve(
        problem, genetic.pole_fitness([0.7, 0.2], problem), seed=0, generations=20
    )
    assert fitness < 0.03
    poles = genetic.poles_of(replace(problem, weights=np.diag(weights)))
    assert np.sort(poles) == pytest.approx([0.2, 0.7], abs=0.03)


@pytest.mark.parametrize("preset", ["buck_piccolo", "buck_spartan6"])
def test_the_genetic_search_improves_the_response(preset):
    converter, teacher = pose(load_spec(preset, {"mpc.cost": "discrete", "mpc.horizon": 1}))
    fitness = genetic.response_fitness(converter, 10e3)
    assert genetic.evolve(teacher.problem, fitness, seed=0, generations=4)[1] < 0.7 * fitness(
        teacher.problem
    )
