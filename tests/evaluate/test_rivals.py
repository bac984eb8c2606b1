"""The rivals are tuned in earnest, and the contest says truthfully who wins."""

from pathlib import Path

import numpy as np
import pytest

from evaluate.loop.classical import Start
from evaluate.loop.contest import SHIPPED, hold_contest
from evaluate.loop.injection import injected_gain
from evaluate.loop.margins import analyse_loop
from evaluate.loop.rivals import CASCADE, TYPE_III, rivals
from evaluate.simulation.controllers import shipped
from plant.models.feedback import Loop
from tests.specs import BOOST, RAIL


def contest_of(exact_mpc, step):
    controller, others = shipped(exact_mpc, step)[1], rivals(exact_mpc, step.inputs)
    return others, hold_contest(
        exact_mpc, controller, analyse_loop(exact_mpc, step, controller), others
    )


@pytest.fixture(scope="module", params=[RAIL, BOOST], ids=["buck", "boost"])
def held(request, step_of):
    exact_mpc, step = step_of(request.param)
    return exact_mpc, *contest_of(exact_mpc, step)


@pytest.mark.parametrize("name", [CASCADE, TYPE_III])
def test_a_rival_runs_as_the_model_that_it_was_tuned_on(held, name):
    exact_mpc, others, _ = held
    point = others[name].demands.peaks[0][0]
    loop = Loop(point.system, others[name].model(point))
    frequencies = loop.margins().crossover * np.array([0.5, 1, 2])
    measured = injected_gain(exact_mpc, others[name].controller, point, frequencies)
    assert measured == pytest.approx(loop.gain.response(frequencies)[:, 0, 0], rel=0.05)


def test_no_random_cascade_within_the_margin_does_much_better(held):
    cascade, rng = held[1][CASCADE], np.random.default_rng(0)
    tuned = cascade.demands.cost(cascade.model)
    for _ in range(150):
        settings = (cascade.settings * np.exp(rng.normal(0, 0.3, 4))).clip(*cascade.bounds.T)
        assert cascade.demands.cost(cascade.model_of(settings)) > tuned - 0.02


def test_we_dip_less_than_the_cascade_and_nobody_beats_the_limit(held):
    contest = held[-1]
    ours, theirs = contest.entries[SHIPPED], contest.entries[CASCADE]
    assert 1.9 < theirs.sensitivity <= 2
    assert (ours.faults, theirs.faults) == ((), ())
    assert ours.dip_from_half < theirs.dip_from_half
    assert ours.dip_from_tenth < 0.85 * theirs.dip_from_tenth
    for entry in contest.entries.values():
        assert contest.least.dip_from_tenth < entry.dip_from_tenth
        assert contest.least.start_up < entry.start_up


def test_the_limit_of_a_buck_is_the_charge_that_its_delay_and_its_inductor_cost(step_of):
    """1.8 A for two samples, and then for half of the time that 8.7 V takes to raise it.

    Meanwhile the resistor draws less, by about half of the dip. One code is 1.3 mV.
    """
    blind, rising = 2 * 2.5e-6, 10e-6 * 1.8 / 8.7
    charge = 1.8 * (blind + rising / 2)
    charge -= charge / 100e-6 / 2 / 1.65 * (blind + rising)
    least = contest_of(*step_of(RAIL))[1].least
    assert least.dip_from_tenth == pytest.approx((charge / 100e-6 - 1.3e-3) / 3.3, rel=0.03)


@pytest.mark.slow
def test_nobody_beats_the_limit_of_a_charger(step_of):
    contest = contest_of(*step_of(Path(__file__).parents[2] / "examples/charger.yaml"))[1]
    for entry in contest.entries.values():
        assert 0 < contest.least.dip_from_tenth < entry.dip_from_tenth
        assert 0 < contest.least.dip_from_half < entry.dip_from_half
        assert contest.least.start_up < entry.start_up


@pytest.mark.slow
def test_a_rival_that_wins_is_named(step_of):
    slow = {"mpc.state_weights": [1, 1], "mpc.input_weight": 3000, "firmware.surprise": 0}
    losses = contest_of(*step_of(RAIL, **slow))[1].losses
    assert any(x.startswith("The cascaded PI wins on the dip from 10 to 100 %") for x in losses)


def test_there_is_no_cascade_without_a_current_sensor(step_of):
    exact_mpc, step = step_of(RAIL | {"sensing": {"current_sensor": False}})
    assert list(rivals(exact_mpc, step.inputs)) == [TYPE_III]


def test_a_rival_needs_no_cross_compiler(step_of, monkeypatch):
    exact_mpc, step = step_of(RAIL, target="stm32g474")
    monkeypatch.setenv("PATH", "")
    cascade = rivals(exact_mpc, step.inputs)[CASCADE]
    vars(cascade).update(settings=cascade.starts[-1], start=Start(0, tracking=False))  # untuned
    assert cascade.instructions is None
    assert cascade.envelope.converter.spec.sample_rate >= exact_mpc.spec.sample_rate
