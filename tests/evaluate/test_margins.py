"""The linearised step, against python-control, an injected sine and the model that tuned it."""

import control
import numpy as np
import pytest

import neural_empc
from conf.errors import InputError
from evaluate.loop.injection import injected_gain
from evaluate.loop.margins import analyse_loop, corner_at
from evaluate.simulation.controllers import shipped
from evaluate.simulation.loop import simulate
from firmware.tuning.stand_in import step_model
from plant.envelope import Envelope
from plant.models.feedback import Loop
from plant.models.small_signal import operating_points
from plant.scenarios.schedules import Schedule
from tests.specs import BOOST, RAIL

pytestmark = pytest.mark.slow

SPECS = {
    "buck": RAIL,
    "boost": BOOST,
    "early edge": RAIL | {"sample_rate": "200k", "pwm": {"alignment": "edge", "delay": "2 us"}},
    "sensorless": RAIL | {"sensing": {"current_sensor": False}},
    "two phases": RAIL | {"topology": "multiphase_buck", "limits": {"i_l": 2}},
}


@pytest.fixture(scope="module", params=SPECS)
def made(request, step_of):
    exact_mpc, step = step_of(SPECS[request.param])
    return exact_mpc, step, analyse_loop(exact_mpc, step, shipped(exact_mpc, step)[1])


@pytest.mark.tunes
def test_derived_settings_keep_the_sensitivity_under_two(made):
    *_, analysis = made
    assert max(x.peak for x in analysis.corners if not x.point.factors) <= 2
    assert max(x.peak for x in analysis.corners) <= 3.8
    assert (analysis.check.passed, analysis.warnings) == (True, [])


def test_an_injected_sine_confirms_the_loop_gain(made):
    injected = made[-1].to_json()["injected"]
    assert len(injected["frequency"]) >= 4
    assert 0 < injected["decibels_off"] < 1
    assert 0 < injected["degrees_off"] < 5


def test_python_control_finds_the_same_margins(made):
    for corner in made[-1].corners[0], made[-1].corners[-1]:
        margins, gain = corner.margins, control.ss(*corner.loop.gain)
        omega = np.geomspace(1e-3, 3.14, 1500) / gain.dt
        response = control.frequency_response(gain, omega)
        gains, phases, _, _, crossovers, _ = control.stability_margins(response, returnall=True)
        least = np.abs(phases).argmin()
        assert margins.phase_margin == pytest.approx(abs(phases[least]), abs=0.1)
        assert margins.crossover == pytest.approx(crossovers[least] / (2 * np.pi), rel=2e-3)
        assert margins.gain_margin == pytest.approx(20 * np.log10(gains[gains > 1].min()), abs=0.05)
        sensitivity = control.feedback(control.ss([], [], [], 1, gain.dt), gain)
        peak = control.frequency_response(sensitivity, omega).magnitude.max()
        assert margins.sensitivity == pytest.approx(peak, rel=2e-3)
        assert margins.stable == (np.abs(sensitivity.poles()).max() < 1)


def test_the_model_that_is_tuned_is_the_step_that_ships(made):
    exact_mpc, _, analysis = made
    converter, problem = exact_mpc.converter, exact_mpc.problem
    gain = problem.lqr_law[:, : problem.order] / converter.states.half_range
    tuned = step_model(
        Envelope.of(converter),
        gain * converter.inputs.half_range[:, None],
        problem.loop_rate,
        exact_mpc.spec.firmware,
    )
    for corner in analysis.corners[:5]:
        loop, cycles = Loop(corner.point.system, tuned(corner.point)), np.geomspace(0.01, 0.5, 30)
        assert loop.sensitivity(cycles) == pytest.approx(corner.loop.sensitivity(cycles), abs=0.03)


@pytest.mark.parametrize("name", ["buck", "boost"])
@pytest.mark.parametrize("source", ["load", "v_in"])
def test_a_small_sine_on_the_circuit_meets_the_impedance_and_the_rejection(step_of, name, source):
    exact_mpc, step = step_of(SPECS[name])
    converter, circuit = exact_mpc.converter, exact_mpc.converter.circuit
    loop = corner_at(step, exact_mpc, operating_points(Envelope.of(converter))[0]).loop
    plan = Schedule.steady(circuit, converter.reference, 2400, 400)
    turns = np.exp(2j * np.pi * np.arange(2400) / 24)
    if source == "load":
        size, system = -0.1 * converter.reference / circuit.load, loop.output_impedance
        plan.load[:] = circuit.load / (1 + 0.1 * turns.real.round(6))
    else:
        size, system = 0.04 * circuit.v_in, loop.input_to_output
        plan.v_in[:] += size * turns.real
    output = simulate(converter, shipped(exact_mpc, step)[1], plan).mean[240:, -1]
    expected = system.response([1 / (24 * converter.timing.period)])[0, 0, 0]
    assert 2 * np.mean(output / turns[240:]) / size == pytest.approx(expected, rel=0.08)


def test_the_injection_notices_another_inductor(step_of):
    exact_mpc, step = step_of(RAIL)
    point = operating_points(Envelope.of(exact_mpc.converter))[0]
    other = point.varied(exact_mpc.converter, {"inductance": 0.8})
    measured = injected_gain(exact_mpc, shipped(exact_mpc, step)[1], other, [30e3])
    ratio = measured / corner_at(step, exact_mpc, point).loop.gain.response([30e3])[0, 0]
    assert abs(ratio) == pytest.approx(1.25, rel=0.04)


@pytest.mark.parametrize(
    ("overrides", "passed", "words"),
    [
        ({"firmware.observer_speed": 9, "firmware.input_rate": 0.25}, True, "Over 2, expect"),
        ({"acceptance.sensitivity": 1.9, "firmware.input_rate": 0.25}, False, "allows 1.9"),
        ({"monte_carlo.tolerances": {"inductance": 0.6}}, False, "unstable from 12 V"),
    ],
)
def test_a_poor_margin_warns_or_fails(step_of, overrides, passed, words):
    weights = {"mpc.state_weights": [0.01, 1], "mpc.input_weight": 0.3}
    exact_mpc, step = step_of(RAIL, **weights, **overrides)
    analysis = analyse_loop(exact_mpc, step, shipped(exact_mpc, step)[1])
    assert analysis.check.passed is passed
    assert words in " ".join([analysis.check.detail, *analysis.warnings])


def test_the_api_gives_the_loop_of_the_summary(default_run):
    run = neural_empc.Run(default_run)
    nominal, *others = run.summary["loop"]["corners"]
    *_, last = (x for x in others if x["load"] != nominal["load"])  # full load is a sink too
    assert run.loop().margins().phase_margin == pytest.approx(nominal["phase_margin"])
    loop = run.loop(v_in=last["v_in"], load=last["load"], inductance="12 mH", capacitance="67.2 uF")
    assert loop.margins().sensitivity == pytest.approx(last["sensitivity"], rel=1e-3)
    assert control.ss(*loop.output_impedance).dcgain() == pytest.approx(0, abs=0.05)
    for given, field in ({"load": "5 kohm"}, "load"), ({"inductnce": 1}, "circuit.inductnce"):
        with pytest.raises(InputError) as refusal:
            run.loop(**given)
        assert refusal.value.field == field
