import subprocess
from pathlib import Path

import numpy as np
import pytest

from conf.errors import InputError
from conf.loading import load_spec
from export.shipment import Shipment
from export.spice.netlist import netlist
from firmware.step import build_step
from plant.building import build_converter
from plant.models.averaging import unpowered_state
from plant.simulation.simulator import sampling_bias, simulator

EXAMPLES = Path(__file__).parents[2] / "examples"
ISOLATED = {
    "name": "isolated",
    "topology": "flyback",
    "circuit": {
        "v_in": 48,
        "inductance": "150 uH",
        "capacitance": "47 uF",
        "load": 6,
        "turns_ratio": 1.5,
        "inductor_resistance": 0.05,
        "switch_resistance": 0.1,
        "capacitor_esr": 0.02,
        "diode_drop": 0.5,
    },
    "switching_frequency": "200 kHz",
    "reference": 12,
    "limits": {"i_l": 4},
}
SEPIC = {
    "turns_ratio": None,
    "inductance": ["150 uH", "220 uH"],
    "capacitance": ["10 uF", "47 uF"],
}
TWO_CAPACITORS = {"capacitance": ["4.7 uF", "22 uF"], "capacitor_esr": [0.005, 0.3]}
CIRCUITS = {
    "buck": ("buck_stm32", {}),
    "edge_aligned": ("buck_stm32", {"pwm.alignment": "edge", "sensing.instant": 0.1}),
    "synchronous_buck": (EXAMPLES / "minimal_buck.yaml", {}),
    "boost": (EXAMPLES / "boost.yaml", {"circuit.capacitance": "22 uF"}),
    "synchronous_boost": (
        EXAMPLES / "boost.yaml",
        {"topology": "sync boost", "circuit": {"capacitance": "22 uF", "diode_drop": None}},
    ),
    "inverting": (EXAMPLES / "inverting_buck_boost.yaml", {}),
    "four_switch": (EXAMPLES / "four_switch_buck_boost.yaml", {"circuit.capacitance": "47 uF"}),
    "multiphase": (EXAMPLES / "multiphase_buck.yaml", {}),
    "forward": (ISOLATED, {"topology": "forward", "circuit.inductance": "15 uH"}),
    "flyback": (ISOLATED, {}),
    "sepic": (ISOLATED, {"topology": "sepic", "circuit": SEPIC}),
    "two capacitors": (EXAMPLES / "minimal_buck.yaml", {"circuit": TWO_CAPACITORS}),
    "filtered": (EXAMPLES / "minimal_buck.yaml", {"sensing.sensors.i_l.bandwidth": "300 kHz"}),
    "coupled": (
        "buck_multicell",
        {"circuit.currents": "phases", "limits": {"i_l": 30, "i_dm": None, "i_cm": None}},
    ),
}


def open_loop(converter, samples, start):
    circuit, compare = converter.circuit, converter.pwm.codes(converter.dynamics.input)
    plant = simulator(converter, start)
    return np.concatenate(
        [plant.run(compare, compare, circuit.v_in, converter.load.row) for _ in range(samples)]
    ), plant


LOADS = {
    "pulsed capacitors": (EXAMPLES / "boost.yaml", {"circuit": TWO_CAPACITORS}),
    "saturating": (EXAMPLES / "minimal_buck.yaml", {"circuit.saturation": "8 A"}),
    "blocked": (EXAMPLES / "minimal_buck.yaml", {"circuit.input_blocking": True}),
    "sink": (EXAMPLES / "minimal_buck.yaml", {"circuit.load": "2 A"}),
    "negative sink": (EXAMPLES / "inverting_buck_boost.yaml", {"circuit.load": "0.5 A"}),
    "battery": (
        EXAMPLES / "minimal_buck.yaml",
        {"circuit.load": {"voltage": 3, "resistance": 0.5}},
    ),
}


@pytest.mark.parametrize("case", CIRCUITS | LOADS)
def test_a_start_up_agrees_with_ngspice_within_one_percent(case, exact_design, tmp_path, tool):
    converter = build_converter(load_spec(*(CIRCUITS | LOADS)[case]))
    name, period = converter.spec.name, converter.timing.switching_period
    (tmp_path / "stage.cir").write_text(
        netlist(Shipment(converter.spec, exact_design.law), converter)
    )
    subprocess.run(
        [tool("ngspice"), "-b", "stage.cir"], cwd=tmp_path, check=True, capture_output=True
    )
    spice = np.loadtxt(tmp_path / f"{name}_spice.txt")
    time, signals = spice[:, 0], spice[:, 1::2]
    start = unpowered_state(converter.circuit)
    start[-1] += converter.load.voltage
    ours, _ = open_loop(converter, int(time[-1] / converter.timing.period), start)

    edges = period * np.arange(len(ours) + 1)
    areas = np.cumsum(
        np.diff(time, prepend=0)[:, None] * (signals + np.roll(signals, 1, axis=0)) / 2, axis=0
    )
    means = np.diff([np.interp(edges, time, area) for area in areas.T]).T / period
    spread = np.ptp(signals, axis=0)
    assert (np.abs(ours[1:, 0] - means[1:]) < 0.01 * spread).all()
    assert (
        np.abs(ours[:, 2].max(axis=0) - signals[time <= edges[-1]].max(axis=0)) < 0.01 * spread
    ).all()
    if converter.has_diode:
        assert (ours[5:, 1, 0] == 0).sum() > 10, (
            "the start-up should enter discontinuous conduction"
        )


@pytest.mark.parametrize("case", CIRCUITS)
def test_the_averaged_equilibrium_and_the_ripple_bias_are_the_switched_circuits(case):
    converter = build_converter(
        load_spec(CIRCUITS[case][0], CIRCUITS[case][1] | {"pwm.counts": 50_000})
    )
    record, plant = open_loop(
        converter, 12_000 // converter.timing.cycles, converter.dynamics.state
    )
    scale, mean = converter.states.half_range, record[-1, 0]
    # Nearly lossless phases share the current in whatever way they started.
    assert abs(mean[-1] - converter.dynamics.state[-1]) < 0.004 * scale[-1]
    np.testing.assert_allclose(
        (plant.signals - mean) / scale, sampling_bias(converter) / scale, atol=1e-3
    )


def test_a_new_duty_acts_after_exactly_the_delay():
    converter = build_converter(load_spec("buck_stm32"))
    plant = simulator(converter, np.zeros(2))
    plant.run(np.array([0]), np.array([4000]), 15, 100)
    assert plant.signals[0] == pytest.approx(15 / 10e-3 * 50e-6, rel=0.01)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"scenarios.x.reference.to": 4}, "this controller's reference is fixed"),
        ({"scenarios.x.load.to": "5 V"}, r"scenarios.x.load.to: expected a value in ohm"),
        ({"scenarios.x.v_in.amplitude": 1}, "a sine needs both"),
        ({"scenarios.x.v_in.to": 0}, "reaches down to zero"),
        ({"scenarios.x.duration": "1000 s"}, "200,000 switching cycles"),
        ({"scenarios.<b>.duration": "1 ms"}, "not a plain name"),
        ({"monte_carlo.tolerances.inductence": 0.1}, "Did you mean inductance"),
        ({"pwm.delay": "1 ms"}, "does not fit the sample period"),
        ({"sensing.median": 4}, "an even count has no middle"),
        ({"tracking.v_in": [4, 18]}, "tracking: from 4 V in, this circuit reaches only"),
        ({"tracking.load": [20, 200]}, "at load 20 ohm takes 250 mA"),
        ({"tracking.load": [120, 200]}, "leaves out the nominal 100 ohm"),
        (
            {"tracking.load": [50, 200], "firmware.estimator": "blend"},
            "cannot serve a tracked load",
        ),
    ],
)
def test_bad_scenarios_timing_and_tracking_are_refused(overrides, message, exact_mpc_of):
    with pytest.raises(InputError, match=message):
        exact_mpc_of(**overrides)


def test_the_netlist_holds_no_text_of_the_user(exact_mpc, exact_design):
    spec = exact_mpc.spec.replace(description="x\n.control\nshell rm")
    shipment = Shipment(spec, exact_design.law, build_step(exact_mpc, exact_design.law))
    assert "shell" not in netlist(shipment, exact_mpc.converter)
