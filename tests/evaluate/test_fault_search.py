"""The searches: what they find on sound and on weakened steps, and what the run then says."""

from dataclasses import replace

import numpy as np
import pytest

import neural_empc
from conf.sections import Scenario, SensorFault, Trips, Waveform
from evaluate.faults.outcome import examine_faults
from evaluate.faults.search import replay, search_faults
from evaluate.simulation.controllers import shipped
from evaluate.simulation.trials import Trials
from firmware import status, supervision
from firmware.step import build_step
from plant.envelope import Envelope
from tests.budgets import FAULT_CURRENT, FAULT_VOLTAGE, UPSET
from tests.specs import RAIL

pytestmark = pytest.mark.slow

DIODE = RAIL | {"topology": "buck"}
CHARGER = RAIL | {
    "circuit": RAIL["circuit"] | {"v_in": [9, 15], "load": {"voltage": 3, "resistance": 0.02}}
}
NO_TRIALS = Trials({}, [], [])


@pytest.fixture(scope="module", autouse=True)
def _compiled(tool):
    tool("cc")


def with_runs(exact_mpc, runs, **more):
    study = exact_mpc.spec.monte_carlo.replace(runs=runs)
    return exact_mpc.with_spec(exact_mpc.spec.replace(monte_carlo=study, **more))


def nominal_worst(exact_mpc, step, runs=16):
    envelope = Envelope.of(with_runs(exact_mpc, runs).converter)
    found = search_faults(envelope, shipped(exact_mpc, step)[1], exact_mpc.teacher.loop_rate)
    return {measure.key: case.value for measure, case in found.nominal.items()}


def run(made, **scenario):
    exact_mpc, step = made
    waves = {
        k: Waveform(start=x, to=x)
        for k in ("load", "v_in")
        if isinstance(x := scenario.get(k), float)
    }
    scenario = Scenario(**scenario | waves)
    return replay(
        exact_mpc.converter, shipped(exact_mpc, step)[1], scenario, exact_mpc.teacher.loop_rate
    )


@pytest.mark.parametrize("spec", [RAIL, DIODE], ids=["synchronous", "diode"])
def test_the_readmes_buck_meets_every_budget(step_of, spec):
    worst = nominal_worst(*step_of(spec))
    assert max(worst[key] for key in worst if "voltage" in key) < FAULT_VOLTAGE - 1
    assert max(worst[key] for key in worst if "current" in key) < FAULT_CURRENT - 1
    assert max(worst["glitch"], worst["capacitor"]) < UPSET
    assert [worst[key] for key in ("sensor_status", "slow_input_stop", "noise")] == [0, 0, 0]


def test_it_finds_the_harm_in_a_step_without_its_sensor_rows(step_of, monkeypatch):
    exact_mpc, step = step_of(RAIL)
    monkeypatch.setattr(supervision, "sensor_faults", lambda *_: [])
    worst = nominal_worst(exact_mpc, build_step(exact_mpc, step.law), runs=4)
    assert worst["sensor_voltage"] > 0.5
    assert worst["sensor_current"] > 1


@pytest.mark.parametrize("spec", [RAIL, DIODE], ids=["synchronous", "diode"])
@pytest.mark.parametrize("load", [1.65, 1e9])
def test_an_input_that_takes_long_to_rise_stops_nothing_for_good(step_of, spec, load):
    rise = Waveform(start=0.012, to=12.0, over=0.1)
    waves = run(step_of(spec), start="rest", load=load, v_in=rise, duration=0.105)
    assert waves.error.max() < UPSET
    assert waves.trace.status[-1] == 0


def test_retries_into_a_dead_sensor_do_not_pump_an_unloaded_output(step_of):
    dead = SensorFault(name="v_out", at=1e-4, decay=2e-5)
    waves = run(step_of(DIODE), load=1e9, sensor=dead, duration=0.15)
    starts = np.flatnonzero(np.diff(waves.trace.status & status.OFF) < 0)
    assert np.all(np.diff(starts)[2:] > 3 * np.diff(starts)[1:-1])
    assert waves.voltage() < FAULT_VOLTAGE - 1


def test_a_slow_fade_of_the_current_that_makes_the_loop_oscillate_stops_it(step_of):
    fade = SensorFault(name="i_l", code=13, at=5e-5, decay=1.7e-4)
    waves = run(step_of("buck_spartan6"), sensor=fade, duration=1e-3)
    assert (waves.trace.status & status.SENSOR_FAULT).any()
    assert waves.trace.status[-1] != 0


@pytest.mark.parametrize("over", [2.5e-6, 1e-3])
def test_it_regulates_from_70_percent_of_its_input_whichever_slice_is_next(step_of, over):
    for turn in range(step_of(RAIL)[1].turns):
        sag = Waveform(start=12.0, to=8.4, at=1e-4 + 2.5e-6 * turn, over=over)
        waves = run(step_of(RAIL), load=1.65, v_in=sag, duration=3e-3)
        assert waves.error.min() > -0.15
        assert abs(waves.error[-1]) < 0.005
        assert not (waves.trace.status & status.OFF).any()


def test_a_charger_s_warning_names_a_diode_that_helps_and_goes_once_it_is_declared(step_of):
    exact_mpc, step = step_of(CHARGER)
    exact_mpc, controller = with_runs(exact_mpc, 8), shipped(exact_mpc, step)[1]

    def settings(converter):
        outcome = examine_faults(replace(exact_mpc, converter=converter), controller, NO_TRIALS)
        return {key: need.warning for need in outcome.needs for key in need.setting}

    converter = exact_mpc.converter
    warning = settings(converter)["circuit.input_blocking"]
    assert float(warning.split("that case gives ")[1].split()[0]) < FAULT_CURRENT
    blocked = replace(converter, plant=converter.circuit.replace(input_blocking=True))
    assert "circuit.input_blocking" not in settings(blocked)


def test_a_declared_trip_holds_the_worst_case_and_ends_the_warning(
    default_run, default_mpc, default_design
):
    summary = neural_empc.Run(default_run).summary
    (need,) = summary["fault_search"]["needs"]
    assert need["warning"] in summary["warnings"]
    level = float(need["setting"]["trips.voltage"].removesuffix("V"))
    controller = shipped(default_mpc, build_step(default_mpc, default_design.law))[1]
    tripping = with_runs(default_mpc, 8, trips=Trips(voltage=level))
    assert examine_faults(tripping, controller, NO_TRIALS).needs == []


def test_each_worst_case_replays_as_a_scenario(default_run, tmp_path):
    stored = neural_empc.Run(default_run)
    rows = {row["key"]: row for row in stored.summary["data_sheet"] if row["scenario"]}
    scenarios = {key: row["scenario"] for key, row in rows.items()}
    again = stored.export(
        out=tmp_path / "again",
        scenarios=scenarios,
        force=True,
        quiet=True,
        **{"monte_carlo.runs": 0},
    )
    metrics = {key: next(iter(runs.values())) for key, runs in again.summary["scenarios"].items()}
    assert metrics.keys() >= rows.keys()
    assert metrics["search_sensor_voltage"]["overshoot"] == pytest.approx(
        rows["search_sensor_voltage"]["worst"]
    )
    peak = metrics["search_short_current"]["peak_current"] / 0.2 - 1
    assert peak == pytest.approx(rows["search_short_current"]["worst"])
    assert peak < stored.summary["peak_current"]["bound"] / 0.2 - 1
