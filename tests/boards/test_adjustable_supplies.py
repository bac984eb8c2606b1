"""Supplies of each topology with a measured input and a reference that their user sets."""

import pytest
import yaml

from benchmarks.random_converters import adjustable_spec
from conf.causes import Cause
from conf.loading import load_spec
from conf.sections import Scenario, Waveform
from evaluate.autotune.screening import screen
from evaluate.autotune.search import Remedy, find_remedy
from evaluate.faults.search import replay
from evaluate.simulation.controllers import shipped
from evaluate.simulation.trials import try_each, worst_failure
from plant.envelope import Envelope
from plant.scenarios.trials import standard_trials


def supply(text):
    return yaml.safe_load(text) | {"name": "supply", "mpc": {"horizon": 2}}


BUCK = supply("""
topology: buck
circuit: {v_in: 20-55 V, inductance: 100 uH, capacitance: 660 uF, capacitor_esr: 30 mohm,
          diode_drop: 0.5 V, load: 4 A}
switching_frequency: 65 kHz
sample_rate: 32.5 kHz
reference: 2-16 V
limits: {i_out: 5 A}
pwm: {counts: 35446, delay: 7.7 us}
firmware: {soft_start: 5.5 ms}
""")
BOOST = supply("""
topology: synchronous_boost
circuit: {v_in: 9-16 V, inductance: 10 uH, capacitance: 660 uF, capacitor_esr: 10 mohm, load: 3 A}
switching_frequency: 200 kHz
sample_rate: 100 kHz
reference: 20-36 V
limits: {i_l: ±20 A}
pwm: {delay: 5 us}
""")
BUCK_BOOST = supply("""
topology: four_switch_buck_boost
circuit: {v_in: 9-36 V, inductance: 10 uH, inductor_resistance: 8 mohm, load: 3.1 A,
          capacitance: [88 uF, 220 uF], capacitor_esr: [2 mohm, 25 mohm]}
switching_frequency: 240 kHz
sample_rate: 80 kHz
reference: 5-20 V
limits: {i_out: 3.5 A}
pwm: {delay: 8.3 us}
firmware: {soft_start: 0}
""")
INVERTING = supply("""
topology: inverting_buck_boost
circuit: {v_in: 10-30 V, inductance: 47 uH, capacitance: 220 uF, capacitor_esr: 30 mohm,
          diode_drop: 0.45 V, load: 1 A}
switching_frequency: 300 kHz
reference: [-15 V, -5 V]
limits: {i_l: 4.5 A}
""")


@pytest.fixture(scope="module", autouse=True)
def _compiled(tool):
    tool("cc")


@pytest.mark.parametrize(
    ("spec", "title", "inductance", "capacitance"),
    [
        (BUCK, "start-up at full load", 1.2, 0.8),
        (BOOST, "v_out stuck at code 0 at no load", 1.2, 1.2),
        (BUCK_BOOST, "v_in stuck at code 4095 at full load", 0.8, 1.2),
        (BUCK_BOOST, "v_out stuck at code 0 from the start", 1.2, 1.2),
        (BUCK_BOOST, "start-up at full load, 9 V in and 20 V out", 1.2, 1.2),
    ],
    ids=["dry start", "boost's output lost", "input lost", "stalled start", "start at the limit"],
)
def test_it_passes_its_hardest_trial(step_of, spec, title, inductance, capacitance):
    exact_mpc, step = step_of(spec)
    converter, controller = exact_mpc.converter, shipped(exact_mpc, step)[1]
    trial = standard_trials(Envelope.of(converter), exact_mpc.teacher.loop_rate)[title]
    parts = {"inductance": inductance, "capacitance": capacitance}
    assert worst_failure(try_each(converter, controller, {title: trial}, parts)[1]) is None


def test_a_light_load_at_the_lowest_input_is_no_brown_out(step_of):
    exact_mpc, step = step_of(INVERTING)
    corner = {"v_in": 10, "reference": -5, "load": 250}
    held = {name: Waveform(start=x, to=x) for name, x in corner.items()}
    scenario = Scenario(start="rest", duration=0.02, parts={"inductance": 0.8}, **held)
    controller, rate = shipped(exact_mpc, step)[1], exact_mpc.teacher.loop_rate
    trace = replay(exact_mpc.converter, controller, scenario, rate).trace
    assert trace.mean[-1, 1] == pytest.approx(-5, rel=0.01)
    assert trace.status[-1] == 0


@pytest.mark.parametrize("counts", [32767, 32768, 35446, 58000, 65535])
def test_no_timer_is_so_fine_that_a_sum_overflows(step_of, counts):
    assert step_of(BUCK, **{"pwm.counts": counts})[1].largest_sum < 2**31


@pytest.mark.slow
def test_a_false_stop_is_repaired_by_a_wider_margin():
    spec = load_spec(adjustable_spec(9), {"monte_carlo.runs": 4})
    assert (failed := screen(spec)).caused_by(Cause.TRIP)
    assert find_remedy(spec, failed) == Remedy({"firmware.fault_margin": 2.5}, open=True)


@pytest.mark.parametrize(("level", "words"), [(6.5, "own trip stops"), (60, "current stays at")])
def test_a_short_that_reaches_the_boards_trip_is_said_to(step_of, level, words):
    exact_mpc, step = step_of(BUCK, **{"trips.current": level})
    converter, controller = exact_mpc.converter, shipped(exact_mpc, step)[1]
    trials = standard_trials(Envelope.of(converter), exact_mpc.teacher.loop_rate)
    short = {title: trial for title, trial in trials.items() if trial.kind == "short"}
    cases = try_each(converter, controller, short, {})[1]
    assert words in next(x.finding.text for x in cases if x.finding.topic == Cause.SHORT)
