import json
from dataclasses import replace

import numpy as np
import pytest

from compress.design import Design
from evaluate.simulation.controllers import baselines, evaluated
from evaluate.simulation.loop import Controller, Trace, simulate
from evaluate.simulation.metrics import measure
from evaluate.simulation.scenarios import run_simulations, schedules
from evaluate.simulation.stored import StoredRun
from firmware.step import build_step


def test_the_generated_c_meets_the_published_start_up(default_run, tool):
    tool("cc")
    scenarios = json.loads((default_run / "summary.json").read_text())["scenarios"]
    start_up, load_step = (scenarios[name]["generated C"] for name in ("start_up", "load_step"))
    assert start_up["settling"] <= 2.73e-3
    assert start_up["overshoot"] <= 0.01
    assert 0.198 < start_up["peak_current"] <= 0.202 < start_up["peak_current_with_ripple"]
    assert load_step["offset"] <= 0.002
    order = sorted(scenarios["start_up"], key=lambda name: scenarios["start_up"][name]["settling"])
    assert {"cascaded PI", "generated C", "LQR", "type III"} < {*order[:5]}
    assert order[5:] == ["open loop", "integrator"]
    assert scenarios["start_up"]["open loop"]["overshoot"] == pytest.approx(0.58, abs=0.05)


def test_a_slow_baseline_has_settled_before_its_load_step(default_run):
    before = StoredRun(default_run).simulate("load_step", "integrator").mean[:10, 1]
    assert before == pytest.approx(5, rel=0.005)


def test_the_c_and_its_reference_give_the_same_transient(default_run, tool):
    tool("cc")
    run = StoredRun(default_run)
    reference = simulate(run.exact_mpc.converter, evaluated(run.step), run.plans["load_step"])
    np.testing.assert_array_equal(run.simulate("load_step").mean, reference.mean)


def test_metrics_of_a_textbook_response(exact_mpc):
    time, damping, rate = (np.arange(4000) + 0.5) * 5e-6, 0.5, 2000
    ringing = rate * np.sqrt(1 - damping**2)
    envelope = np.exp(-damping * rate * time) * rate / ringing
    v = 5 * (1 - envelope * np.sin(ringing * time + np.arccos(damping)))
    mean = np.column_stack([np.full_like(v, 0.21), v])
    trace = Trace(time, mean, mean, mean + 0.01, mean[:, :1], np.full_like(v, 5))
    plan = schedules(exact_mpc)["start_up"]
    metrics = measure(trace, plan, exact_mpc.converter)
    assert metrics.overshoot == pytest.approx(0.16303, abs=1e-4)
    assert metrics.rise == pytest.approx(1.6376 / rate, rel=2e-3)
    assert metrics.settling == pytest.approx(8.076 / rate, rel=2e-3)
    assert (metrics.offset, metrics.overcurrent) == pytest.approx((0, 0.05), abs=1e-4)
    stuck_high = measure(
        replace(trace, reference=trace.reference / 1.25), plan, exact_mpc.converter
    )
    assert stuck_high.settling is None
    assert (stuck_high.offset, stuck_high.overshoot) == pytest.approx((0.25, 0.4538), abs=1e-4)


@pytest.mark.parametrize(
    ("rival", "finding"),
    [
        ("open loop", "over its limit"),
        ("stuck", "off (acceptance.offset)"),
        ("bang-bang", "never settles"),
    ],
)
def test_a_bad_controller_fails_the_simulation(exact_mpc, exact_design, rival, finding):
    step = build_step(exact_mpc, exact_design.law)
    ticks = iter(range(10**9))
    controllers = baselines(exact_mpc, step) | {
        "stuck": Controller(step.inputs, lambda: lambda codes: np.array([600])),
        "bang-bang": Controller(
            step.inputs, lambda: lambda codes: np.array([1300 + 150 * (next(ticks) // 30 % 2)])
        ),
    }
    check = run_simulations(exact_mpc, rival, controllers[rival], {}).checks[0]
    assert not check.passed
    assert finding in check.detail


def test_the_integrator_does_not_wind_up_in_an_overload(exact_mpc_of):
    exact_mpc = exact_mpc_of(**{"scenarios.overload.duration": "60 ms", "firmware.blend": 1})
    plan = schedules(exact_mpc)["overload"]
    plan = replace(plan, load=np.where((np.arange(600) > 10) & (np.arange(600) < 300), 15.0, 100.0))
    trace = simulate(
        exact_mpc.converter, evaluated(build_step(exact_mpc, Design.of(exact_mpc, None).law)), plan
    )
    assert trace.mean[400:590, 1].max() < 3.2
    assert trace.mean[:, 0].max() < 0.21
    assert trace.mean[600:, 1].max() < 6.8
    assert trace.mean[-100:, 1].mean() == pytest.approx(5, rel=0.002)


@pytest.mark.slow
def test_tracking_meets_its_targets(exact_mpc_of):
    exact_mpc = exact_mpc_of("buck_stm32_tracking")
    step = build_step(exact_mpc, Design.of(exact_mpc, None).law)
    runs = {
        t: r["it"].metrics
        for t, r in run_simulations(exact_mpc, "it", evaluated(step), {}).transients.items()
    }
    assert sum(title.startswith("corner") for title in runs) == 8
    assert runs["load_step"].undershoot <= 0.06
    assert runs["load_step"].settling <= 1.5e-3
    assert max(metrics.offset for metrics in runs.values()) < 0.002
    assert max(metrics.peak_current for metrics in runs.values()) <= 0.204


@pytest.mark.parametrize("name", ["i_out", "v_in", "i_extra", "reference_current"])
def test_a_state_may_share_a_name_with_a_circuits_signal(exact_mpc_of, name):
    def start_up(current):
        circuit = {
            "states": {current: "A", "v": "V"},
            "inputs": {"u": "V"},
            "a": [[-200, -2000], [1000, -100]],
            "b": [2000, 0],
        }
        spec = {"name": "bus", "topology": "state_space", "circuit": circuit, "reference": 12}
        exact_mpc = exact_mpc_of(
            spec, sample_rate=20e3, limits={current: 4, "v": [0, 15], "u": [0, 20]}
        )
        step = build_step(exact_mpc, Design.of(exact_mpc, None).law)
        return simulate(exact_mpc.converter, evaluated(step), schedules(exact_mpc)["start_up"]).mean

    np.testing.assert_array_equal(start_up(name), start_up("i"))
