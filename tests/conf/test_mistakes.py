"""A refusal names every mistake with its line, and its advice works when it is followed."""

import re
from pathlib import Path

import pytest
import yaml

from conf.cli.arguments import Arguments
from conf.errors import InputError
from conf.loading import load_spec
from data_gen.proofreading import every_mistake, require_valid
from tests.specs import BOOST, DOUBLE_INTEGRATOR, PHASES, RAIL

SPEC = """\
topology: synchronous buck
circuit:
  v_in: 12 V
  inductance: 10 uH
  capacitance: 100 uF
  load: 2 A
switching_frequency: 400 kHz
reference: 3.3 V
limits:
  i_l: 4 A
tracking: {v_in: 10-14 V}
sensing:
  sensors:
    v_out: {gain: 0.5}
    v_in: {gain: 0.1}
pwm: {dead_time: 30 ns}
mpc: {horizon: 2}
target: generic
"""

MISTAKES = {
    "circuit.inductance": (4, "10 uH", "10 uF"),
    "circuit.capacitence": (5, "capacitance", "capacitence"),
    "circuit.load": (6, "2 A", "-2 A"),
    "switching_frequency": (7, "400 kHz", "400 kV"),
    "reference": (8, "3.3 V", "33 V"),
    "limits.i_l": (10, "4 A", "1 A"),
    "tracking.v_in": (11, "10-14 V", "14-10 V"),
    "sensing.sensors.v_out.gain": (14, "0.5", "75k/4.7k"),
    "pwm.dead_time": (16, "30 ns", "30 us"),
    "mpc.horizon": (17, "horizon: 2", "horizon: 0"),
    "target": (18, "generic", "z80"),
    "topology": (1, "synchronous buck", "synchronus_buck"),
}


def refusal(source, overrides={}):  # noqa: B006
    with pytest.raises(InputError) as caught, every_mistake(source, overrides):
        require_valid(load_spec(source, overrides))
    return caught.value


def spoilt(folder, fields):
    lines = SPEC.split("\n")
    for line, right, wrong in map(MISTAKES.get, fields):
        lines[line - 1] = lines[line - 1].replace(right, wrong)
    (folder / "rail.yaml").write_text("\n".join(lines))
    return folder / "rail.yaml"


@pytest.mark.parametrize(
    "fields",
    [
        *([field] for field in MISTAKES),
        ["circuit.inductance", "reference", "mpc.horizon"],
        ["circuit.capacitence", "limits.i_l", "target"],
        ["topology", "circuit.load", "pwm.dead_time"],
        ["switching_frequency", "tracking.v_in", "sensing.sensors.v_out.gain"],
        ["circuit.inductance", "circuit.capacitence", "limits.i_l", "pwm.dead_time", "target"],
    ],
    ids="+".join,
)
def test_every_mistake_is_named_with_its_line_and_nothing_else_is(fields, tmp_path):
    file = spoilt(tmp_path, fields)
    found = [(error.field, error.place) for error in refusal(file).each]
    assert found == [(field, f"{file}, line {MISTAKES[field][0]}") for field in fields]


def test_the_command_prints_them_all_and_writes_nothing(tmp_path, command):
    file = spoilt(tmp_path, ["circuit.inductance", "limits.i_l"])
    file.write_text(file.read_text() + "mpc: {horizon: 3}\n")
    done = command("training", f"spec={file}", "seed=-1", cwd=tmp_path)
    lines = re.findall(r"^error: (?:seed|.*line (\d+))", done.stderr, re.MULTILINE)
    assert (done.returncode, lines, [*tmp_path.iterdir()]) == (2, ["", "4", "10", "19"], [file])


def test_showing_a_spec_refuses_what_a_run_would(command):
    done = command("training", "+converter=buck_stm32", "circuit.inductance=nan", "--cfg", "job")
    assert (done.returncode, done.stdout) == (2, "")
    assert "circuit.inductance" in done.stderr


@pytest.mark.parametrize(
    ("load", "quoted"), [("10 A", "into 10 A"), ("33 W", "into 33 W"), ("330m", "into 330 mohm")]
)
def test_a_message_quotes_the_load_as_it_was_given(load, quoted):
    assert quoted in str(refusal(RAIL, {"circuit.load": load}))


BATTERY = {"circuit.load": {"voltage": 3, "resistance": 0.1}}
SENSOR = "sensing.sensors"

NAMED = [
    (RAIL, {"circuit.load": "10 A"}),
    (RAIL, {"limits.duty": [0, 0.2]}),
    (RAIL, {"limits.duty": [0.5, 1]}),
    (RAIL, {"limits.v_out": 3}),
    (PHASES, {"circuit.load": "40 A"}),
    (BOOST, {"circuit.v_in": [4, 14]}),
    (RAIL, {"circuit.load": "3 W", "tracking.reference": [0.5, 5]}),
    (RAIL, {"limits.i_out": 2}),
    (RAIL, {"limits.i_out": [-3, 3]}),
    (RAIL, {"limits.i_out": 3, "sensing.current_sensor": False}),
    (RAIL, {f"{SENSOR}.i_out.gain": 1}),
    (RAIL, {f"{SENSOR}.v_out.gain": 0.8, "limits.v_out": 5}),
    (RAIL, {f"{SENSOR}.i_l": {"gain": 0.6, "offset": 1.65}}),
    (RAIL, {f"{SENSOR}.v_in.gain": 0.22, "tracking.v_in": [9, 18]}),
    (RAIL, {"pwm.counts": 1}),
    (RAIL, BATTERY | {"reference": "2 A", "tracking.reference": "0.5-3 A"}),
    (RAIL, BATTERY | {"reference": "2 A", "limits.v_out": 3.3}),
    (RAIL, {"acceptance.load_step": "0 %"}),
    (RAIL, {"mpc.terminal": "lqr_set", "mpc.horizon": 1}),
    (DOUBLE_INTEGRATOR, {"mpc.cost": "continuous"}),
    ("buck_delfino", {"pwm.alignment": "center"}),
]
"""Refusals whose remedy has the very words for the command line."""


@pytest.mark.parametrize(("source", "given"), NAMED, ids=lambda x: "" if "name" in x else str(x))
def test_a_setting_that_a_refusal_names_is_accepted(source, given):
    remedy = refusal(source, given).remedy
    found = re.findall(r"\b[a-z_]+(?:\.\w+)*=(?:\[[^]]*\]|[\w.%-]*[\w%])", remedy)
    assert found, remedy
    first = {word.partition("=")[0]: word for word in reversed(found)}
    ways = [[word] for word in found] if re.search("like|works too", remedy) else [first.values()]
    for words in ways:
        require_valid(load_spec(source, given | Arguments.parse(words, options=()).overrides))


DESCRIBED = [
    ({f"{SENSOR}.v_in.gain": 0.1}, "tracking.v_in", [10, 14]),
    ({f"{SENSOR}.i_out.gain": 0.5, "sensing.load_sensor": False}, "sensing.load_sensor", True),
    ({"firmware.lockout": 8}, "tracking.v_in", [10, 14]),
    ({"scenarios.a.reference.to": 3}, "tracking.reference", [2, 4]),
    ({"preview.steps": 2}, "tracking.reference", [2, 4]),
    ({"tracking.load": [BATTERY["circuit.load"], 2]}, "circuit.load", BATTERY["circuit.load"]),
    ({"reference": "2 A"}, "circuit.load", BATTERY["circuit.load"]),
    ({"acceptance.load_step": "3 A"}, "circuit.load", "3 A"),
    ({"circuit.input_capacitance": "10u"}, "input_blocking", None),
    ({"target": {"name": "mine", "step_time": "4us"}}, "target.clock", "100 MHz"),
    ({"limits.v_out": 1e4, "sensing.adc_bits": 8}, "limits.v_out", 5),
    ({"network.epochs": 5}, "hidden", None),
]
_SPELLED = {"input_blocking": {"circuit.input_blocking": True}, "hidden": {"network.hidden": [4]}}


@pytest.mark.parametrize(("given", "key", "value"), DESCRIBED, ids=str)
def test_a_key_that_a_refusal_asks_for_is_accepted(given, key, value):
    error = refusal(RAIL, given)
    assert key in error.remedy
    moved = {error.field: None} if "Give it as" in error.remedy else {}
    require_valid(load_spec(RAIL, given | moved | _SPELLED.get(key, {key: value})))


@pytest.mark.parametrize(
    "given",
    [
        {"pwm.dead_time": "1 us"},
        {"pwm.delay": "1 ms"},
        {"sample_rate": "150 kHz"},
        {"tracking.v_in": [10, 14], "firmware.lockout": 10},
    ],
    ids=str,
)
def test_a_value_that_a_refusal_offers_is_accepted(given):
    error = refusal(RAIL, given)
    value = re.search(r"(?:at most|rate is) ([\d.]+ \w+)", error.remedy)[1]
    require_valid(load_spec(RAIL, given | {error.field: value}))


def test_a_sensor_that_a_refusal_offers_is_accepted():
    for name, gain in ("v_out", 2), ("i_l", 1e-4):
        example = re.search(r"\{.*\}", refusal(RAIL, {f"{SENSOR}.{name}.gain": gain}).remedy)[0]
        require_valid(load_spec(RAIL, {f"{SENSOR}.{name}": yaml.safe_load(example)}))


@pytest.mark.parametrize(
    ("source", "given"),
    [
        (BOOST, {"pwm.dead_time": "30 ns"}),
        (BOOST, {"circuit.phases": 2}),
        (RAIL, BATTERY | {"circuit.load.capacitance": 1}),
        (RAIL, BATTERY | {"reference": "2 A", "limits.i_out": 3}),
        (RAIL, {"firmware.estimator": "blend", "sensing.current_sensor": False}),
        (RAIL, {"firmware.load_step_threshold": 0.1, "sensing.load_sensor": True}),
        (RAIL, {"mpc.rate_weight": 1}),
        (RAIL, {"network.hidden": [4], "form": "tree"}),
        (DOUBLE_INTEGRATOR, {"firmware.hiccup": 1}),
        (DOUBLE_INTEGRATOR, {"acceptance.load_step": "50 %"}),
    ],
    ids=lambda x: "" if "name" in x else str(x),
)
def test_a_key_that_a_refusal_says_to_leave_out_can_be(source, given):
    error = refusal(source, given)
    assert error.remedy.startswith("Leave")
    require_valid(load_spec(source, {key: x for key, x in given.items() if key != error.field}))


@pytest.mark.parametrize(
    "given",
    [
        {"pwm.counts": 3},
        {"target": {"name": "slow", "timer_clock": "1 MHz"}},
        {"circuit.v_in": "10 kV"},
        {f"{SENSOR}.v_out.bandwidth": "1e-12"},
    ],
    ids=str,
)
def test_a_board_that_can_resolve_nothing_is_refused_at_once(given):
    assert re.search("coarse|duty of only|nothing passes", refusal(RAIL, given).problem)


BOARDS = Path(__file__).parents[2] / "examples" / "boards"


@pytest.mark.parametrize(
    ("board", "fields"),
    [
        ("midnightsun_led", ["target"]),
        ("launchpad_boost", ["target"]),
        ("fugu_mppt", ["target"]),
        ("g474_bench_supply", ["limits.i_l", f"{SENSOR}.v_in.gain", f"{SENSOR}.v_out.gain"]),
        ("psp_supercap", ["circuit.load.capacitance", "tracking.reference"]),
    ],
)
def test_an_owners_board_is_refused_only_for_these(board, fields):
    error = refusal(BOARDS / f"{board}.yaml")
    assert [each.field for each in error.each] == fields
    assert ("either sign" in str(error)) == (board == "psp_supercap")


def test_the_forward_converter_is_accepted_as_typed():
    require_valid(spec := load_spec(BOARDS / "course_forward.yaml"))
    assert spec.circuit["v_in"] == ["24 V", "29 V"]


def test_a_file_is_a_spec_whatever_the_case_of_its_extension(tmp_path, command):
    (file := tmp_path / "RAIL.YAML").write_text(yaml.safe_dump(RAIL))
    assert "synchronous_buck" in command("neural_empc", "train", file, "--cfg", "job").stdout
