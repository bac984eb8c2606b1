"""The commands, run as a user runs them."""

import json
import signal
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

import neural_empc
from tests.budgets import BUCK_STM32


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def exported(folder):
    return {file.name: file.read_bytes() for file in (folder / "export").iterdir()}


def test_the_default_run(default_run):
    summary = summary_of(default_run)
    assert (summary["format"], summary["name"], summary["passed"]) == (1, "buck_stm32", True)
    assert summary["exact"]["regions"] == 69
    assert 0 < summary["network"]["regions"] < 20
    assert summary["error"]["method"] == "exact"
    assert summary["error"]["max"] <= BUCK_STM32.error
    assert summary["integer"]["table_bytes"] <= BUCK_STM32.table_bytes
    assert [signal["name"] for signal in summary["io"]["inputs"]] == ["i_l", "v_out"]
    assert all(check["passed"] is not False for check in summary["checks"])
    assert all((default_run / name).is_file() for name in summary["files"])


@pytest.mark.slow
def test_a_corrupted_weight_fails_and_exports_nothing(run_copy, default_run, command):
    with np.load(run_copy / "network.npz") as stored:
        weights = dict(stored)
    weights["G"][0, np.abs(weights["G"][0, :-1]).argmax()] *= 1.1
    np.savez(run_copy / "network.npz", **weights)
    done = command("compress", f"run={run_copy}", "law_only=true")
    assert done.returncode == 1
    assert "FAILED: Worst error" in done.stdout
    assert not summary_of(run_copy)["passed"]
    assert not (run_copy / "export").exists()
    (archive,) = (run_copy / "earlier").iterdir()
    assert exported(archive) == exported(default_run)


@pytest.mark.slow
def test_export_does_not_trust_a_stored_verdict_and_a_forced_one_says_so(run_copy, command):
    stored = json.loads((run_copy / "law.json").read_text())
    stored["channels"][0]["pieces"][0][1] += 500
    (run_copy / "law.json").write_text(json.dumps(stored))
    assert command("export", f"run={run_copy}", "force=true", "law_only=true").returncode == 1
    assert b"FAILED CHECKS" in exported(run_copy)["buck_stm32.h"][:60]


@pytest.mark.slow
def test_export_repeats_the_files_without_loading_torch(default_run, tmp_path, command):
    done = command(
        "export", f"run={default_run}", f"out={tmp_path}", env={"PYTHONPROFILEIMPORTTIME": "1"}
    )
    assert done.returncode == 0
    assert "| jinja2" in done.stderr.replace("  ", "").replace("|j", "| j")
    assert " torch\n" not in done.stderr
    assert exported(tmp_path) == exported(default_run)


def test_an_unchanged_run_is_not_checked_twice(run_copy, command, tool):
    tool("arm-none-eabi-gcc")
    done = command(
        "export", f"run={run_copy}", "target=stm32l476", env={"PYTHONPROFILEIMPORTTIME": "1"}
    )
    assert done.returncode == 0
    assert "is current" in done.stdout
    assert "numba" not in done.stderr


@pytest.mark.slow
def test_the_stages_one_by_one_ship_the_exact_law(tmp_path, command):
    assert (
        command("data_gen", "converter=buck_stm32", "law_only=true", cwd=tmp_path).returncode == 0
    )
    (folder,) = (tmp_path / "outputs/buck_stm32").iterdir()
    refused = command("compress", f"run={folder}")
    assert (refused.returncode, "holds no network" in refused.stderr) == (2, True)
    assert command("compress", f"run={folder}", "deploy=auto", "bits=12").returncode == 0
    summary = summary_of(folder)
    table = json.loads((folder / "export/buck_stm32_table.json").read_text())
    assert (summary["deploy"], summary["integer"]["bits"]) == ("exact", 12)
    assert summary["integer"]["regions"] == len(table["regions"])
    assert summary["laws"]["merged"]["worst"] < 1e-9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["training", "converter=buck_stm32", "reference=20"], "error: reference: from 15 V in"),
        (["training", "seed=1"], "error: converter: missing"),
        (["training.tune", "converter=buck_stm32", "frequency=5kHz"], "error: frequency: "),
        (["training.codesign", "converter=buck_stm32", "point=best"], "error: point: got 'best'"),
        (["compress", "run=nowhere"], "error: run: nowhere holds no run"),
        (["export", "run=.", "bits=8"], "error: bits: this command cannot change that"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(arguments, message, tmp_path, command):
    done = command(*arguments, cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.startswith(message)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("package", ["training", "data_gen", "compress", "export", "evaluate"])
def test_help_loads_no_numerical_library(package):
    line = [sys.executable, "-X", "importtime", "-m", package, "--help"]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    assert f"python -m {package}" in done.stdout
    assert "numpy" not in done.stderr


@pytest.mark.slow
def test_evaluate_compares_runs_and_overlays_a_capture(default_run, run_copy, tmp_path, command):
    done = command("evaluate", default_run, run_copy, cwd=tmp_path, env={"COLUMNS": "200"})
    assert done.returncode == 0
    assert done.stdout.count("(certified)") == 2
    assert (tmp_path / "outputs/evaluate/comparison.html").is_file()
    trace = neural_empc.Run(default_run).simulate()
    np.savetxt(
        tmp_path / "scope.csv",
        np.column_stack([trace.time + 1, trace.mean[:, 1]])[:200],
        header="s V",
    )
    done = command("evaluate", default_run, "measured=scope.csv", "out=.", cwd=tmp_path)
    assert "Scenario start_up, controller shipped; its time 0 is at 1 s" in done.stdout
    assert (tmp_path / "measured.html").is_file()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("after", "how"),
    [("Static law", "SIGINT"), ("Closed-loop certificate", "SIGKILL")],
)
def test_a_run_that_is_stopped_leaves_the_earlier_result_whole(run_copy, default_run, after, how):
    line = [
        sys.executable,
        "-u",
        "-m",
        "training",
        "converter=buck_stm32",
        "deploy=exact",
        f"out={run_copy}",
    ]
    # A shell starts a background job with SIGINT ignored, and the run would inherit that.
    heeded = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(
        line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, preexec_fn=heeded
    ) as process:
        assert any(f"s  {after}:" in printed for printed in process.stdout)
        process.send_signal(getattr(signal, how))
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode in (130, -9)
    for name in ("summary.json", *summary_of(default_run)["files"]):
        assert (run_copy / name).read_bytes() == (default_run / name).read_bytes()
