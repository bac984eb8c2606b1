"""A researcher's runs: the law alone, their own network, a time limit, and a run that fails."""

import json
import shutil
import signal
import subprocess
import sys
from itertools import takewhile
from pathlib import Path

import numpy as np
import onnx
import pytest
import torch
import yaml
from onnx import numpy_helper

import neural_empc
from compress.design import Design
from compress.networks.forms import float_outputs
from compress.networks.user_file import UserFile
from conf.errors import InputError
from conf.execution.deadline import time_limit
from conf.loading import load_spec
from evaluate.deployment import deploy
from evaluate.proofs.static_law import worst_error
from evaluate.proofs.worst_error import errors_at
from evaluate.simulation.stored import StoredRun
from tests.budgets import MASSES, PUBLISHED_RELU
from tests.specs import DOUBLE_INTEGRATOR, OSCILLATING_MASSES, RAIL
from training.learning import train
from training.modules import module_file
from training.qp_layer.dual_cut import DualCut

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"network.file": "a.onnx", "network.size": 3}, "Leave out size"),
        ({"network.hidden": [4], "network.units": 3}, "units is not for a deep network"),
        ({"network.epochs": 3}, "Give its widths as hidden"),
        ({"network.hidden": [4], "form": "tree"}, "form: given together with network.hidden"),
        ({"network.hidden": [0]}, "network.hidden.0"),
        ({"time_limit": 0}, "time_limit"),
    ],
)
def test_settings_that_contradict_each_other_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        load_spec("buck_stm32", settings)


def test_a_bad_network_is_refused_before_anything_is_written(tmp_path):
    module = torch.nn.Sequential(torch.nn.Linear(2, 3), torch.nn.Tanh(), torch.nn.Linear(3, 1))
    with pytest.raises(InputError, match="the operator Tanh"):
        neural_empc.train("buck_stm32", network=module, out=tmp_path / "run")
    assert not list(tmp_path.iterdir())


def test_a_runs_module_goes_back_in_under_other_limits(default_run, exact_mpc_of):
    module = neural_empc.Run(default_run).network()
    teacher = exact_mpc_of(**{"limits.i_l": 0.3}).teacher
    network = UserFile(*module_file(module, 2)).network(teacher)
    points = np.random.default_rng(0).uniform(-0.9, 0.2, (50, 2))
    expected = module(torch.tensor(teacher.parameters.physical(points))).detach()
    found = teacher.inputs.physical(float_outputs(network, points))
    np.testing.assert_allclose(found, expected, atol=1e-8)


def test_a_deep_network_follows_its_learning_rate_and_epochs(exact_mpc):
    def trained(**options):
        network = exact_mpc.spec.network.replace(hidden=(6, 5), optimizer="adam", **options)
        design, history = train(exact_mpc.with_spec(exact_mpc.spec.replace(network=network)))
        assert design.network.widths == (2, 6, 5, 1)
        return history.sizes[0].curve

    quick, frozen = trained(epochs=12), trained(epochs=3, learning_rate=1e-9)
    assert (len(quick), len(frozen)) == (13, 4)
    assert quick[-1] < 0.2 * quick[0]
    assert frozen[-1] == pytest.approx(frozen[0])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"coupling": "full"},
        {"size": 9},
        {"coupling": "none"},
        {"hidden": (9, 9)},
        {"max_regions": 9},
    ],
)
def test_every_search_ends_with_a_law_once_the_time_is_up(exact_mpc, options):
    spec = exact_mpc.spec.replace(network=exact_mpc.spec.network.replace(**options), tolerance=1e-9)
    with time_limit(1e-9):
        design, history = train(exact_mpc.with_spec(spec))
    assert sum(len(trial.curve) for trial in history.sizes) <= 30
    assert 1e-6 < worst_error(design.law, exact_mpc).bound < 1


@pytest.mark.slow
def test_your_own_network_ships_and_the_run_stands_alone(default_run, tmp_path, command):
    (x, u), test = neural_empc.Run(default_run).samples()
    torch.manual_seed(0)
    module = torch.nn.Sequential(torch.nn.Linear(2, 8), torch.nn.ReLU(), torch.nn.Linear(8, 1))
    with torch.no_grad():
        module[0].weight.div_(torch.tensor([0.2, 7]))
        units = torch.nn.functional.pad(module[:2](torch.tensor(x).float()), (0, 1), value=1.0)
        readout = torch.tensor(np.linalg.lstsq(units.numpy(), u, rcond=1e-3)[0].T)
        module[2].weight[:], module[2].bias[:] = readout[:, :-1], readout[:, -1]
    (tmp_path / "specs").mkdir()
    (tmp_path / "specs/mine.onnx").write_bytes(module_file(module, 2)[1])
    spec = {"defaults": ["buck_stm32"], "network": {"file": "mine.onnx"}, "law_only": True}
    (tmp_path / "specs/mine.yaml").write_text(yaml.safe_dump(spec))
    line = "training", "spec=specs/mine.yaml", "tolerance=0.9", "force=true", "out=first"
    command(*line, cwd=tmp_path)

    shutil.rmtree(tmp_path / "specs")
    run = neural_empc.Run((tmp_path / "first").rename(tmp_path / "moved"))
    i_l, v_out = test.parameters.T
    expected = module(torch.tensor(test.parameters).float()).clamp(0, 1).detach()
    np.testing.assert_allclose(run.control(i_l=i_l, v_out=v_out), expected, atol=0.005)
    (ships,) = [row for row in run.summary["frontier"] if row["shipped"]]
    assert (ships["family"], ships["method"], run.summary["step"]) == ("yours", "exact", None)
    assert "qp_layer" in {row["family"] for row in run.summary["frontier"]}
    assert not list((run.folder / "export").glob("*.fmu"))
    assert "mine_step" not in (run.folder / "export/mine.h").read_text()
    assert str(tmp_path) not in (run.folder / "config.yaml").read_text()
    with pytest.raises(InputError, match="law_only=false"):
        run.simulate()
    shorter = run.compress(bits=8, force=True, out=tmp_path / "shorter", quiet=True)
    assert shorter.summary["weights"]["bytes"] < run.summary["weights"]["bytes"]
    assert (shorter.folder / "your_network.onnx").exists()


@pytest.mark.slow
def test_the_published_network_gets_its_published_bound(exact_mpc_of, outside_data, tmp_path):
    model, bounds = onnx.load(outside_data("double_integrator_relu.onnx")), []
    for name in "published", "changed":
        onnx.save(model, file := tmp_path / f"{name}.onnx")
        exact_mpc = exact_mpc_of(
            DOUBLE_INTEGRATOR, **{"network.file": file, "samples.test": 20_000}
        )
        law = train(exact_mpc)[0].law
        codes = law.inputs.codes(exact_mpc.teacher.parameters.physical(exact_mpc.test.points))
        bounds.append((error := worst_error(law, exact_mpc)).bound)
        assert (error.method, np.nanmax(errors_at(law, exact_mpc, codes)) <= error.bound) == (
            "exact",
            True,
        )
        tensor = next(
            each for each in model.graph.initializer if list(each.dims) in ([25, 2], [2, 25])
        )
        weights = numpy_helper.to_array(tensor).copy()
        weights.flat[np.abs(weights).argmax()] *= 1.2
        tensor.CopyFrom(numpy_helper.from_array(weights, tensor.name))
    assert bounds[0] == pytest.approx(PUBLISHED_RELU.error, rel=0.03)
    assert bounds[1] != pytest.approx(bounds[0], rel=0.03)


@pytest.mark.slow
def test_a_steep_law_ships_as_a_min_max_form(exact_mpc_of):
    exact_mpc = exact_mpc_of(OSCILLATING_MASSES)
    rough = DualCut(exact_mpc).network(())
    settled, design = deploy(exact_mpc, rough, Design.of(exact_mpc, rough))
    error = worst_error(design.law, settled)
    assert (settled.spec.deploy, settled.spec.form, error.method) == ("exact", "min_max", "exact")
    assert error.witness <= error.bound <= MASSES.error
    assert design.law.table_bytes <= MASSES.table_bytes


@pytest.mark.slow
def test_a_failed_run_is_saved_before_the_search_for_a_remedy_and_survives_ctrl_c(tmp_path):
    spec = RAIL | {"acceptance": {"dip": 0.001}, "monte_carlo": {"runs": 0}, "deploy": "exact"}
    (tmp_path / "rail.yaml").write_text(yaml.safe_dump(spec))
    line = [
        sys.executable,
        "-u",
        "-m",
        "training",
        f"spec={tmp_path}/rail.yaml",
        f"out={tmp_path}/run",
    ]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}

    def interruptible():
        signal.signal(signal.SIGINT, signal.default_int_handler)

    with subprocess.Popen(line, cwd=ROOT, preexec_fn=interruptible, **streams) as process:
        printed = "".join(takewhile(lambda text: "Ctrl-C keeps it" not in text, process.stdout))
        process.send_signal(signal.SIGINT)
        last = process.stdout.read()
    assert (process.returncode, "FAIL" in printed, "The failed run stays in" in last) == (
        130,
        True,
        True,
    )
    assert json.loads((tmp_path / "run/summary.json").read_text())["passed"] is False
    assert StoredRun(tmp_path / "run").design.law.table_bytes
