"""The step of a plant of matrices in closed loop: its scenarios, its offset and its verdicts."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import neural_empc
from benchmarks import inverter, pmsm
from benchmarks.compiled_step import compiled_step, in_si_units
from conf.loading import load_spec
from evaluate.autotune.repairs import Repairs
from evaluate.simulation.controllers import shipped
from evaluate.simulation.loop import Controller, simulate
from evaluate.simulation.scenarios import run_simulations, schedules
from firmware.posing import pose

PUBLISHED = Path(__file__).parents[2] / "examples" / "published"
TANKS = {
    "name": "tanks",
    "topology": "state_space",
    "circuit": {
        "a": [[-1, 0, 0], [0, -2, 0], [1, 1, -1]],
        "b": [[1, 0.2], [0.3, 2], [0, 0]],
        "c": [[0, 0, 1], [1, -1, 0]],
        "d": [[0, 0], [0.2, 0]],
        "e": [0, 0, -1],
    },
    "sample_rate": 5,
    "reference": {"y1": 1, "y2": 0.4},
    "limits": {"x": 3, "u": 2, "w1": 0.5},
    "mpc": {"horizon": 1, "enforce": {"x": "none"}},
}


def verdict(exact_mpc, controller):
    return run_simulations(exact_mpc, "it", controller, {}).checks[0]


@pytest.mark.parametrize("changes", [{}, {"pwm.delay": 0.07}, {"mpc.rate_weight": 0.5}], ids=str)
def test_every_output_is_free_of_offset_under_a_disturbance_that_no_input_matches(step_of, changes):
    pushed = {"x3": {"to": 0.3, "at": 1}, "x2": {"to": -0.2, "at": 1}, "w1": {"to": -0.4, "at": 1}}
    exact_mpc, step = step_of(TANKS, scenarios={"push": {"disturbances": pushed}}, **changes)
    trace = simulate(exact_mpc.converter, shipped(exact_mpc, step)[1], schedules(exact_mpc)["push"])
    (x1, x2, x3), (u1, _) = trace.mean[-60:].mean(axis=0), trace.inputs[-60:].mean(axis=0)
    assert (x3, x1 - x2 + 0.2 * u1) == pytest.approx((1, 0.4), abs=0.004)
    assert x1 + x2 == pytest.approx(1 - 0.3 - 0.4, abs=0.01)


def test_an_offset_in_the_second_output_alone_fails(step_of):
    exact_mpc, step = step_of(TANKS)
    sound = shipped(exact_mpc, step)[1]

    def start():
        own = sound.start()
        return lambda codes: own(codes + [40, -40, 0, 0])

    assert verdict(exact_mpc, sound).passed
    assert "off (acceptance.offset)" in verdict(exact_mpc, Controller(sound.inputs, start)).detail


def test_the_default_scenarios_start_near_the_edge_and_one_at_rest_does_not_count(step_of):
    exact_mpc, step = step_of(PUBLISHED / "double_integrator.yaml")
    plans, controller = schedules(exact_mpc), shipped(exact_mpc, step)[1]
    assert [*plans] == ["edge_1", "edge_2", "edge_3", "edge_4", "unmeasured_step"]
    for plan in [*plans.values()][:4]:
        delayed = np.array([[1, 1], [0, 1]]) @ plan.initial / 10
        assert exact_mpc.teacher(np.outer([1, 1.5], delayed))[1].tolist() == [True, False]
    assert verdict(exact_mpc, controller).passed
    idle = pose(load_spec(PUBLISHED / "double_integrator.yaml", {"scenarios.still.start": "rest"}))[
        0
    ]
    check = verdict(exact_mpc.with_spec(idle.spec), controller)
    assert (check.passed, "still only stays at rest" in check.detail) == (None, True)


def test_a_controller_that_ignores_a_constraint_fails(step_of):
    spec, start = PUBLISHED / "double_integrator.yaml", {"far": {"initial": {"position": 8}}}
    short = {
        "mpc.horizon": 2,
        "mpc.terminal": "lqr_cost",
        "scenarios": start,
        "sensing.adc_bits": 14,
    }
    slow = [{"terms": {"position": 0.1, "velocity": 1}, "min": -0.5}]
    (free, careless), (bound, careful) = (
        step_of(spec, **short),
        step_of(spec, **short, constraints=slow),
    )
    assert verdict(bound, shipped(bound, careful)[1]).passed
    found = verdict(bound, shipped(free, careless)[1])
    assert (found.passed, "0.1 position + velocity passes its bound" in found.detail) == (
        False,
        True,
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"scenarios.far.initial": {"position": 9.5, "velocity": 2}}, "position reaches 12.5 m"),
        ({"circuit.c": [0, 1], "limits.y1": 0.4}, "y1 passes its bound"),
        ({"constraints": [{"terms": {"velocity": 1}, "min": -0.3}]}, "velocity passes its bound"),
        ({"mpc.slew": 0.1}, "(mpc.slew)"),
    ],
    ids=["state", "output", "constraint", "slew"],
)
def test_a_limit_that_is_passed_from_the_first_sample_on_fails(step_of, changes, words):
    spec = PUBLISHED / "double_integrator.yaml"
    short = {"mpc.horizon": 2, "mpc.terminal": "lqr_cost", "pwm.delay": 0}
    short |= {"scenarios": {"far": {"initial": {"position": 1}}}}
    careless = shipped(*(made := step_of(spec, **short)))[1]
    converter = pose(load_spec(spec, short | changes))[0]
    assert verdict(made[0], careless).passed
    found = verdict(replace(made[0], converter=converter), careless)
    assert (found.passed, words in found.detail) == (False, True), found.detail


def test_the_step_keeps_the_slew_limit_while_it_cancels_a_disturbance(step_of):
    lag = {"circuit": {"a": 0.9, "b": 0.1, "discrete": True}, "reference": {"x1": 0.3}}
    pushed = {"push": {"disturbances": {"u1": {"to": 0.4, "at": 5}}}}
    spec = TANKS | lag | {"sample_rate": 1, "limits": {"x1": 1, "u1": 1}, "scenarios": pushed}
    exact_mpc, step = step_of(spec, **{"mpc.slew": 0.02, "mpc.horizon": 2})
    controller = shipped(exact_mpc, step)[1]
    trace = simulate(exact_mpc.converter, controller, schedules(exact_mpc)["push"])
    assert 0.019 < np.abs(np.diff(trace.inputs, axis=0)).max() <= 0.02
    assert verdict(exact_mpc, controller).passed


def test_a_start_that_bears_no_delay_gets_none_unless_one_was_given():
    release = {"scenarios.release.initial": {"x1": 0.1, "x2": 1}, "mpc.horizon": 4}
    for given, delay in (None, 0), (1, 1):
        spec = load_spec(PUBLISHED / "polytope.yaml", release | {"pwm.delay": given})
        (repairs := Repairs(spec, pose(spec))).before_training()
        assert (repairs.posed[0].timing.delay, len(repairs.made)) == (delay, 1 - delay)


def test_the_inverter_follows_its_sine_on_the_switching_bridge(step_of):
    exact_mpc, step = step_of(inverter.SPEC)
    start = in_si_units(shipped(exact_mpc, step)[1], step.outputs)
    lead = inverter.lag(start())
    loaded, stepped = (inverter.quality(start(), inverter.Load(x, 23), lead) for x in (23, 1e9))
    assert loaded.rms_error < 0.015
    assert loaded.distortion < 0.005
    assert stepped.peak_current < inverter.LIMIT


@pytest.mark.slow
def test_the_motors_run_passes_reopens_and_settles_sooner_than_a_pi(tmp_path):
    run = neural_empc.train(pmsm.SPEC, out=tmp_path, quiet=True)
    assert run.passed, run
    assert run.control(i_q=-150, reference_i_q=150, emf=80) @ [0, 1] > 160
    assert run.simulate("start_up").mean[-1] == pytest.approx([-30, 100], abs=1)
    case = pmsm.CASES["From 300 to 800 rad/s in 60 ms"]
    ours, theirs = (
        pmsm.respond(x, case) for x in (compiled_step(tmp_path)(), pmsm.pi_controller(3600, 100))
    )
    assert ours.settling < 0.7 * theirs.settling
    assert (ours.final_error < 0.5, ours.largest_voltage <= pmsm.VOLTS) == (True, True)
