"""The step on plain converters that strain its model: light loads, wide inputs, coarse timers."""

import numpy as np
import pytest

import neural_empc
from compress.design import Design
from evaluate.simulation.controllers import shipped
from evaluate.simulation.loop import simulate
from evaluate.simulation.scenarios import faults, run_simulations, run_transient, schedules
from firmware.step import build_step
from plant.envelope import Envelope
from plant.scenarios.trials import standard_trials

BOOST = {
    "name": "boost",
    "topology": "boost",
    "circuit": {"v_in": 12, "inductance": "47u", "capacitance": "47u", "load": 40},
    "switching_frequency": "200k",
    "reference": 28,
    "limits": {"i_l": 3, "duty": [0, 0.85]},
    "sensing": {"sensors": {"i_l": {"gain": 1}, "v_out": {"gain": "1/12"}}},
}
BUCK = {
    "name": "buck",
    "topology": "synchronous_buck",
    "circuit": {
        "v_in": 48,
        "inductance": "4.7u",
        "inductor_resistance": "14m",
        "capacitance": "330u",
        "load": 0.5,
    },
    "switching_frequency": "300k",
    "reference": 5,
    "limits": {"i_l": 14},
    "tracking": {"v_in": [36, 60]},
}


def simulations(exact_mpc):
    step = build_step(exact_mpc, Design.of(exact_mpc, None).law)
    return run_simulations(exact_mpc, *shipped(exact_mpc, step), {})


def test_a_boost_that_estimates_its_load_bears_with_wrong_parts(exact_mpc_of):
    exact_mpc = exact_mpc_of(BOOST, **{"tracking.load": [40, 100]})
    assert [check.passed for check in simulations(exact_mpc).checks] == [True, True]
    step, release = (exact_mpc.spec.scenarios[name].load for name in ("load_step", "load_release"))
    assert (step.start, step.to, release.start, release.to) == (100, 40, 40, 100)


def test_an_unloaded_boost_stays_near_its_reference(exact_mpc_of):
    exact_mpc = exact_mpc_of(
        BOOST, scenarios={"idle": {"duration": "20 ms", "load": {"to": "10k"}}}
    )
    controller = shipped(exact_mpc, build_step(exact_mpc, Design.of(exact_mpc, None).law))[1]
    assert (
        simulate(exact_mpc.converter, controller, schedules(exact_mpc)["idle"]).high[:, 1].max()
        < 29
    )


def test_a_boost_starts_with_a_normal_status(exact_mpc_of):
    exact_mpc = exact_mpc_of(BOOST)
    step = build_step(exact_mpc, Design.of(exact_mpc, None).law)
    assert step.step(step.initial_memory(), step.inputs.codes(exact_mpc.converter.start_up))[1] == 0


def test_a_wide_input_is_ramped_and_every_corner_starts_within_the_limit(exact_mpc_of):
    exact_mpc = exact_mpc_of(BUCK, target="stm32g474")
    assert exact_mpc.spec.scenarios["v_in_step"].v_in.over > 0
    found = simulations(exact_mpc)
    assert max(runs[found.shipped].metrics.overcurrent for runs in found.transients.values()) < 0.02


def test_a_coarse_timer_leaves_no_offset(exact_mpc_of):
    exact_mpc = exact_mpc_of(BUCK, target="stm32g071", **{"monte_carlo.runs": 0})
    assert exact_mpc.spec.pwm.counts == 213  # a count is 5 % of the output
    found = simulations(exact_mpc)
    offsets = [runs[found.shipped].metrics.offset for runs in found.transients.values()]
    assert np.max(offsets) < 0.003


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_a_failed_scenario_is_described_with_what_would_help(tmp_path):
    heavy = {"heavy": {"load": {"to": 0.32, "at": "0.1 ms"}}}
    settings = {"deploy": "exact", "scenarios": heavy, "monte_carlo.runs": 0}
    run = neural_empc.train(BUCK, settings, out=tmp_path, quiet=True)
    assert not run.passed
    (advice,) = run.summary["advice"]
    assert "That scenario is load from 500 mohm to 320 mohm at once" in advice
    assert "With limits.i_l=[-18.2,18.2] " in advice


def test_currents_that_circulate_among_the_phases_trip_nothing(step_of):
    short = {"mpc.horizon": 1, "mpc.terminal": "lqr_cost", "firmware.soft_start": "2 ms"}
    exact_mpc, step = step_of("buck_multicell", **short)
    trace = simulate(
        exact_mpc.converter, shipped(exact_mpc, step)[1], schedules(exact_mpc)["start_up"]
    )
    assert not trace.status.any()
    assert trace.mean[-1, -1] == pytest.approx(300, rel=0.002)


def test_a_circulating_current_that_reads_its_lowest_code_stops_the_stage_at_once(step_of):
    short = {"mpc.horizon": 1, "mpc.terminal": "lqr_cost", "firmware.soft_start": "2 ms"}
    exact_mpc, step = step_of("buck_multicell", **short)
    converter, parts = exact_mpc.converter, {"inductance": 0.8, "capacitance": 0.8}
    trials = standard_trials(Envelope.of(converter), exact_mpc.teacher.loop_rate)
    trial, controller = trials["i_dm1 stuck at code 0 at no load"], shipped(exact_mpc, step)[1]
    assert not faults(run_transient(converter, controller, trial, parts), converter)
