"""Run folders as releases wrote them, less their reports and exports. Never regenerate one.

`format_1` is the first release's, and `c870d87` has a run of that release for each form of law.
Each `law_vectors.csv` holds input codes, and the outputs that its release gave for them.
"""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import yaml

import neural_empc
from compress.networks.relu_law import ReluLaw
from compress.networks.solver_law import SolverLaw
from compress.tables.table_law import MinMax, Tree
from evaluate.history import History
from evaluate.simulation.stored import StoredRun
from export.bundle import render_files
from export.c.host import HostBuild
from export.checks import run_onnx
from export.shipment import WholeShipment
from export.verilog import toolchain
from export.verilog.sources import bench_files

STORED = Path(__file__).parent / "stored" / "format_1"
BY_FORM = STORED.with_name("c870d87")
FORMS = {
    "tree": lambda law: isinstance(law.channels[0].form, Tree),
    "min_max": lambda law: isinstance(law.channels[0].form, MinMax),
    "solver": lambda law: isinstance(law, SolverLaw),
    "relu": lambda law: isinstance(law, ReluLaw),
    "shared_tree": lambda law: law.shared_tree is not None,
}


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
@pytest.mark.usefixtures("blank_figures")
def test_its_network_is_quantised_again(run):
    assert (
        run.compress(bits=14, law_only=True, quiet=True).summary["network"]
        == neural_empc.Run(STORED).summary["network"]
    )


@pytest.fixture(scope="module", params=FORMS)
def opened(request):
    """A folder, the run in it, and its release's input and output codes."""
    folder = BY_FORM / request.param
    stored = StoredRun(folder)
    vectors = np.loadtxt(folder / "law_vectors.csv", delimiter=",", dtype=int)
    return folder, stored, *np.hsplit(vectors, [len(stored.design.law.inputs)])


def test_each_form_opens_whole(opened):
    folder, stored, codes, outputs = opened
    run, law = neural_empc.Run(folder), stored.design.law
    assert FORMS[folder.name](law)
    np.testing.assert_array_equal(law(codes), outputs)
    assert json.loads(json.dumps(law.to_json())) == json.loads((folder / "law.json").read_text())
    assert len(stored.exact_mpc.law.regions) == run.summary["exact"]["regions"]
    test = stored.exact_mpc.test
    np.testing.assert_allclose(stored.exact_mpc.teacher(test.points)[0], test.targets, atol=1e-6)
    trained = run.summary["deploy"] == "network"
    assert (stored.design.network is not None) == bool(History.load(folder).files()) == trained
    assert neural_empc.compare(run)[str(folder)]["Verdict"].startswith("passed")


def test_each_form_exports_the_same_integers(opened, tool):
    tool("cc"), tool("iverilog")
    folder, stored, codes, outputs = opened
    shipment = WholeShipment(stored.exact_mpc.spec, stored.design.law, stored.step)
    name, files = shipment.name, render_files(shipment, stored.exact_mpc)
    header, given = (
        files[f"{name}.h"].decode(),
        yaml.safe_load((folder / "config.yaml").read_text()),
    )
    np.testing.assert_array_equal(HostBuild(shipment, header).law(codes)[0], outputs)
    np.testing.assert_array_equal(run_onnx(files[f"{name}.onnx"], codes.astype(np.int32)), outputs)
    toolchain.simulate(name, files | bench_files(shipment, codes[::6]))
    assert f"_PWM_COUNTS {given['pwm']['counts']}\n" in header
    assert shipment.spec.sample_rate == given["sample_rate"]


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_a_stored_layer_passes_its_checks_again(tmp_path):
    run = neural_empc.Run(shutil.copytree(BY_FORM / "relu", tmp_path / "run"))
    assert run.export(quiet=True).passed
    assert (run.folder / "law.json").read_text() == (BY_FORM / "relu" / "law.json").read_text()
