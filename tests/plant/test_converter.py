import numpy as np
import pytest
from scipy.signal import cont2discrete

from conf.errors import InputError
from conf.loading import load_spec
from plant.building import build_converter


def buck(**overrides):
    return build_converter(load_spec("buck_stm32", overrides))


def test_the_model_is_the_one_specq_derives_by_hand():
    v_in, ind, cap, load, r_l, r_c, r_on, v_j, v = 15, 10e-3, 56e-6, 100, 2, 0.33, 5e-3, 0.1, 5
    duty = (load * v_j + (r_l + load) * v) / (load * (v_in + v_j) - r_on * v)
    di = np.array([-(r_l + r_on * duty), -1, v_in + v_j - r_on * v / load]) / ind
    dv = (r_c * load * di + np.array([load, -1, 0]) / cap) / (r_c + load)
    a, b, *_ = cont2discrete(
        (np.array([di[:2], dv[:2]]), np.array([di[2:], dv[2:]]), np.eye(2), np.zeros((2, 1))), 1e-4
    )
    model = buck().model
    np.testing.assert_allclose(model.a, a, rtol=1e-10)
    np.testing.assert_allclose(model.b, b, rtol=1e-10)
    np.testing.assert_allclose([*model.state, *model.input], [0.05, 5, duty], rtol=1e-12)
    assert duty == pytest.approx(0.34438, abs=5e-6)


def test_the_published_matrices_come_from_a_switch_of_50_milliohm():
    model = buck(**{"circuit.switch_resistance": "50 mohm"}).model
    published = [[0.971356387900839, -0.009766890567613], [1.731870774203751, 0.970462385352837]]
    np.testing.assert_allclose(model.a, published, rtol=1e-7)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("limits.i_l", [0.2, 0.2], "limits.i_l: min 200 mA equals max 200 mA"),
        ("limits.v_out", [7, 0], "limits.v_out: min 7 V is above max 0 V"),
        ("limits.v_out", [0, 4], "limits.v_out: holding the reference takes 5 V"),
        ("limits.i_l", [0, 0.04], "limits.i_l: holding the reference takes 50 mA"),
        ("limits.i_l", [0, 0, 2], "limits.i_l: got 3 values. .*decimal points"),
        ("limits.i_l", None, "limits.i_l: missing"),
        ("limits.duty", [0, 90], "a duty cycle lies between 0 and 1"),
        ("limits.il", [0, 1], "Did you mean i_l"),
        ("reference", 20, "reference: from 15 V in, this circuit reaches only .* to 14.7 V"),
        ("circuit.v_in", 0, "circuit.v_in: got .* greater than 0"),
        ("circuit.inductance", "10 mF", "circuit.inductance: expected a value in H"),
        ("sample_rate", "15 kHz", "whole number of switching periods"),
        ("sensing.sensors.i_l.gain", 30, "gives 0 V to 6 V at an ADC that reads 0 to 3.3 V"),
        ("sensing.sensors.i_l.gain", 30, "Use a sensor like {gain: 13.2, offset: 0 V}"),
        ("sensing.sensors.v_in.gain", 0.1, "nothing reads it. Give its range as tracking.v_in"),
        ("circuit.v_in", [18, 12], "circuit.v_in: min 18 V is above max 12 V"),
        ("circuit.load", "5 V", "circuit.load: .* 10 ohm, 2 A, 300 W or"),
        ("circuit.load", "-50 mA", "circuit.load: a load cannot be negative"),
        ("circuit.load", {"voltage": 6, "resistance": 1}, "nothing flows from the reference"),
        ("circuit.load", {"voltage": 4}, "circuit.load.resistance: missing"),
        ("circuit.capacitance", ["1 uF", "47 uF"], "two capacitors, each with its ESR"),
        ("pwm.dead_time", "100 ns", "no second switch"),
        ("pwm.min_on", "20 us", "Give at most 15 us"),
        ("circuit.dcr", 1, "Did you mean inductor_resistance"),
        ("topology", "bukc", "Did you mean buck"),
    ],
)
def test_impossible_physics_is_refused_with_the_reason(key, value, message):
    with pytest.raises(InputError, match=message):
        buck(**{key: value})


def test_a_doubtful_model_gets_a_warning_with_the_figure():
    assert buck().warnings() == []
    (light,) = buck(**{"circuit.load": "2 kohm"}).warnings()
    assert "above about 59" in light
    assert "leaves continuous conduction" in light
    (fast,) = buck(sample_rate="1 kHz").warnings()
    assert "resonates at 212 Hz, which is sampled only 4.7 times" in fast
    (slow,) = buck(**{"circuit.capacitance": 56}).warnings()
    assert "10 mH and 56 F" in slow


def test_derived_sensors_read_past_the_limits():
    converter = buck(**{"sensing.sensors": None})
    np.testing.assert_allclose(converter.adc.physical(converter.adc.max), [0.25, 8.75])
