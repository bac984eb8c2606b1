"""A verdict is given on the load, the step and the margins that the spec states."""

import pytest

from conf.causes import Cause
from conf.loading import load_spec
from evaluate.autotune.changes import evident_changes
from evaluate.autotune.screening import Outcome, with_exact_law
from evaluate.loop.margins import analyse_loop
from evaluate.simulation.controllers import shipped
from evaluate.simulation.findings import Finding
from evaluate.simulation.trials import Case, try_each
from firmware.posing import pose
from plant.building import build_converter
from plant.envelope import Envelope
from plant.scenarios.schedules import complete_scenarios, schedule
from plant.scenarios.trials import standard_trials, start_up_trial
from tests.specs import BOOST, RAIL


def accepting(made, **acceptance):
    exact_mpc, step = made
    spec = exact_mpc.spec
    return exact_mpc.with_spec(spec.replace(acceptance=spec.acceptance.replace(**acceptance))), step


def load_steps(made, topic, **acceptance):
    """The findings of the steps at the nominal input."""
    exact_mpc, step = accepting(made, **acceptance)
    trials = standard_trials(Envelope.of(exact_mpc.converter), exact_mpc.teacher.loop_rate)
    steps = {k: x for k, x in trials.items() if k.startswith("load step") and "," not in k}
    cases = try_each(exact_mpc.converter, shipped(exact_mpc, step)[1], steps, {})[1]
    return {case.title: case.finding for case in cases if case.finding.topic == topic}


@pytest.mark.parametrize("step", ["0.5 A", "25 %", ["75 %", "100 %"], ["2 A", "1.5 A"], "1.65 W"])
def test_the_dip_is_that_of_the_specs_step(step_of, step):
    found = load_steps(step_of(RAIL), Cause.DIP, dip=0.025, load_step=step)
    standard, own = found["load step from 10% to 100%"], found["load step from 75% to 100%"]
    assert own.value < 0.02 < 0.03 < standard.value
    assert (own.allowed, standard.allowed) == (0.025, None)


def test_without_the_envelope_no_dip_is_judged(step_of):
    assert all(x.fails for x in load_steps(step_of(RAIL), Cause.DIP, dip=0.001).values())
    found = load_steps(step_of(RAIL), Cause.DIP, dip=0.001, envelope=False)
    assert [x.allowed for x in found.values()] == [None]
    converter = build_converter(load_spec(RAIL, {"acceptance": {"dip": 0.001, "envelope": False}}))
    assert complete_scenarios(converter, 0.2).acceptance.dip is None


@pytest.mark.parametrize(("time", "fails"), [(3e-6, True), (200e-6, False)])
def test_a_settling_time_is_judged(step_of, time, fails):
    found = load_steps(step_of(RAIL), Cause.SETTLING_TIME, settling_time=time)
    assert [x.fails for x in found.values()] == [fails, fails]


@pytest.mark.parametrize("key", ["phase_margin", "gain_margin"])
def test_a_margin_is_judged_at_its_worst_corner(step_of, key):
    def analysed(**acceptance):
        exact_mpc, step = accepting(step_of(RAIL), **acceptance)
        return analyse_loop(exact_mpc, step, shipped(exact_mpc, step)[1])

    corners = [x for x in analysed().to_json()["corners"] if not x["factors"]]
    least = min(x[name] or 99 for x in corners for name in (key, f"{key}_down") if name in x)
    assert analysed(**{key: least - 0.5}).check.passed
    assert f"acceptance.{key}" in (check := analysed(**{key: least + 0.5}).check).detail
    assert check.cause is Cause.MARGINS


@pytest.mark.slow
@pytest.mark.tunes
def test_the_tuning_aims_at_the_margins_that_are_asked_for():
    asked = {"phase_margin": "50°", "gain_margin": "10 dB"}
    exact_mpc, step = with_exact_law(pose(load_spec(RAIL, {"acceptance": asked})))
    assert analyse_loop(exact_mpc, step, shipped(exact_mpc, step)[1]).check.passed


@pytest.mark.parametrize("more", [{}, {"circuit.v_in": [9, 16]}, {"sensing.load_sensor": True}])
def test_no_healthy_simulation_has_a_heavier_load_than_the_specs(more):
    converter = build_converter(load_spec(RAIL, {"circuit.load": "2 A"} | more))
    scenarios = complete_scenarios(converter, 0.2).scenarios.values()
    trials = standard_trials(Envelope.of(converter), 0.2).values()
    plans = [x.plan for x in trials if x.kind not in ("overload", "short")]
    plans += [schedule(converter, scenario, 0.2) for scenario in scenarios]
    assert max(3.3 / plan.load.min() for plan in plans) == pytest.approx(2)


@pytest.mark.parametrize("ramp", [None, 0, "1 ms"])
def test_a_given_soft_start_excuses_no_overcurrent(ramp):
    converter = build_converter(load_spec(RAIL, {"firmware.soft_start": ramp}))
    assert complete_scenarios(converter, 0.2).acceptance.excuse_inductor is False


def test_a_start_up_is_judged_only_after_a_long_ramp_has_ended():
    envelope = Envelope.of(build_converter(load_spec(BOOST, {"firmware.soft_start": "0.1 s"})))
    trials = standard_trials(envelope, 0.2)
    ramps = {"start-up at full load": 0.1, "start-up at full load, 10.8 V in": 0.11}
    for title, seconds in ramps.items():
        assert 0.9 * len(trials[title].plan.load) > seconds * 200e3
    assert len(start_up_trial(envelope, 0.2, 1, 0.1).plan.load) > 0.1 * 200e3


def test_the_worst_failure_is_the_one_furthest_past_what_is_allowed():
    findings = [
        Finding(Cause.LIMIT, 0.01, 0, "a limit, by a little"),
        Finding(Cause.SHORT_STATUS, 1, 0, "a status"),
        Finding(Cause.OVERSHOOT, 4, 0.05, "by far"),
        Finding(Cause.OVERSHOOT, 3, 0.05, "by less"),
        Finding(Cause.OVERCURRENT, 2.5, 0.1, "a current"),
    ]
    outcome = Outcome.among(None, [Case(finding, "", {}) for finding in findings])
    texts = [case.finding.text for case in outcome.failures]
    assert texts == ["by far", "a current", "a status", "a limit, by a little"]


@pytest.mark.parametrize(
    ("given", "keys"),
    [
        ({}, []),
        ({"sensing.sensors.v_out.bandwidth": 100}, ["sensing.sensors.v_out.bandwidth"]),
        ({"pwm.alignment": "edge", "tracking.reference": [1, 5]}, ["pwm.alignment"]),
        ({"pwm.counts": 16}, ["pwm.counts"]),
        ({"tracking.reference": [0.1, 5]}, ["tracking.reference"]),
    ],
)
def test_a_boards_evident_weakness_is_tried_first(given, keys):
    spec, failure = load_spec(RAIL, given), Finding(Cause.OFFSET, 1, 0, "")
    outcome = Outcome(build_converter(spec), [Case(failure, "", {}, (0.1, 0.1))])
    assert [key for ladder in evident_changes(spec, outcome) for key in ladder[0]] == keys
