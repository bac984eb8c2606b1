"""Supplies, chargers and LED drivers, by the current that the simulated load takes."""

import numpy as np
import pytest

from benchmarks.owners_boards import CHANGES, FOLDER
from conf.loading import load_spec
from conf.runs.stored_spec import spec_bytes, stored_spec
from conf.sections import Scenario
from evaluate.autotune.screening import screen
from evaluate.faults.search import replay
from evaluate.simulation.controllers import shipped
from evaluate.simulation.trials import try_each, worst_failure
from firmware.status import OFF, OVERLOAD
from firmware.step import build_step
from plant.building import build_converter
from plant.envelope import Envelope
from plant.models.small_signal import operating_points
from plant.scenarios.trials import standard_trials
from tests.specs import BOOST, RAIL

SUPPLY = RAIL | {
    "topology": "four_switch_buck_boost",
    "circuit": {
        "v_in": "12-24 V",
        "inductance": "22u",
        "capacitance": "100u",
        "capacitor_esr": 0.04,
        "load": "2 A",
    },
    "switching_frequency": "200k",
    "reference": "6-18 V",
    "limits": {"i_out": 3},
    "mpc": {"horizon": 1},
    "firmware": {"soft_start": "1 ms"},
}
LED = BOOST | {
    "circuit": BOOST["circuit"] | {"load": {"voltage": 20, "resistance": 4}},
    "reference": "1 A",
    "firmware": {"soft_start": 0},
}
BOOST_CHARGER = {
    "circuit.v_in": "17-22 V",
    "circuit.inductance": "68u",
    "circuit.capacitance": "470u",
    "circuit.load": {"voltage": 32, "resistance": 0.2},
    "switching_frequency": "100k",
    "reference": 42,
    "limits": {"i_out": 2},
}


def ending(made, **scenario):
    """The output and the status over the last fifth of a scenario."""
    (exact_mpc, step), period = made, made[0].converter.timing.period
    waves = {
        key: {"start": x, "to": x} if key != "current_limit" else x for key, x in scenario.items()
    }
    given = Scenario.parse(waves | {"start": "rest", "duration": 1500 * period})
    controller = shipped(exact_mpc, step)[1]
    trace = replay(exact_mpc.converter, controller, given, exact_mpc.teacher.loop_rate).trace
    return trace.mean[-300:, -1].mean(), np.bitwise_or.reduce(trace.status[-300:])


@pytest.mark.parametrize(("v_in", "ohms"), [(12, 4.5), (24, 4.5), (12, 0.5), (24, 1.5)])
def test_the_output_gets_its_limit_at_any_duty(step_of, v_in, ohms):
    volts, status = ending(step_of(SUPPLY), v_in=v_in, load=ohms, reference=18)
    assert volts / ohms == pytest.approx(3, rel=0.025)
    assert status & (OVERLOAD | OFF) == OVERLOAD


def test_a_lowered_limit_is_the_outputs_and_is_no_fault(step_of):
    volts, status = ending(step_of(SUPPLY), v_in=12, load=10, reference=18, current_limit=1.5)
    assert (volts / 10, status) == (pytest.approx(1.5, rel=0.03), 0)


@pytest.mark.parametrize("load", ["0 A", "2 A"])
def test_the_capacitors_esr_leaves_no_offset_at_any_load(step_of, load):
    # In the pulse the capacitor alone feeds the load, so 2 A make the sample 1.3 % low.
    assert ending(step_of(SUPPLY), load=load, reference=6)[0] == pytest.approx(6, rel=0.005)


@pytest.mark.parametrize(("knee", "v_in"), [(20, 12), (18, 13.2), (21, 10.8)])
def test_an_led_gets_its_current_whatever_its_knee(step_of, knee, v_in):
    volts, status = ending(step_of(LED), load={"voltage": knee, "resistance": 4}, v_in=v_in)
    assert ((volts - knee) / 4, status) == (pytest.approx(1, rel=0.015), 0)


def test_a_charger_gets_its_current_on_a_timer_of_any_period(step_of):
    flat = {"voltage": 18, "resistance": 0.2}
    charger = {"circuit.load": flat, "limits": {"i_out": 1.5}, "pwm.counts": 13_600}
    volts, status = ending(step_of(BOOST, **charger, **{"firmware.soft_start": 0}), load=flat)
    assert ((volts - 18) / 0.2, status) == (pytest.approx(1.5, rel=0.02), 0)


def test_a_reference_in_amperes_needs_no_limits():
    spec = load_spec({key: x for key, x in LED.items() if key != "limits"})
    assert 2 < build_converter(spec).states.high[0] < 3.5


@pytest.mark.parametrize(
    "source",
    [SUPPLY, LED, *sorted(FOLDER.parent.glob("*.yaml"))],
    ids=lambda x: getattr(x, "stem", ""),
)
def test_a_settled_spec_is_accepted_again_and_settles_no_further(source, tmp_path):
    first = build_converter(load_spec(source))
    (tmp_path / "config.yaml").write_bytes(spec_bytes(first.spec))
    again = build_converter(stored_spec(tmp_path))
    assert (again.states.listed(), again.tracked.listed(), again.timing.period) == (
        first.states.listed(),
        first.tracked.listed(),
        first.timing.period,
    )


def test_an_open_string_is_held_a_tenth_higher(step_of):
    assert ending(step_of(LED), load=2000)[0] == pytest.approx(26.4, rel=0.01)


def test_a_step_with_another_limit_is_rejected(step_of):
    exact_mpc, step = step_of(LED)
    spec = exact_mpc.spec
    lax = exact_mpc.with_spec(spec.replace(limits=spec.limits | {"i_out": 1.2}))
    trials = standard_trials(Envelope.of(exact_mpc.converter), exact_mpc.teacher.loop_rate)
    charging = dict([next(x for x in trials.items() if x[0].startswith("charging"))])
    cases = [
        try_each(exact_mpc.converter, shipped(x, build_step(x, step.law))[1], charging, {})[1]
        for x in (exact_mpc, lax)
    ]
    assert worst_failure(cases[0]) is None
    assert "limit" in worst_failure(cases[1]).finding.text


@pytest.mark.parametrize(("load", "power"), [("2 A", 0), ("6 W", -1), (4, 1)])
def test_a_load_stays_what_it_is_across_the_references(load, power):
    spec = load_spec(RAIL, {"circuit.load": load, "tracking.reference": [2, 5]})
    envelope = Envelope.of(build_converter(spec))
    usual = 3.3 / envelope.heaviest
    plans = [x.plan for k, x in standard_trials(envelope, 0.2).items() if "up at full" in k]
    drawn = {(x.reference[0], x.reference[0] / x.load[0]) for x in plans}
    drawn |= {(x.reference, x.states[0]) for x in operating_points(envelope) if x.states[0] > 0.1}
    assert {volts for volts, _ in drawn} == {2, 3.3, 5}
    assert all(x == pytest.approx(usual * (volts / 3.3) ** power) for volts, x in drawn)


def test_a_run_that_took_its_sink_for_a_resistor_keeps_its_laws_ranges(tmp_path):
    given = {"circuit.load": "2 A", "tracking.reference": [2, 5]}
    old, new = (
        build_converter(load_spec(RAIL, given | {"mpc.resistive_corners": x})) for x in (True, None)
    )
    assert old.tracked.listed() != new.tracked.listed()
    for made, stored in (new, new.spec), (old, old.spec.replace(mpc=load_spec(RAIL).mpc)):
        (tmp_path / "config.yaml").write_bytes(spec_bytes(stored))
        assert build_converter(stored_spec(tmp_path)).tracked.listed() == made.tracked.listed()


def test_a_charger_is_off_under_its_battery_and_starts_above_it(step_of):
    made = step_of(FOLDER / "fugu_mppt.yaml", target="generic", **{"mpc.horizon": 1})
    spec = made[0].spec
    assert 28.4 < spec.firmware.lockout < spec.tracking.v_in[0] < 32
    assert "body diode" in made[0].converter.warnings()[0]
    volts, status = ending(made, v_in=10.5, load=spec.circuit["load"])
    assert (volts, status & OFF) == (pytest.approx(25.6, abs=1e-3), OFF)
    volts, status = ending(made, v_in=31, load=spec.circuit["load"])
    assert ((volts - 25.6) / 0.02, status) == (pytest.approx(32, rel=0.02), 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "changes"),
    [
        (FOLDER / "fugu_mppt.yaml", CHANGES["fugu_mppt"]),
        (BOOST, {"topology": "synchronous boost"}),
        (BOOST, BOOST_CHARGER),
    ],
    ids=["charger", "synchronous boost", "boost charger"],
)
def test_it_passes_its_margins_and_every_simulation(source, changes):
    assert [case.where for case in screen(load_spec(source, changes)).failures] == []
