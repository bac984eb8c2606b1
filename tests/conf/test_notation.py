"""What engineers write, against what it means."""

import re
from fractions import Fraction

import numpy as np
import pytest
import yaml

from conf.catalogue import shipped
from conf.errors import InputError
from conf.loading import load_spec
from conf.notation.spreads import range_ends
from conf.quantities import parse_quantity
from plant.building import build_converter
from plant.topologies import topologies
from tests.specs import RAIL


def settled(**overrides):
    return build_converter(load_spec(RAIL, overrides)).spec


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("12Vdc", "V", 12),
        ("24 V DC", "V", 24),
        ("~23 V", "V", 23),
        ("25:15", "", 25 / 15),
        ("22k/(510k+22k)", "V/V", 22 / 532),
        ("22kΩ/(510kΩ+22k)", "V/V", 22 / 532),
        ("7.5e3/(200e3+7.5e3)", "V/V", 7.5 / 207.5),
        ("4k7/(47k+4k7)", "V/V", 1 / 11),
        ("10k/(1M+10k)", "V/V", 1 / 101),
        ("3.3V/60V", "V/V", 0.055),
        ("5mΩ*62", "V/A", 0.31),
        ("R010 x 20V/V", "V/A", 0.2),
        ("50mV/A*2", "V/A", 0.1),
        ("5 mohm", "V/A", 0.005),
        ("8 x 3.55 V", "V", 28.4),
        ("40 V - 1.25 A x 4.28 ohm", "V", 34.65),
        ("(12V-0.7V)", "V", 11.3),
        ("10m||10m+1m", "ohm", 0.006),
        ("22u || 470uF", "F", 492e-6),
        ("1/(2*pi*22k*100nF)", "Hz", 72.343156),
        ("1/400kHz", "s", 2.5e-6),
        ("45°", "deg", 45),
        ("6 dB", "dB", 6),
    ],
)
def test_a_value_means_what_it_says(text, unit, value):
    assert parse_quantity(text, unit) == pytest.approx(value, rel=1e-8)


def test_arithmetic_agrees_with_pythons():
    rng = np.random.default_rng(0)

    def term(depth):
        if depth == 0:
            return str(rng.integers(1, 99))
        parts = [f"({term(depth - 1)})" if rng.random() < 0.5 else term(0) for _ in range(3)]
        return "{}{}{}{}{}".format(parts[0], *rng.choice([*"+*/"], 1), parts[1], "*", parts[2])

    for text in (term(2) for _ in range(200)):
        exact = eval(re.sub(r"\d+", r"Fraction(\g<0>)", text), {"Fraction": Fraction})
        assert parse_quantity(text, "") == pytest.approx(float(exact), rel=1e-12), text


@pytest.mark.parametrize(
    ("text", "unit", "words"),
    [
        ("4.7k/75k", "V/V", r"0\.062667 .* 4\.7k/\(75k\+4\.7k\) .* 0\.058971"),
        ("75k/4.7k", "V/V", r"0\.062667 .* 0\.058971"),
        ("10:1", "V/V", r"0\.1 .* 0\.090909"),
        ("2 x 10 uH", "H", "series or in parallel"),
        ("12V-0.7V", "V", r"range.*\(12V-0\.7V\)"),
        ("5V*2A", "V", "expected a value in V"),
        ("5V+2A*1", "V", "different units"),
        ("12 Vac", "V", "expected a value in V"),
        ("1/0", "", "divides by zero"),
        ("(1+2", "", "brackets"),
        ("1e999*1e999", "", "not a finite number"),
        ("(" * 500 + "1" + ")" * 500, "", "not a finite number"),
        ("100 kHz ±5%", "Hz", "takes no tolerance"),
    ],
    ids=lambda x: x[:20],
)
def test_what_has_two_readings_or_none_is_refused(text, unit, words):
    with pytest.raises(ValueError, match=words):
        parse_quantity(text, unit)


@pytest.mark.parametrize(
    ("text", "unit", "ends"),
    [
        ("24-29 V", "V", [24, 29]),
        ("12Vdc~48Vdc", "V", [12, 48]),
        ("24 V \u2013 29 V", "V", [24, 29]),
        ("9\u202616V", "V", [9, 16]),
        ("50-400mA", "A", [0.05, 0.4]),
        ("500-2kHz", "Hz", [500, 2000]),
        ("±25A", "A", [-25, 25]),
        ("+/-25 A", "A", [-25, 25]),
        ("-5 to 5 A", "A", [-5, 5]),
        ("1e-3-2e-3", "", [1e-3, 2e-3]),
        ("0..94%", "", [0, 0.94]),
    ],
)
def test_a_range_has_its_ends(text, unit, ends):
    assert [parse_quantity(end, unit) for end in range_ends(text)] == ends


def test_a_range_whose_prefix_may_be_shared_is_refused_with_both_readings():
    with pytest.raises(InputError, match=r"tracking.load: .*\[1, 10k\] or \[1k, 10k\]"):
        load_spec(RAIL, {"tracking.load": "1-10k"})


def test_a_range_in_place_of_a_nominal_value_is_tracked():
    spec = settled(**{"circuit.v_in": "9-16 V", "circuit.load": "0.5-2 A", "reference": "3-5V"})
    assert (spec.circuit["v_in"], spec.circuit["load"], spec.reference) == (12, "2.0 A", 4)
    assert spec.tracking.model_dump() == {
        "v_in": [9, 16],
        "load": ["0.5 A", "2.0 A"],
        "reference": [3, 5],
    }


def test_a_tolerance_goes_where_it_is_judged():
    spec = settled(
        **{
            "circuit.inductance": "10 uH ±30%",
            "circuit.v_in": "12 V ±1.5 V",
            "reference": "3.3 V ±0.5%",
            "sensing.sensors.v_out.gain": "10k/(10k+10k) ±1%",
        }
    )
    assert spec.monte_carlo.tolerances == {
        "inductance": 0.3,
        "capacitance": 0.2,
        "v_out_gain": 0.01,
    }
    assert (spec.circuit["inductance"], spec.circuit["v_in"]) == (10e-6, 12)
    assert (spec.tracking.v_in, spec.acceptance.offset) == ([10.5, 13.5], 0.005)


def test_of_two_tolerances_of_one_part_only_an_override_wins():
    marked = RAIL | {"circuit": RAIL["circuit"] | {"inductance": "10u ±30%"}}
    key = "monte_carlo.tolerances.inductance"
    assert load_spec(marked, {key: 0.1}).monte_carlo.tolerances["inductance"] == 0.1
    with pytest.raises(InputError, match=f"circuit.inductance: {key} gives its tolerance too"):
        load_spec(marked | {"monte_carlo": {"tolerances": {"inductance": 0.1}}})


@pytest.mark.parametrize(
    ("written", "name"),
    [
        *((name, name) for name in topologies()),
        ("two-switch forward", "forward"),
        ("FSBB", "four_switch_buck_boost"),
        ("4-switch buck-boost", "four_switch_buck_boost"),
        ("Buck (synchronous)", "synchronous_buck"),
        ("non-synchronous step-down converter", "buck"),
        ("Sync. Boost", "synchronous_boost"),
        ("interleaved synchronous buck", "multiphase_buck"),
        ("isolated CCM flyback", "flyback"),
    ],
)
def test_a_topology_by_its_common_names(written, name):
    assert load_spec(RAIL, {"topology": written}).topology == name


def test_a_synchronous_buck_may_have_phases():
    assert [settled(**{"circuit.phases": n}).topology for n in (1, 2)] == [
        "synchronous_buck",
        "multiphase_buck",
    ]


def test_an_alignment_by_its_common_names():
    names = "centre", "Center-aligned", "up-down", "edge aligned", "up-count", "trailing edge"
    found = [load_spec(RAIL, {"pwm.alignment": name}).pwm.alignment for name in names]
    assert found == ["center"] * 3 + ["edge"] * 3
    with pytest.raises(InputError, match=r"pwm\.alignment"):
        load_spec(RAIL, {"pwm.alignment": "leading edge"})


@pytest.mark.parametrize(
    ("part", "board", "flash"),
    [
        ("STM32G474RET6", "stm32g474", 512e3),
        ("STM32G474RBT6", "stm32g474", 128e3),
        ("NUCLEO-F334R8", "stm32f334", 64e3),
        ("F28379D", "tms320f28379d", 512e3),
        ("dsPIC33CK64MP105", "dspic33ck", 64e3),
    ],
)
def test_a_part_number_finds_its_family(part, board, flash):
    target = load_spec(RAIL, {"target": part}).target
    assert (target.name, target.flash) == (board, flash)


@pytest.mark.parametrize(("part", "cpu"), [("F280049C", "c28x"), ("ESP32-S3", None)])
def test_an_unknown_processor_gets_lines_to_paste(part, cpu):
    with pytest.raises(InputError, match="there is no target") as refusal:
        load_spec(RAIL, {"target": part})
    assert all(board in refusal.value.remedy for board in shipped("target"))
    lines = refusal.value.remedy.partition("\n")[2]
    assert build_converter(load_spec(RAIL | yaml.safe_load(lines))).spec.target.cpu == cpu
    measured = yaml.safe_load(lines.replace("# step_time", "step_time"))
    # 4 us and the interrupt's 0.6 us, within 80 % of the processor, take three periods of 2.5 us.
    assert build_converter(load_spec(RAIL | measured)).timing.cycles == 3


@pytest.mark.parametrize(
    ("typed", "override"),
    [
        ({"target": "atmega328p"}, {"target": "generic"}),
        ({"target": "missing.yaml"}, {"target": {"name": "mine", "clock": "80 MHz"}}),
        ({"reference": "five"}, {"reference": 3.3}),
        ({"scenarios": {"a": {"v_in": {"file": "missing.csv"}}}}, {"scenarios": None}),
        ({"circuit": RAIL["circuit"] | {"v_in": "9-16V"}}, {"tracking.v_in": [10, 14]}),
        ({"tracking": {"v_in": [9, 16]}}, {"circuit.v_in": "10-14V"}),
    ],
)
def test_an_override_wins_before_the_files_value_is_judged(typed, override):
    spec = build_converter(load_spec(RAIL | typed, override)).spec
    assert spec.tracking.v_in in (None, [10, 14])
    assert spec.target.name in ("generic", "mine")
