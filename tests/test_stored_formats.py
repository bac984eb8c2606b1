"""A run folder of format 1, as the first release wrote it. Never regenerate it."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import neural_empc

STORED = Path(__file__).parent / "stored" / "format_1"


@pytest.fixture
def run(tmp_path):
    return neural_empc.Run(shutil.copytree(STORED, tmp_path / "run"))


def test_it_opens_with_the_same_law(run):
    vectors = np.loadtxt(STORED / "law_vectors.csv", delimiter=",", dtype=int)
    np.testing.assert_array_equal(run.law(vectors[:, :2]), vectors[:, 2:])
    assert len(run.regions()) == run.summary["exact"]["regions"]
    assert neural_empc.compare(run)[str(run.folder)]["Verdict"] == "passed"


@pytest.mark.slow
def test_it_exports_the_same_integers_for_the_same_caller(run, tool):
    error = run.summary["error"]["max"]
    assert run.export(quiet=True).passed
    assert run.summary["error"]["max"] == pytest.approx(error, rel=0.01)
    assert json.loads((run.folder / "law.json").read_text()) == json.loads(
        (STORED / "law.json").read_text()
    )
    subprocess.run([tool("cc"), "-Iexport", "caller.c"], cwd=run.folder, check=True)
    assert subprocess.run([run.folder / "a.out"], check=False).returncode == 0


@pytest.mark.slow
def test_its_network_is_quantised_again(run):
    assert (
        run.compress(bits=14, quiet=True).summary["network"]
        == neural_empc.Run(STORED).summary["network"]
    )
