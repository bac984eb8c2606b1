import os

# As the commands do. It must precede the first import of NumPy.
for library in ("OMP", "OPENBLAS", "MKL"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from filelock import FileLock
from matplotlib.backends.backend_agg import FigureCanvasAgg

from compress.design import Design
from conf.display.progress import console
from conf.loading import load_spec
from conf.runs.stored_spec import stored_spec
from data_gen.exact_mpc import ExactMpc, solve_exact_mpc
from evaluate.loop.rivals import Rival
from evaluate.simulation.soft_start import settle_soft_start
from firmware import posing
from firmware.posing import pose
from firmware.step import build_step
from tests.tunings import Tunings

ROOT = Path(__file__).parent.parent
TUNINGS = pytest.StashKey()


def pytest_configure(config):
    config.stash[TUNINGS] = Tunings(Path(tempfile.gettempdir(), "neural-empc-tunings.lock"))


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    item.config.stash[TUNINGS].use_pinned = not item.get_closest_marker("tunes")


@pytest.fixture(scope="session", autouse=True)
def _quiet():
    console.quiet = True


@pytest.fixture(scope="session", autouse=True)
def _pinned_tunings(pytestconfig):
    tunings = pytestconfig.stash[TUNINGS]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(posing, "tune_loop", tunings)
        patch.setattr(Rival.settings, "func", lambda rival: tunings.of_rival(rival))
        yield


@pytest.fixture
def blank_figures(monkeypatch):
    """The report's figures are made, but not turned into pixels."""
    monkeypatch.setattr(FigureCanvasAgg, "print_png", lambda *_, **__: None)


@pytest.fixture(scope="session")
def tool():
    """Finds a program. If it is missing the test skips, or fails where REQUIRE_TOOLS is set."""

    def find(program):
        if not (path := shutil.which(program)):
            give_up = pytest.fail if os.environ.get("REQUIRE_TOOLS") else pytest.skip
            give_up(f"{program} is missing")
        return path

    return find


@pytest.fixture(scope="session")
def outside_data():
    """Finds a file of published data, which is not part of the project."""

    def find(name):
        path = ROOT.parent / "shared" / "data" / name
        if not path.exists():
            pytest.skip(f"the published data file {name} is not beside the checkout")
        return path

    return find


@pytest.fixture(scope="session")
def command():
    """Runs `python -m ...` as a user would."""

    def run(*arguments, cwd=ROOT, env=None):
        environment = os.environ | {"PYTHONPATH": str(ROOT)} | (env or {})
        return subprocess.run(
            [sys.executable, "-m", *map(str, arguments)],
            cwd=cwd,
            env=environment,
            capture_output=True,
            text=True,
            check=False,
        )

    return run


@pytest.fixture(scope="session")
def exact_mpc_of():
    def establish(source="buck_stm32", **overrides):
        overrides = {"samples.train": 800, "samples.test": 800, "monte_carlo.runs": 4} | overrides
        return solve_exact_mpc(*pose(load_spec(source, overrides)))

    return establish


@pytest.fixture(scope="session")
def step_of(exact_mpc_of):
    """An exact MPC with its soft start settled, and the step around its law, made once each."""
    made = {}

    def make(source, **overrides):
        if (key := repr((source, overrides))) not in made:
            exact_mpc = exact_mpc_of(source, **overrides)
            law = Design.of(exact_mpc, None).law
            exact_mpc = settle_soft_start(exact_mpc, law)
            made[key] = exact_mpc, build_step(exact_mpc, law)
        return made[key]

    return make


@pytest.fixture(scope="session")
def exact_mpc(exact_mpc_of):
    return exact_mpc_of()


@pytest.fixture(scope="session")
def exact_design(exact_mpc):
    return Design.of(exact_mpc, None)


@pytest.fixture(scope="session")
def default_run(tmp_path_factory, worker_id, command):
    """The folder of `python -m training +converter=buck_stm32`, made once. Do not change it.

    DEFAULT_RUN may name one that has just been made.
    """
    if made := os.environ.get("DEFAULT_RUN"):
        return Path(made)
    shared = tmp_path_factory.getbasetemp()
    folder = (shared if worker_id == "master" else shared.parent) / "default_run"
    with FileLock(f"{folder}.lock"):
        if not (folder / "summary.json").exists():
            done = command("training", "+converter=buck_stm32", f"out={folder}")
            assert done.returncode == 0, done.stdout + done.stderr
    return folder


@pytest.fixture(scope="session")
def default_mpc(default_run):
    return ExactMpc.load(default_run, stored_spec(default_run))


@pytest.fixture(scope="session")
def default_design(default_run, default_mpc):
    return Design.load(default_run, default_mpc)


@pytest.fixture
def run_copy(default_run, tmp_path):
    return shutil.copytree(default_run, tmp_path / "run")
