"""The step in the loop, judged from raw traces and not by the run's own verdict."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest

from conf.errors import InputError
from evaluate.simulation.controllers import shipped
from evaluate.simulation.loop import simulate
from firmware import status
from firmware.step import build_step, resting_codes
from plant.circuit.tolerances import corner_parts
from plant.envelope import Envelope
from plant.scenarios.schedules import Schedule
from plant.scenarios.trials import standard_trials
from tests.specs import BOOST, RAIL

SPECS = {
    "synchronous": RAIL,
    "diode": RAIL | {"topology": "buck"},
    "inverting": RAIL
    | {"topology": "inverting_buck_boost", "reference": -3.3, "limits": {"i_l": 5}},
    "measured": RAIL | {"tracking": {"v_in": [9, 15]}, "firmware": {"lockout": "8 V"}},
    "hiccup": RAIL | {"firmware": {"hiccup": "2 ms"}},
    "ramp": RAIL | {"firmware": {"soft_start": "1 ms"}},
}
STAGES = ["synchronous", "diode", "inverting"]
OPEN = 1e9


@pytest.fixture(scope="module")
def bench(step_of):
    @cache
    def made(name):
        exact_mpc, step = step_of(SPECS[name])
        return exact_mpc, shipped(exact_mpc, step)[1]

    def run(name, *, load=1.65, v_in=12.0, settled=True, heeds_off=True, **plan):
        """2,400 samples. A pair is a value, and another from sample 100 to 1,200."""
        exact_mpc, controller = made(name)
        during = (np.arange(2400) >= 100) & (np.arange(2400) < 1200)
        load, v_in = (
            x if np.size(x) > 2 else np.where(during, *np.broadcast_to(x, 2)[::-1])
            for x in (load, v_in)
        )
        reference = np.full(2400, exact_mpc.spec.reference)
        timing = 400 * settled, 250e-6 * settled
        plan = Schedule(reference, v_in, load, *timing, periodic=False, discharged=False, **plan)
        trace = simulate(exact_mpc.converter, controller, plan, heeds_off=heeds_off)
        limit = exact_mpc.converter.states.high[0]
        return trace.mean[:, 1] / reference, trace.mean[:, 0] / limit, trace.status

    return run


@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.parametrize("load", [1.65, 82.5, OPEN])
def test_it_starts_at_any_load(bench, stage, load):
    output, current, flags = bench(stage, load=load, settled=False)
    assert output.max() < 1.03
    assert output[-200:] == pytest.approx(1, abs=0.015)
    assert current.max() < 1.03
    assert not (flags & status.OFF).any()
    assert not flags[-200:].any()


@pytest.mark.parametrize("stage", ["synchronous", "diode"])
def test_it_starts_into_a_charged_output_without_pulling_it_down(bench, stage):
    output, current, _ = bench(stage, load=OPEN, settled=False, charge=2.5)
    assert 2.49 / 3.3 < output.min() < output.max() < 1.03
    assert current.min() > -0.05


@pytest.mark.parametrize("spec", [RAIL, BOOST], ids=["buck", "boost"])
def test_detecting_a_load_step_lessens_the_dip_and_starts_no_limit_cycle(step_of, spec):
    """With parts off, and up to four times the noise that the design was made for."""
    exact_mpc, step = step_of(spec)
    plain = exact_mpc.with_spec(
        exact_mpc.spec.replace(firmware=exact_mpc.spec.firmware.replace(surprise=0))
    )
    controllers = shipped(exact_mpc, step)[1], shipped(plain, build_step(plain, step.law))[1]
    circuit, reference = exact_mpc.converter.circuit, exact_mpc.spec.reference
    plan = Schedule.steady(circuit, reference, 12_000, 0)
    plan = replace(plan, lead_in=400, load=circuit.load * np.where(np.arange(12_000) < 50, 3, 1))
    for noise, factors in product((0.5, 2), corner_parts(exact_mpc.spec.monte_carlo)):
        noisy = exact_mpc.with_spec(
            exact_mpc.spec.replace(sensing=exact_mpc.spec.sensing.replace(noise=noise))
        )
        bold, linear = (
            simulate(noisy.converter, each, plan, parts=circuit.varied(factors)).mean[:, -1]
            for each in controllers
        )
        assert bold[400:].std() < (1.05 if noise == 0.5 else 1.25) * linear[400:].std()
        assert np.abs(bold[400:] - reference).max() < 0.01 * reference
        assert noise > 0.5 or bold.min() > linear.min()


def test_the_soft_start_takes_the_time_given(bench):
    output, _, _ = bench("ramp", settled=False)
    assert np.argmax(output > 0.9) - np.argmax(output > 0.1) == pytest.approx(320, abs=8)


@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.parametrize("v_in", [10.8, 13.2])
def test_it_corrects_for_an_input_that_it_does_not_measure(bench, stage, v_in):
    assert bench(stage, v_in=v_in)[0][-200:].mean() == pytest.approx(1, abs=0.004)


@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.parametrize("ohms", [0.01, 0.3])
def test_a_short_is_held_at_the_limit_and_released_cleanly(bench, stage, ohms):
    output, current, flags = bench(stage, load=(1.65, ohms))
    assert current[800:1200] == pytest.approx(1, abs=0.05)
    assert (flags[800:1200] & status.OVERLOAD).all()
    assert output[1200:].max() < 1.05
    assert output[-200:] == pytest.approx(1, abs=0.01)
    assert not flags[-200:].any()


def test_hiccup_rests_in_a_short_and_recovers(bench):
    output, current, flags = bench("hiccup", load=(1.65, 0.1))
    assert 0.6 < np.mean(flags[100:1200] & status.OFF != 0) < 0.9
    assert current[100:1200].mean() < 0.4
    assert output[-100:] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.parametrize("v_in", [0.01, 1, 1.5, 2])
def test_an_input_that_returns_at_once_winds_nothing_up(bench, stage, v_in):
    output, _, flags = bench(stage, v_in=(12, v_in))
    assert flags[800:1200].all()
    assert output[1200:].max() < 1.1
    assert output[-200:] == pytest.approx(1, abs=0.01)


def test_the_lockout_stops_and_restarts(bench):
    output, _, flags = bench("measured", v_in=(12, 7.9))
    assert (flags[101:1200] & status.OFF).all()
    assert (flags[101:1200] & status.LOW_INPUT).all()
    assert output[1100] < 0.01 < 0.99 < output[-1] <= output.max() < 1.03


@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.parametrize("stuck", [("v_out", 0), ("v_out", 4095), ("i_l", 0), ("i_l", 4095)])
@pytest.mark.parametrize("heeds_off", [True, False], ids=["gates off", "compare only"])
def test_a_lost_sensor_stops_the_stage(bench, stage, stuck, heeds_off):
    output, current, flags = bench(stage, stuck=stuck, heeds_off=heeds_off)
    assert output.max() < 1.2
    assert np.abs(current).max() < 1.5
    assert flags[110:].all()
    assert np.mean(flags[110:] & status.OFF != 0) > 0.8  # a silent current sensor is retried
    assert output[-400:].mean() < 0.2


@pytest.mark.parametrize("stage", STAGES)
def test_a_frozen_current_sensor_is_noticed_once_the_load_moves(bench, stage):
    code = {"synchronous": 2730, "diode": 1638, "inverting": 1671}[stage]  # as at full load
    output, current, flags = bench(stage, load=(1.65, 0.5), stuck=("i_l", code))
    assert output[:1200].max() < 1.2
    assert current[:1200].max() < 1.5
    assert (flags[100:130] & status.SENSOR_FAULT).any()


@pytest.mark.parametrize("stage", STAGES)
def test_an_input_that_arrives_slowly_is_no_lost_sensor(bench, stage):
    output, _, flags = bench(
        stage, v_in=np.interp(np.arange(2400), [0, 1500], [1e-3, 12]), settled=False
    )
    assert output.max() < 1.1
    assert output[-1] == pytest.approx(1, abs=0.01)
    assert not flags[-1]


def test_power_good_has_hysteresis_and_falls_with_a_stop(step_of):
    exact_mpc, step = step_of(RAIL)
    memory, rest, seen = step.initial_memory(), resting_codes(step, exact_mpc), []
    for share in [0.95, 0.98, 0.93, 0.88, 0.95, 1]:
        codes, memory["s->mode"] = np.rint(rest * [1, share]).astype(int), 1
        for _ in range(4):  # a start from these readings, and then the slice that judges them
            step.step(memory, codes)
            memory["s->turn"] = 6
        seen.append(memory["s->power_good"])
    for _ in range(2):
        step.step(memory, rest * [0, 1])
    assert [*seen, memory["s->power_good"]] == [0, 1, 1, 0, 0, 1, 0]


def stepped(step, rows):
    """The memory, and the status of each row of physical readings."""
    memory = step.initial_memory()
    return memory, [int(step.step(memory, step.inputs.codes(np.array(x)))[1]) for x in rows]


def test_a_dip_of_the_input_does_not_release_a_latch(step_of):
    rest, dead = [2, 3.3, 12], [2, 0, 12]
    rows = [rest] * 3 + [dead] * 400 + [[2, 0, 7]] * 5 + [dead] * 400
    assert all(x & status.OFF for x in stepped(step_of(SPECS["measured"])[1], rows)[1][5:])


def test_a_short_that_comes_late_in_a_sample_is_not_taken_for_a_lost_sensor(step_of):
    """The load's sensor rails with it, before the current can have felt anything."""
    step = step_of(RAIL, **{"sensing.load_sensor": True})[1]
    assert not stepped(step, [[2, 3.3, 2]] * 3 + [[2.02, 0.1, 99]])[1][-1] & status.OFF
    assert stepped(step, [[2, 3.3, 2]] * 3 + [[2, 0, 2]] * 2)[1][-1] & status.OFF


def test_a_synchronous_stage_waits_for_an_overvoltage_to_pass(step_of):
    words = stepped(step_of(RAIL)[1], [[0, 4.5]] * 20 + [[0, 3.3]] * 3)[1]
    assert set(words[:20]) == {status.OVERVOLTAGE | status.UNREGULATED | status.OFF}
    assert not words[-1] & status.OFF


@pytest.mark.parametrize(("v_in", "eager"), [(15, True), (2, False)])
def test_a_first_pulse_is_released_at_once_unless_the_input_forbids_it(step_of, v_in, eager):
    step = step_of(SPECS["diode"], **{"tracking.v_in": [9, 15], "firmware.soft_start": 0})[1]
    codes = step.inputs.codes(np.array([0, 0, v_in]))
    early, ready, word = step.results(
        (*step.early, step.ready, step.status), step.initial_memory(), codes
    )
    assert (early > 0, ready, not word & status.OFF) == (eager, eager, eager)


def test_the_published_blend_stays_selectable(exact_mpc_of):
    firmware = exact_mpc_of(**{"firmware.blend": 0.25}).spec.firmware
    assert (firmware.estimator, firmware.blend, firmware.integrator) == ("blend", 0.25, True)
    assert exact_mpc_of().spec.firmware.estimator == "balance"


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"firmware.soft_start": "1 s"}, "too long to simulate. Give up to 500 ms"),
        ({"firmware.lockout": 8}, "the input voltage is not measured"),
        ({"firmware.lockout": 9, "tracking.v_in": [9, 15]}, "Give at most 8.49 V"),
        ({"firmware.estimator": "balance", "sensing.current_sensor": False}, "a current sensor"),
    ],
)
def test_settings_that_cannot_work_are_refused(exact_mpc_of, overrides, message):
    with pytest.raises(InputError, match=message):
        exact_mpc_of(RAIL, **overrides)


def test_a_stop_that_is_ignored_still_lets_the_output_down_gently(bench):
    """Writing 0 at once would ring 10 A through the low side."""
    _, current, _ = bench("synchronous", load=OPEN, stuck=("i_l", 0), heeds_off=False)
    assert current.min() > -0.6


@pytest.mark.parametrize("speed", [0.4, 0.56, 0.8])
def test_a_one_way_sensor_that_is_dead_from_the_start_lets_nothing_run_away(step_of, speed):
    """A slow observer takes the unseen current for a load that feeds the output."""
    given = {"firmware.observer_speed": speed, "firmware.soft_start": "130 us", "mpc.horizon": 2}
    exact_mpc, step = step_of("buck_spartan6", **given)
    converter = exact_mpc.converter
    plan = standard_trials(Envelope.of(converter), 0.1)["i_l stuck at code 0 from the start"].plan
    small = converter.circuit.varied({"inductance": 0.8, "capacitance": 0.8})
    trace = simulate(converter, shipped(exact_mpc, step)[1], plan, parts=small)
    assert trace.mean[:, 1].max() < 1.4
