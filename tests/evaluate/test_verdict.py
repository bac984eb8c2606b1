"""The standard trials reject broken controllers, and hard specs get a true verdict."""

import json
from dataclasses import asdict, replace
from itertools import combinations, product

import numpy as np
import pytest

import neural_empc
from benchmarks.random_converters import real_spec
from compress.design import Design
from conf.causes import Cause
from conf.checks import Check, failures
from conf.loading import load_spec
from conf.sections import MonteCarlo
from data_gen.checks import check_exact_mpc
from data_gen.exact_mpc import solve_exact_mpc
from data_gen.geometry.polyhedron import homogeneous
from evaluate.autotune.changes import open_changes
from evaluate.autotune.repairs import Repairs
from evaluate.autotune.screening import screen
from evaluate.autotune.search import changed, find_remedy
from evaluate.simulation.controllers import shipped
from evaluate.simulation.loop import Controller
from evaluate.simulation.scenarios import run_simulations
from evaluate.simulation.soft_start import settle_soft_start
from evaluate.simulation.trials import run_trials
from firmware.posing import pose
from firmware.status import OFF
from firmware.step import build_step
from plant.circuit.tolerances import corner_parts
from tests.specs import RAIL

SMALL_CAPACITOR = RAIL | {
    "circuit": {"v_in": 12, "inductance": "10u", "capacitance": "22u", "load": 1.1},
    "limits": {"i_l": 5, "v_out": [0, 3.6]},
}
NOMINAL = {"monte_carlo.runs": 0}


def made(exact_mpc):
    law = Design.of(exact_mpc, None).law
    exact_mpc = settle_soft_start(exact_mpc, law)
    return exact_mpc, build_step(exact_mpc, law)


def failed(checks):
    return {check.name: check.detail for check in checks if check.passed is False}


@pytest.fixture(scope="module")
def rail(exact_mpc_of):
    return made(exact_mpc_of(RAIL, **NOMINAL))


def test_a_spec_with_no_scenarios_is_still_tried(exact_mpc_of):
    exact_mpc, step = made(exact_mpc_of(RAIL, scenarios={}))
    controller = shipped(exact_mpc, step)[1]
    assert [c.verdict for c in run_simulations(exact_mpc, "it", controller, {}).checks] == [
        "does not apply"
    ] * 2
    trials = run_trials(exact_mpc, controller)
    assert [check.passed for check in trials.checks] == [True] * 7
    sheet = {row.key: row for row in trials.data_sheet()}
    assert sheet["short"].worst < 0.05
    assert sheet["overshoot"].nominal < 0.03


def _no_limit(step, codes):
    return step(np.minimum(codes, [3000, 4095]))


def _rails_hidden(step, codes):
    return step(np.clip(codes, [200, 300], 3900))[:1]  # and the status is thrown away


def _silent(step, codes):
    result = step(codes)
    return result & [-1, OFF] if result[1] & OFF else result[:1]


def _jumpy(step, codes):
    return step(codes) | [0, OFF * (codes[0] > 3000 and codes[1] > 1500)]


@pytest.mark.parametrize(
    ("broken", "check"),
    [
        (_no_limit, "Keeps its hard limits"),
        (_rails_hidden, "Survives a lost sensor"),
        (_silent, "Survives a brown-out"),
        (_jumpy, "Never trips while healthy"),
        (lambda step, codes: step(codes - [0, 50]), "Regulates over the envelope"),
        (lambda step, codes: step(codes - [0, 160]), "Starts at any load"),
        (
            lambda step, codes: step(codes - [100 * (codes[1] < 2000), 0]),
            "Survives overload and short",
        ),
    ],
)
def test_each_check_rejects_a_broken_controller(rail, broken, check, tool):
    exact_mpc, program = rail
    tool("cc")
    sound = shipped(exact_mpc, program)[1]

    def start():
        function, memory = sound.native()
        given, pwm = np.zeros(2, np.int32), np.zeros(1, np.int32)
        arguments = [array.ctypes.data for array in (memory, given, pwm)]

        def step(codes, _alive=memory):
            given[:] = codes
            flags = function(*arguments)
            return np.array([pwm[0], flags])

        return lambda codes: broken(step, codes)

    assert check in failed(run_trials(exact_mpc, Controller(program.inputs, start)).checks)


def test_a_blend_starts_at_any_load(exact_mpc_of):
    exact_mpc, step = made(exact_mpc_of(**{"firmware.blend": 0.25}, **NOMINAL))
    checks = {x.name: x for x in run_trials(exact_mpc, shipped(exact_mpc, step)[1]).checks}
    assert checks["Starts at any load"].passed


def test_a_start_that_overshoots_fails_unless_the_envelope_is_waived(exact_mpc_of):
    exact_mpc, step = made(exact_mpc_of(RAIL, **{"firmware.soft_start": 0}, **NOMINAL))
    strict = exact_mpc.spec.acceptance.replace(overshoot=1e-4)

    def failures(acceptance):
        judged = exact_mpc.with_spec(exact_mpc.spec.replace(acceptance=acceptance))
        return failed(run_trials(judged, shipped(exact_mpc, step)[1]).checks)

    assert "overshoot" in failures(strict)["Starts at any load"]
    assert "Starts at any load" not in failures(strict.replace(envelope=False))


def test_a_dip_is_judged_if_a_limit_is_given(rail):
    exact_mpc, step = rail
    strict = exact_mpc.spec.replace(acceptance=exact_mpc.spec.acceptance.replace(dip=0.03))
    found = failed(run_trials(exact_mpc.with_spec(strict), shipped(exact_mpc, step)[1]).checks)
    assert list(found) == ["Regulates over the envelope"]
    assert "acceptance.dip" in found["Regulates over the envelope"]


def test_an_output_under_a_sine_is_judged(exact_mpc_of):
    low_line = {"duration": "4 ms", "v_in": {"start": 5, "amplitude": 0.1, "frequency": "1k"}}
    exact_mpc, step = made(exact_mpc_of(RAIL, scenarios={"low_line": low_line}, **NOMINAL))
    assert run_simulations(exact_mpc, *shipped(exact_mpc, step), {}).checks[0].passed
    weak = Controller(step.inputs, lambda: lambda codes: np.array([1966]))  # 2.4 V from 5 V
    assert "27.2" in run_simulations(exact_mpc, "it", weak, {}).checks[0].detail


def test_a_sensor_with_no_headroom_is_reported_and_still_limits_a_short(exact_mpc_of):
    sensor = {"sensing.sensors.i_l": {"gain": 0.4125, "offset": 1.65}}
    exact_mpc, step = made(exact_mpc_of(RAIL, **sensor, **NOMINAL))
    assert "no headroom past the limit of 4 A" in " ".join(exact_mpc.converter.warnings())
    assert run_trials(exact_mpc, shipped(exact_mpc, step)[1]).worst("short").finding.value < 0


def test_a_minimum_duty_that_defeats_the_limit_is_reported_and_fails(exact_mpc_of):
    exact_mpc, step = made(exact_mpc_of(RAIL, **{"limits.duty": [0.05, 0.9]}, **NOMINAL))
    assert "minimum duty of 0.05 alone" in " ".join(exact_mpc.converter.warnings())
    found = failed(run_trials(exact_mpc, shipped(exact_mpc, step)[1]).checks)
    assert found["Keeps its hard limits"].startswith("in short of")


def test_a_brown_out_leaves_no_overvoltage(exact_mpc_of):
    points = [[0, 12], [2e-4, 12], [2.1e-4, 4], [2.2e-3, 4], [2.21e-3, 12]]
    scenario = {"duration": "4 ms", "load": {"start": 3.3}, "v_in": {"points": points}}
    exact_mpc, step = made(exact_mpc_of(SMALL_CAPACITOR, scenarios={"dip": scenario}, **NOMINAL))
    (run,) = run_simulations(exact_mpc, *shipped(exact_mpc, step), {}).transients["dip"].values()
    assert run.metrics.offset < 0.002
    assert run.trace.mean[:, 1].max() < 1.1 * 3.3


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_an_impossible_voltage_limit_fails_and_names_a_capacitor_that_passes(tmp_path):
    run = neural_empc.train(SMALL_CAPACITOR, NOMINAL, deploy="exact", out=tmp_path, quiet=True)
    assert "against a limit of 3.6 V" in failed_in(run)["Keeps its hard limits"]
    assert [*(larger := run.summary["remedy"])] == ["circuit.capacitance"]
    assert (
        f"circuit.capacitance={larger['circuit.capacitance'].replace(' ', '')}"
        in run.summary["advice"][0]
    )
    assert not screen(load_spec(SMALL_CAPACITOR, NOMINAL | larger)).failures


def failed_in(run):
    return {c["name"]: c["detail"] for c in run.summary["checks"] if c["passed"] is False}


@pytest.mark.parametrize("count", [1, 2, 4, 5, 9])
def test_the_corners_cover_every_part_however_few_runs_are_asked(count):
    parts = [f"part{k}" for k in range(count)]
    corners = corner_parts(MonteCarlo(runs=1, tolerances=dict.fromkeys(parts, 0.5)))
    for group in combinations(parts, min(count, 3)):
        seen = {tuple(corner[part] for part in group) for corner in corners}
        assert seen == set(product((0.5, 1.5), repeat=len(group)))


@pytest.mark.slow
def test_what_the_spec_left_open_is_repaired_and_what_it_fixed_is_only_advised():
    """Bold weights with no ramp overshoot. The ramp was given, so only the rest may change."""
    left_open = load_spec("buck_spartan6", {"firmware.soft_start": 0})
    failing = screen(left_open)
    assert failing.about("overshoot") == failing.caused_by(Cause.OVERSHOOT) != []
    mended = find_remedy(left_open, failing)
    assert mended.open
    assert "firmware.soft_start" not in mended.changes

    def tried(spec):
        return {
            key for ladder in open_changes(spec, failing) for change in ladder for key in change
        }

    assert "firmware.soft_start" in tried(changed(left_open, {"firmware.soft_start": None}))
    assert "firmware.observer_speed" in tried(left_open)
    fixed = changed(left_open, {"firmware.observer_speed": 0.5})
    assert "firmware.observer_speed" not in tried(fixed)


def test_a_law_that_is_too_steep_gets_a_shorter_horizon_unless_one_was_given():
    wide = {
        "circuit": {"v_in": 36, "inductance": "53u", "capacitance": "1360u", "load": 0.8},
        "circuit.capacitor_esr": 0.01,
        "circuit.inductor_resistance": 0.0125,
        "switching_frequency": "70k",
        "reference": 14.4,
        "limits": {"i_l": [0, 20], "duty": [0, 0.97]},
        "tracking": {"v_in": [17, 80], "load": [0.76, 1000]},
    }
    for given, horizon in (None, 2), (3, 3):
        spec = load_spec(RAIL, wide | {"mpc.horizon": given})
        (repairs := Repairs(spec, pose(spec))).before_training()
        assert repairs.posed[0].spec.mpc.horizon == horizon
        assert len(repairs.made) == 3 - horizon


@pytest.mark.slow
def test_phases_that_make_the_law_too_steep_keep_their_limits_unaided():
    def posed(settings):
        pace = {"sample_rate": "26.833 kHz", "pwm.delay": "31.056 us"}  # a slow one makes it steep
        spec = load_spec(real_spec(38), settings | pace)
        (repairs := Repairs(spec, pose(spec))).before_training()
        return solve_exact_mpc(*repairs.posed), repairs.made

    (aided, none), (exact_mpc, made) = (
        posed({"samples.train": 100} | x) for x in ({"mpc.unaided": False}, {})
    )
    assert (none, len(made), exact_mpc.spec.mpc.unaided) == ([], 1, True)
    assert np.abs(exact_mpc.law.gains).max() < 5 < 100 < np.abs(aided.law.gains).max()
    assert not failures(check_exact_mpc(exact_mpc))
    after = (
        homogeneous(np.hstack([exact_mpc.train.targets, exact_mpc.train.points]))
        @ exact_mpc.problem.dynamics.T
    )
    assert 0.98 < np.abs(after[:, :3]).max() <= 1 + 1e-9


def test_a_failed_check_carries_its_cause_into_the_summary_and_back():
    failed = Check("Fits", False, "estimated", "worded anyhow", cause=Cause.TIME)
    assert Check(**json.loads(json.dumps(asdict(failed)))).cause is Cause.TIME
    assert replace(failed, passed=True).cause is None
    assert Check("C equals the reference", False, "executed", "").cause is Cause.MACHINERY
