"""Running jobs through Hydra's multirun, so that any of its launchers can spread them out."""

import json
import sys
import traceback
from collections.abc import Callable, Sequence
from contextlib import redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import DictConfig
from threadpoolctl import threadpool_limits

from conf.display.progress import console, stage
from conf.errors import EmpcError, InputError
from conf.runs.folder import json_bytes

_PLUGINS = {"basic": None, "joblib": "hydra_joblib_launcher", "ray": "hydra_ray_launcher"}


@dataclass(frozen=True)
class Job:
    """`work` returns something that JSON can hold. It is kept in `record`, and never redone."""

    record: Path
    work: Callable[[], Any]

    def outcome(self) -> dict[str, Any]:
        """`result` if the job succeeded, and `error` if it failed or has not run."""
        with suppress(OSError, ValueError):
            return json.loads(self.record.read_text())
        return {"error": "its process died"}

    def __call__(self) -> None:
        quiet, console.quiet = console.quiet, True
        try:
            with threadpool_limits(1):
                outcome = json_bytes({"result": self.work()})
        except Exception as error:  # one point's failure, whatever it is, must cost no other point
            message = str(error) if isinstance(error, EmpcError) else traceback.format_exc()
            outcome = json_bytes({"error": message})
        finally:
            console.quiet = quiet
        self.record.parent.mkdir(parents=True, exist_ok=True)
        self.record.with_suffix(".part").write_bytes(outcome)
        self.record.with_suffix(".part").replace(self.record)


def split_launcher(argv: Sequence[str]) -> tuple[list[str], list[str]]:
    """Hydra's own arguments, with joblib as the default launcher; and the others."""
    own = [word for word in argv if word.lstrip("+").startswith(("hydra/", "hydra."))]
    chosen = [word.partition("=")[2] for word in own if word.startswith("hydra/launcher=")]
    plugin = _PLUGINS.get(chosen[0] if chosen else "joblib")
    if plugin and not (find_spec("hydra_plugins") and find_spec(f"hydra_plugins.{plugin}")):
        remedy = f"Install {plugin.replace('_', '-')}."
        raise InputError("hydra/launcher", f"{plugin} is not installed", remedy)
    default = [] if chosen else ["hydra/launcher=joblib"]
    return default + own, [word for word in argv if word not in own]


def run_jobs(title: str, jobs: Sequence[Job], launcher: Sequence[str]) -> list[dict[str, Any]]:
    """Each job's outcome. Those that succeeded before are not run again."""
    with stage(title) as running:
        due = [job for job in jobs if "result" not in job.outcome()]
        for job in due:
            job.record.unlink(missing_ok=True)
        _multirun(due, launcher)
        # A worker that dies takes its pool down. Alone, the culprit takes no other job with it.
        for job in due:
            if not job.record.exists():
                _multirun([job], launcher)
        outcomes = [job.outcome() for job in jobs]
        failed = sum("error" in outcome for outcome in outcomes)
        running.result = f"{len(due)} run, {len(jobs) - len(due)} found done, {failed} failed"
    return outcomes


def _multirun(jobs: Sequence[Job], launcher: Sequence[str]) -> None:
    if not jobs:
        return

    def task(config: DictConfig) -> None:
        jobs[config.job]()

    argv, complaints = sys.argv, StringIO()
    with TemporaryDirectory() as scratch, redirect_stdout(StringIO()), redirect_stderr(complaints):
        quiet = ["hydra/job_logging=none", "hydra/hydra_logging=none", "hydra.output_subdir=null"]
        sweep = "--multirun", f"+job=range(0,{len(jobs)})", f"hydra.sweep.dir='{scratch}'"
        sys.argv = [argv[0], *sweep, *quiet, *launcher]
        try:
            hydra.main(config_path=None, version_base="1.3")(task)()
        except (SystemExit, HydraException):
            # Hydra exits on any error. If no job had been handed out, the arguments were at fault.
            if not any(Path(scratch).glob("[0-9]*")):
                problem = " ".join(complaints.getvalue().split())[-400:]
                raise InputError("hydra", problem, "Check the launcher's options.") from None
        finally:
            sys.argv = argv
            GlobalHydra.instance().clear()
