"""The installed package, used from an empty folder outside the checkout."""

import json
import os
import shutil
import site
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def run(*line, cwd, path=None):
    env = {key: value for key, value in os.environ.items() if key not in ("PYTHONPATH", "CC")}
    env["PATH"] = str(path or env["PATH"])
    return subprocess.run(
        [*map(str, line)], cwd=cwd, env=env, check=True, capture_output=True, text=True
    ).stdout


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_installed_command_works_anywhere(source, tmp_path, tool):
    git, repository, empty = tool("git"), tmp_path / "repository", tmp_path / "empty folder é"
    for name in run(git, "ls-files", "-co", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).exists():
            (repository / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, repository / name)
    if source == "wheel":
        run(sys.executable, "-m", "build", "--wheel", cwd=repository)
        (package,) = (repository / "dist").glob("*.whl")
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.com"]
        for step in (["init"], ["add", "."], [*identity, "commit", "-m", "Snapshot"]):
            run(git, *step, cwd=repository)
        package = f"git+{repository.as_uri()}"

    # The dependencies are borrowed by path. That skips the hook of the editable install.
    environment = tmp_path / "environment"
    venv.create(environment)
    python = environment / "bin" / "python"
    run(
        sys.executable,
        "-m",
        "pip",
        "--python",
        python,
        "install",
        "--no-deps",
        package,
        cwd=tmp_path,
    )
    packages = Path(sysconfig.get_path("purelib", vars={"base": environment}))
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))

    empty.mkdir()
    assert str(packages) in run(
        python, "-c", "import training; print(training.__file__)", cwd=empty
    )
    command = environment / "bin" / "neural-empc"
    run(command, "init", "rail.yaml", cwd=empty, path=command.parent)
    if source == "git":  # pip builds the same wheel, whose whole run the other case makes
        assert "topology:" in run(command, "train", "rail.yaml", "--cfg", "job", cwd=empty)
        return
    quick = "monte_carlo.runs=0", "deploy=exact"
    run(command, "train", "rail.yaml", *quick, cwd=empty, path=command.parent)  # no compiler there
    (folder,) = (empty / "outputs" / "rail").iterdir()
    summary = json.loads((folder / "summary.json").read_text())
    verdicts = {check["name"]: check["passed"] for check in summary["checks"]}
    assert (summary["passed"], verdicts["C equals the reference"]) == (True, True)
