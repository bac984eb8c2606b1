"""Loads of every kind, and what real boards have, each against its own formula."""

import numpy as np
import pytest

from conf.loading import load_spec
from conf.runs.stored_spec import spec_bytes, stored_spec
from evaluate.simulation.controllers import shipped
from evaluate.simulation.loop import simulate
from evaluate.simulation.scenarios import schedules
from evaluate.simulation.trials import run_trials
from firmware.posing import pose
from plant.building import build_converter
from plant.circuit.loads import Load
from plant.envelope import Envelope
from plant.models.small_signal import operating_points
from plant.scenarios.schedules import Schedule
from plant.simulation.simulator import sampling_bias, simulator
from tests.specs import RAIL

LOSSY = {"circuit.inductor_resistance": 0.1}
BATTERY = {"voltage": "2.8 V", "resistance": "50 mohm"}


def at_rest(overrides, compare=1126, load=None):
    """The mean signals in open loop, and the simulator."""
    converter = build_converter(load_spec(RAIL, LOSSY | overrides))
    plant, compares = simulator(converter, converter.dynamics.state), np.array([compare])
    for _ in range(2500):
        record = plant.run(compares, compares, 12, (load or converter.load).row)
    return record[-1, 0], plant


@pytest.mark.parametrize(
    ("load", "drawn"),
    [
        ("2 A", lambda v: 2),
        ("5 W", lambda v: 5 / v),
        ("0 W", lambda v: 0),
        (BATTERY, lambda v: (v - 2.8) / 0.05),
    ],
)
def test_each_load_draws_what_it_says(load, drawn):
    (current, voltage), _ = at_rest({"circuit.load": load})
    assert current == pytest.approx(drawn(voltage), abs=2e-3)
    assert voltage == pytest.approx(12 * 1126 / 4096 - 0.1 * current, abs=1e-3)


def test_constant_power_undamps_the_filter_as_a_negative_resistor_would():
    """Each pole's real part is -G / 2 C."""
    for load, conductance in ("6.6 W", -1 / 1.65), ("2 A", 0), (1.65, 1 / 1.65):
        converter = build_converter(load_spec(RAIL, {"circuit.load": load}))
        poles = np.linalg.eigvals(operating_points(Envelope.of(converter))[0].system.a)
        assert np.log(np.abs(poles).max()) / 2.5e-6 == pytest.approx(-conductance / 2e-4, abs=1)


@pytest.mark.parametrize(("load", "lost"), [("2 A", 1), ("0 A", 0)])
def test_dead_time_takes_from_the_pulse_unless_the_current_reverses(load, lost):
    ideal, real = (at_rest({"circuit.load": load, "pwm.dead_time": t})[0] for t in (None, "50 ns"))
    assert ideal[1] - real[1] == pytest.approx(lost * 12 * 50e-9 * 400e3, abs=3e-3)


def test_the_driver_drops_short_pulses_and_gaps_and_the_step_asks_for_none(step_of):
    driver = {"pwm.min_on": "200 ns", "pwm.min_off": "250 ns"}
    assert at_rest(driver, compare=320, load=Load())[0][1] == pytest.approx(0, abs=1e-6)
    assert at_rest(driver, compare=3700, load=Load())[0][1] == pytest.approx(12)
    exact_mpc, step = step_of(RAIL, **driver)
    trials = run_trials(exact_mpc, shipped(exact_mpc, step)[1])
    duties = np.concatenate([run.trace.inputs for run in trials.nominal.values()])
    assert (duties.min(), duties[duties > 0].min()) == (0, pytest.approx(0.08, abs=3e-4))
    assert step.outputs.physical(step.outputs.max) == pytest.approx(0.9, abs=3e-4)
    assert all(check.passed for check in trials.checks)


def test_a_sensor_s_filter_delays_its_reading_and_the_sample_waits_for_it():
    filtered = {"sensing.sensors.i_l.bandwidth": "2 MHz"}
    late = 8.7 / 10e-6 / (2 * np.pi * 2e6)
    fixed, derived = (
        sampling_bias(build_converter(load_spec(RAIL, filtered | {"sensing.instant": instant})))[0]
        for instant in (0.5, None)
    )
    assert (fixed, derived) == pytest.approx((-late, 0), abs=0.03 * late)


def test_a_slow_current_sensor_is_made_up_for(step_of):
    exact_mpc, step = step_of(RAIL, **{"sensing.sensors.i_l.bandwidth": "50 kHz"})
    trials = run_trials(exact_mpc, shipped(exact_mpc, step)[1])
    assert all(check.passed for check in trials.checks)
    assert trials.worst("overcurrent").finding.value < 0.1


def test_a_sensor_s_error_moves_the_output_by_as_much(step_of):
    exact_mpc, step = step_of(RAIL)
    converter, controller = exact_mpc.converter, shipped(exact_mpc, step)[1]
    plan, span = Schedule.steady(converter.circuit, 3.3, 200, 400), 4095 * converter.adc.scale[1]
    for factors, expected in (
        ({"v_out_gain": 1.02}, 3.3 / 1.02),
        ({"v_out_offset": 1.01}, 3.3 - 0.01 * span),
    ):
        output = simulate(converter, controller, plan, factors=factors).mean[:, 1].mean()
        assert output == pytest.approx(expected, abs=2e-3)


def test_a_charger_holds_its_current_and_then_its_voltage_with_no_fault(step_of):
    full = {"voltage": "3.28 V", "resistance": "50 mohm"}
    charge = {
        "start": "rest",
        "duration": "12 ms",
        "load": {"to": full, "at": "2 ms", "over": "6 ms"},
    }
    given = {"circuit.load": BATTERY, "firmware.hiccup": "1 ms", "scenarios": {"charge": charge}}
    exact_mpc, step = step_of(RAIL, **given)
    trace = simulate(
        exact_mpc.converter, shipped(exact_mpc, step)[1], schedules(exact_mpc)["charge"]
    )
    assert trace.mean[:, 0].min() > -0.1
    assert trace.mean[100:1600, 0] == pytest.approx(4, rel=0.05)
    assert trace.mean[2600:, 1] == pytest.approx(3.3, rel=0.005)
    assert not trace.status[100:].any()


@pytest.mark.parametrize(
    "overrides",
    [
        {"circuit.load": "0 W", "tracking.load": ["0 W", "6 W"]},
        {"circuit.load": BATTERY, "circuit.v_in": [9, 16]},
        {"circuit.capacitance": ["22 uF", "470 uF"], "circuit.capacitor_esr": [0.003, 0.04]},
        {"scenarios.x.load": {"start": 5, "to": "2 A", "at": "1 ms"}, "scenarios.y.load": "1 W"},
    ],
)
def test_a_stored_spec_gives_the_same_converter(overrides, tmp_path):
    first, _ = pose(load_spec(RAIL, overrides))
    (tmp_path / "config.yaml").write_bytes(spec_bytes(first.spec))
    again, _ = pose(stored_spec(tmp_path), stored=True)
    assert spec_bytes(again.spec) == spec_bytes(first.spec)
    assert (again.load, again.ranges) == (first.load, first.ranges)
    np.testing.assert_allclose(again.dynamics.a, first.dynamics.a, rtol=1e-9)


def test_a_range_in_the_circuit_is_tracked():
    spec = build_converter(load_spec(RAIL, {"circuit.v_in": ["9 V", "16 V"]})).spec
    assert (spec.circuit["v_in"], spec.tracking.v_in) == (12, [9, 16])
