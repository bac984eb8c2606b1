"""One wrong sample, on stages whose output moves far in a sample."""

import numpy as np

from conf.sections import Scenario
from evaluate.faults.search import replay
from evaluate.simulation.controllers import shipped
from evaluate.simulation.trials import try_each
from firmware.status import OFF
from plant.envelope import Envelope
from plant.scenarios.trials import load_step_trial
from tests.budgets import UPSET
from tests.specs import RAIL

SOFT = RAIL | {"circuit": RAIL["circuit"] | {"capacitance": "22u"}, "firmware": {"soft_start": 0}}
"""A step of the whole load moves it by 7 % in a sample."""


def upsets(made, name, values, **scenario):
    exact_mpc, step = made
    converter, controller = exact_mpc.converter, shipped(exact_mpc, step)[1]
    sensor, period = converter.adc.signals[converter.adc.names.index(name)], converter.timing.period
    for k, value in enumerate(values):
        code = int(np.clip((value - sensor.offset) / sensor.scale, 0, sensor.max))
        fault = {"name": name, "code": code, "at": (10 + k) * period, "lasting": period}
        given = Scenario.parse(scenario | {"sensor": fault, "duration": 200 * period})
        yield replay(converter, controller, given, exact_mpc.teacher.loop_rate)


def test_a_clamp_holds_a_plausible_sample_back_and_a_real_step_only_briefly(step_of):
    moved, dips = [], []
    for made in step_of(SOFT), step_of(SOFT, **{"firmware.glitch_clamp": "50 mV"}):
        runs = upsets(made, "v_out", np.linspace(2.6, 4, 15), load={"start": 100, "to": 100})
        moved.append(max(x.moved() for x in runs))
        converter, rate = made[0].converter, made[0].teacher.loop_rate
        trial = {"step": load_step_trial(Envelope.of(converter), rate, 0.1, 1)}
        run = try_each(converter, shipped(*made)[1], trial, {})[0]["step"]
        dips.append(run.metrics.deviation)
    assert moved[1] < UPSET < moved[0] / 1.5
    assert dips[1] < dips[0] + 0.07


def test_a_high_one_does_not_stop_a_light_load_whose_current_reads_as_nothing(step_of):
    made = step_of("buck_spartan6")
    light = {"load": {"start": 25, "to": 25}, "v_in": {"start": 5.4, "to": 5.4}}
    for waves in upsets(made, "i_l", np.linspace(0.3, 5, 26), **light):
        assert not (waves.trace.status & OFF).any()
    # A high output is no unfed one. Later the current may reverse, which this sensor cannot read.
    for k, waves in enumerate(upsets(made, "v_out", np.linspace(1.02, 1.3, 15), **light)):
        assert not (waves.trace.status[: 10 + k + 4] & OFF).any()
