"""Every example through the simulations, and one of each kind through the whole pipeline."""

from pathlib import Path

import pytest

import neural_empc
from benchmarks.random_converters import real_spec
from conf.loading import load_spec
from evaluate.autotune.screening import screen
from tests.budgets import BUCK_DELFINO, BUCK_PICCOLO, LONG_HORIZON, README_BUCK

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parent.parent / "examples"
WHOLE = "state_space", "pmsm_current", "multiphase_buck"
NOMINAL = {"monte_carlo.runs": 0}
CIRCUITS = sorted(file for file in EXAMPLES.glob("*.yaml") if file.stem not in WHOLE)


def stem(source):
    return Path(source).stem


def passing_summary(source, folder, settings=None):
    run = neural_empc.train(source, settings or {}, out=folder, quiet=True)
    assert run.passed, run
    return run.summary


@pytest.mark.parametrize("source", [*CIRCUITS, "buck_stm32_tracking", "buck_spartan6"], ids=stem)
@pytest.mark.tunes
def test_the_exact_law_passes_its_margins_and_every_simulation(source):
    assert [case.where for case in screen(load_spec(source)).failures] == []


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.tunes
def test_the_readmes_buck_beats_the_cascade_at_its_own_rate_on_a_real_board(tmp_path, tool):
    tool("arm-none-eabi-gcc")
    summary = passing_summary(EXAMPLES / "minimal_buck.yaml", tmp_path, {"target": "stm32g474"})
    calls = summary["target"]["costs"]["cortex-m4"]["calls"]
    assert calls["respond"]["instructions"] <= README_BUCK.respond_instructions
    assert calls["step"]["instructions"] <= README_BUCK.step_instructions
    ours, theirs = (summary["rivals"]["entries"][name] for name in ("shipped", "cascaded PI"))
    assert (ours["sample_rate"], theirs["sample_rate"]) == (200e3, 400e3)
    assert theirs["instructions"] < ours["instructions"] == calls["step"]["instructions"]
    assert ours["dip_from_tenth"] < theirs["dip_from_tenth"]
    assert max(ours["sensitivity"], theirs["sensitivity"]) <= 2


def test_a_plant_with_no_circuit_passes(tmp_path):
    summary = passing_summary(EXAMPLES / "state_space.yaml", tmp_path)
    assert summary["error"]["method"] == "statistical"  # its regions are too thin to resolve


@pytest.mark.usefixtures("blank_figures")
def test_a_long_horizon_takes_few_regions(tmp_path):
    summary = passing_summary(EXAMPLES / "buck_long_horizon.yaml", tmp_path, {"law_only": True})
    assert summary["exact"]["regions"] == 189
    assert summary["network"]["regions"] <= LONG_HORIZON.regions
    assert summary["error"]["mse"] <= LONG_HORIZON.mse


@pytest.mark.usefixtures("blank_figures")
def test_an_inverting_converter_is_proved_to_keep_its_limit(tmp_path):
    settings = {"deploy": "exact", "law_only": True}
    summary = passing_summary(EXAMPLES / "inverting_buck_boost.yaml", tmp_path, settings)
    assert summary["closed_loop"]["margin"]["i_l"] == 0


@pytest.mark.usefixtures("blank_figures")
def test_a_relu_layer_drives_several_phases(tmp_path):
    settings = {"deploy": "network", "network.coupling": "none", "tolerance": 0.03}
    summary = passing_summary(EXAMPLES / "multiphase_buck.yaml", tmp_path, settings)
    assert (summary["error"]["method"], len(summary["io"]["outputs"])) == ("exact", 2)


def test_a_random_converter_passes_its_margins_and_every_simulation():
    assert [case.where for case in screen(load_spec(real_spec(9))).failures] == []


def test_the_one_step_preset_meets_its_targets(tmp_path):
    summary = passing_summary("buck_delfino", tmp_path, NOMINAL)
    cycles = {
        title: {name: 20e3 * (m["settling"] or 1) for name, m in runs.items()}
        for title, runs in summary["scenarios"].items()
    }
    step = cycles["reference_step"]
    assert step["generated C"] <= min(8, step["compensator"] / 6)
    assert max(cycles[title]["generated C"] for title in ("load_step", "load_release")) <= 6
    assert neural_empc.Run(tmp_path).simulate("start_up").inputs[-50:].std() < 0.005
    assert (
        summary["target"]["costs"]["cortex-m4"]["calls"]["step"]["instructions"]
        <= BUCK_DELFINO.step_instructions
    )
    assert (summary["error"]["method"], summary["error"]["max"] <= BUCK_DELFINO.error) == (
        "exact",
        True,
    )


def test_the_preview_preset_meets_its_targets(tmp_path):
    summary = passing_summary("buck_piccolo", tmp_path, NOMINAL)
    assert summary["scenarios"]["reference_step"]["generated C"]["settling"] <= 5e-5
    assert (
        summary["target"]["costs"]["cortex-m4"]["calls"]["step"]["instructions"]
        <= BUCK_PICCOLO.step_instructions
    )
    assert "Closed-loop gain and phase" in (tmp_path / "report.html").read_text()


def test_the_direct_preset_meets_its_targets_and_reopens(tmp_path):
    run = neural_empc.train("boost_dspace", NOMINAL, target="generic", out=tmp_path, quiet=True)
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
