"""Nothing that a user writes is dropped, or read as something else, in silence."""

import pytest

from conf.cli.arguments import Arguments
from conf.errors import InputError
from conf.loading import load_spec
from conf.runs.stored_spec import spec_bytes
from conf.yaml_text import parse_yaml
from firmware.posing import pose
from plant.scenarios.schedules import schedule

BUCK = """\
topology: buck
circuit: {v_in: 12 V, inductance: 47 uH, capacitance: 100 uF, load: 2.5 ohm}
switching_frequency: 200 kHz
reference: 5 V
"""
LIMITS = "limits: {i_l: 3.5 A}\n"


@pytest.fixture(params=["file", "argument"])
def posed(request, tmp_path):
    """The completed spec of the buck with one more section, given either way."""

    def read(key, value):
        file, in_file = tmp_path / "buck.yaml", request.param == "file"
        file.write_text(BUCK + LIMITS * (key != "limits") + f"{key}: {value}\n" * in_file)
        argv = [f"spec={file}", *[f"{key}={value}"] * (not in_file)]
        return pose(Arguments.parse(argv, options=("spec",)).spec())[0].spec

    return read


@pytest.mark.parametrize(
    "limits", ["{i_l: 3,5 A}", "{i_l: 3,5}", "{i_l:3,5}", "{i_l: 3,5 A,v_out: 6,5 V}"]
)
def test_a_decimal_comma_in_braces_gives_the_value_meant(posed, limits):
    assert posed("limits", limits).limits["i_l"] == [0, 3.5]


def test_lists_with_no_spaces_keep_their_meaning(posed):
    assert posed("limits", "{i_l: [0,5], v_out: [0,7 V]}").limits["v_out"] == [0, 7]
    mpc = posed("mpc", "{state_weights: [90,1], blocks: [1,2, 4]}").mpc
    assert (mpc.state_weights, mpc.blocks) == (((90, 1),), (1, 2, 4))
    assert posed("mpc", "{state_weights: [[2,0], [0,1]]}").mpc.state_weights == ((2, 0), (0, 1))
    compensator = posed("compensator", "{gain: 0,5, zeros: [500,2k], poles: [0,60k]}").compensator
    assert (compensator.gain, compensator.zeros, compensator.poles) == (0.5, (500, 2e3), (0, 6e4))


def test_keys_with_no_value_are_told_from_keys_with_no_colon():
    read = parse_yaml("{a: , b, c: null, d:\n, e : , f:1, g:null}", "text")
    assert read == {"a": None, "b": "", "c": None, "d": None, "e": None, "f": "1", "g": None}


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("limits", "{i_l: 3, 5 A}"),
        ("limits", "{i_l: 3 ,5 A}"),
        ("limits", "{i_l: ,5 A}"),
        ("limits", "{i_l: 3.5,2 A}"),
        ("limits", "{i_l: 3,500 A}"),
        ("limits", "{i_l: 3,5,2 A}"),
        ("limits", "{i_l: 4 A, v_out: [0, 6,5 V]}"),
        ("limits", "{i_l: 4 A, v_out: [0,6,5 V]}"),
        ("tracking", "{v_in: [10,8 V, 13,2 V]}"),
        ("mpc", "{state_weights: [0,5, 1]}"),
        ("mpc", "{state_weights: [[0,5, 0], [0, 1]]}"),
        ("compensator", "{gain: 1, zeros: [2,5k]}"),
        ("compensator", "{gain: 1, poles: [0, 6000,5]}"),
        ("codesign", "{switching_frequency: [62,5 kHz]}"),
        ("scenarios", "{a: {load: {points: [[0, 3], [1,5 ms, 4]]}}}"),
        ("scenarios", "{a: {load: {points: [[0,3],[1,5 ms,4]]}}}"),
    ],
)
def test_a_doubtful_comma_is_refused_by_name(posed, key, value):
    with pytest.raises(InputError, match="comma"):
        posed(key, value)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("limits", "{i_l: 4 A, vout: }", "limits.vout: no such signal"),
        ("limits", "{i_l: 4 A, v_out 6 V}", "limits.v_out 6 V: no such signal"),
        ("limits", "{i_l: 4 A, v_out}", "limits.v_out: it has no value"),
        ("mpc", "{backoff: {il: }}", "mpc.backoff.il: no such signal"),
        ("mpc", "{tighten}", "mpc.tighten: got ''"),
        ("scenarios", "{a: {load: {to: 9, points: [[0, 3], [1m, 4]]}}}", "load.to: the points"),
        ("scenarios", "{a: {load: {start: 9, points: [[0, 3]]}}}", "load.start: the points"),
        ("scenarios", "{a: {load: {over: 2m, points: [[1m, 3]]}}}", "load.over: the points"),
        ("scenarios", "{a: {load: {file: x.csv, points: [[0, 3]]}}}", "together with file"),
        ("scenarios", "{a: {load: {start: 5, at: 1 ms}}}", "load.to: missing"),
        ("scenarios", "{a: {v_in: {start: 4 V, to: 12 V, at: 1 ms}}}", "a: it cannot start"),
        ("scenarios", "{a: {v_in: {points: [[0, 4], [1m, 12]]}}}", "a: it cannot start"),
        ("scenarios", "{a: {v_in: {amplitude: 1, frequency: 200k}}}", "half the sample rate"),
        ("scenarios", "{a: {duration: 1.001m, load: {to: 5, at: 1m}}}", "no sample sees it"),
        ("monte_carlo", "{tolerances: {v_in: 60 %}}", "with v_in -60%.*narrow monte_carlo"),
    ],
)
def test_what_would_be_dropped_or_fail_later_is_refused_at_once(posed, key, value, message):
    with pytest.raises(InputError, match=message):
        posed(key, value)


def test_a_start_from_rest_needs_no_equilibrium(posed):
    assert posed("scenarios", "{a: {start: rest, v_in: {start: 4, to: 12, at: 1m}}}").scenarios


def test_a_step_with_no_time_still_happens(posed):
    converter, teacher = pose(posed("scenarios", "{a: {load: {start: 5, to: 3}}}"))
    plan = schedule(converter, converter.spec.scenarios["a"], teacher.loop_rate)
    assert (plan.load[0], plan.load[-1]) == (5, 3)


def test_stored_points_read_back_and_can_be_replaced(posed, tmp_path):
    spec, file = posed("scenarios", "{a: {load: {points: [[0,3], [1m,4]]}}}"), tmp_path / "c.yaml"
    file.write_bytes(spec_bytes(spec))
    assert pose(load_spec(file))[0].spec == spec
    points = [[0, 5], [5e-4, 6]]
    for override in {"scenarios.a.load.points": points}, {"scenarios.a.load": {"points": points}}:
        assert pose(load_spec(file, override))[0].spec.scenarios["a"].load.to == 6
    with pytest.raises(InputError, match="the points say otherwise"):
        pose(load_spec(file, {"scenarios.a.load.to": 9}))


def test_a_limit_for_every_phase_is_never_lost():
    circuit = {"v_in": 12, "inductance": 1e-5, "capacitance": 1e-4, "load": 1}
    settings = {"name": "two", "topology": "multiphase_buck", "circuit": circuit}
    settings |= {"switching_frequency": 4e5, "reference": 3.3}
    settings["circuit"] |= {"inductor_resistance": 0.02}
    spec = pose(load_spec(settings, {"limits": {"i_l": 5, "i_l1": None}}))[0].spec
    assert spec.limits["i_l1"] == [-5, 5]
    with pytest.raises(InputError, match=r"limits\.i_l: it has no effect"):
        pose(load_spec(spec.model_dump(exclude_none=True), {"limits.i_l": 4}))
