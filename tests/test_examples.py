"""Every example and preset, and a few converters that nobody chose, through the whole pipeline."""

from pathlib import Path

import pytest

import neural_empc
from benchmarks.random_converters import random_spec

pytestmark = pytest.mark.slow

EXAMPLES = sorted((Path(__file__).parent.parent / "examples").glob("*.yaml"))


def passing_summary(source, folder):
    run = neural_empc.train(source, out=folder, quiet=True)
    assert run.passed, run
    return run.summary


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_passes(example, tmp_path):
    summary = passing_summary(example, tmp_path)
    if example.stem == "buck_long_horizon":
        assert summary["exact"]["regions"] == 189
        assert summary["network"]["regions"] <= 12
        assert summary["error"]["mse"] <= 2e-5
    if example.stem == "inverting_buck_boost":
        assert summary["closed_loop"]["margin"]["i_l"] == 0


@pytest.mark.parametrize("seed", [0, 3])
def test_a_random_converter_passes(seed, tmp_path):
    assert passing_summary(random_spec(seed), tmp_path)["error"]["max"] <= 0.001


def test_the_one_step_preset_meets_its_targets(tmp_path):
    summary = passing_summary("buck_delfino", tmp_path)
    cycles = {
        title: {name: 20e3 * (m["settling"] or 1) for name, m in runs.items()}
        for title, runs in summary["scenarios"].items()
    }
    step = cycles["reference_step"]
    assert step["generated C"] <= min(8, step["compensator"] / 6)
    assert max(cycles[title]["generated C"] for title in ("load_step", "load_release")) <= 6
    assert neural_empc.Run(tmp_path).simulate("start_up").inputs[-50:].std() < 0.005
    assert summary["target"]["costs"]["cortex-m4"]["calls"]["step"]["instructions"] <= 1020
    assert summary["error"]["method"] == "statistical"


def test_the_preview_preset_meets_its_targets(tmp_path):
    summary = passing_summary("buck_piccolo", tmp_path)
    assert summary["scenarios"]["reference_step"]["generated C"]["settling"] <= 5e-5
    assert summary["target"]["costs"]["cortex-m4"]["calls"]["step"]["instructions"] <= 620
    assert "Closed-loop gain and phase" in (tmp_path / "report.html").read_text()


def test_the_direct_preset_meets_its_targets_and_reopens(tmp_path):
    run = neural_empc.train("boost_dspace", target="generic", out=tmp_path, quiet=True)
    verdicts = {check["name"]: check["passed"] for check in run.summary["checks"]}
    assert run.passed, run
    assert verdicts["Mean regret"] is verdicts["Settles like the teacher"] is True
    assert len(run.summary["scenarios"]) == 7
    for metrics in (m for runs in run.summary["scenarios"].values() for m in runs.values()):
        assert metrics["offset"] < 0.005
        assert metrics["peak_current_with_ripple"] <= 4
    assert run.summary["verilog"]["latency"]["step"] / 50e6 < 2.5e-6
    reopened = neural_empc.Run(tmp_path)
    assert reopened.control(v_out=[14, 16]).ravel().tolist() == [1, 0]
    assert reopened.simulate("step_up").mean[-1, 1] == pytest.approx(30, rel=0.005)


def test_the_tracking_preset_is_ten_times_smaller_than_the_exact_law(tmp_path):
    summary = passing_summary("buck_stm32_tracking", tmp_path)
    assert 10 * summary["integer"]["table_bytes"] <= summary["laws"]["exact"]["bytes"]
