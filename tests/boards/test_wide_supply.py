"""A bench supply whose input and reference each span a factor of four or more."""

import numpy as np
import pytest

from compress.design import Design
from compress.networks.qp_layer import Weights
from conf.sections import Scenario, Waveform
from evaluate.deployment import or_merged
from evaluate.faults.search import replay
from evaluate.judging import shortfall
from evaluate.loop.margins import corner_at
from evaluate.simulation.controllers import shipped
from firmware import status
from plant.envelope import Envelope
from plant.models.small_signal import operating_points

SUPPLY = {
    "name": "supply",
    "topology": "four_switch_buck_boost",
    "circuit": {
        "v_in": [12, 48],
        "inductance": "22 uH",
        "inductor_resistance": "20 mohm",
        "capacitance": ["220 uF", "470 uF"],
        "capacitor_esr": ["20 mohm", "80 mohm"],
        "load": "5 A",
    },
    "switching_frequency": "180 kHz",
    "sample_rate": "60 kHz",
    "reference": 12,
    "tracking": {"reference": [2, 48]},
    "limits": {"i_out": 10, "i_l": [-15, 35], "duty": [0, 0.94]},
    "sensing": {"sensors": {"v_in": {"gain": 0.06}, "i_out": {"gain": 0.3}}},
    "mpc": {"horizon": 2, "state_weights": [0.006, 1], "input_weight": 6},
    "firmware": {"observer_speed": 6, "input_rate": 0.05, "soft_start": "10 ms"},
}


@pytest.fixture(scope="module")
def supply(step_of, tool):
    tool("cc")
    exact_mpc, step = step_of(SUPPLY)
    return exact_mpc, step, shipped(exact_mpc, step)[1]


def trace_of(supply, **scenario):
    exact_mpc, _, controller = supply
    rate = exact_mpc.teacher.loop_rate
    return replay(exact_mpc.converter, controller, Scenario(**scenario), rate).trace


@pytest.mark.parametrize("first", [0, 5, 10])
def test_an_input_that_quadruples_within_a_round_does_not_make_the_duty_swing(supply, first):
    v_in = Waveform(start=12.0, to=48.0, at=(10 + first) / 60e3, over=2e-4)
    trace = trace_of(supply, v_in=v_in, duration=2e-3)
    assert trace.inputs.max() < 0.6  # it starts at 0.52
    assert trace.mean[:, 0].min() > 0


def test_a_brown_out_leaves_the_duty_that_a_middling_reference_needs(supply):
    v_in = Waveform(start=12.0, to=8.0, at=2e-4, over=1e-3)
    trace = trace_of(supply, v_in=v_in, load=Waveform(start=100.0, to=100.0), duration=3e-3)
    assert trace.mean[:, 0].min() > -15


def test_a_lowered_reference_at_the_lowest_input_is_no_failing_input(supply):
    v_in, lowered = Waveform(start=11.9, to=11.9), Waveform(start=48.0, to=40.0, at=2e-4)
    trace = trace_of(supply, v_in=v_in, reference=lowered, load=Waveform(start=1e3, to=1e3))
    assert trace.mean[:, 0].min() < -8
    assert not (trace.status & status.OFF).any()


def test_a_step_of_the_reference_is_simulated_until_the_ramp_has_ended(supply):
    trace = trace_of(supply, reference=supply[0].spec.scenarios["reference_step"].reference)
    assert trace.mean[-1, 1] == pytest.approx(48, rel=0.01)
    assert not (trace.status & status.OFF).any()


def test_every_corner_is_linearised_at_rest(supply):
    exact_mpc, step, _ = supply
    points = operating_points(Envelope.of(exact_mpc.converter))
    assert max(corner_at(step, exact_mpc, point).peak for point in points) < 3


def test_the_merged_exact_law_ships_where_no_network_passes(exact_mpc):
    useless = Weights(np.zeros((1, 3)), np.eye(1), np.zeros((1, 2)))
    settled, design = or_merged(exact_mpc, Design.of(exact_mpc, useless))
    assert design.network is None
    assert settled.spec.deploy == "exact"
    assert shortfall(design.law, settled) <= settled.spec.tolerance
