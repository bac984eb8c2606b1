"""`python -m training --multirun`: a whole run for each combination of the listed values."""

from collections.abc import Sequence
from functools import partial
from itertools import islice, product
from math import prod
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from conf.cli.arguments import Arguments
from conf.display.progress import console, warn
from conf.errors import InputError
from conf.execution.deadline import time_limit
from conf.runs.folder import RunFolder, default_folder, write_new
from conf.spec import Spec
from evaluate.deployment import deploy
from evaluate.release import release
from evaluate.report.comparison_page import comparison_page
from evaluate.report.tabulation import sweep_table
from evaluate.report.terminal import print_table
from evaluate.summary import read_summary
from firmware.posing import pose
from training.pipeline import run_pipeline
from training.sweeps.launcher import Job, run_jobs, split_launcher
from training.sweeps.shared import SharedStages, digest

MAX_POINTS = 5_000


def sweep(argv: Sequence[str]) -> bool:
    """Run the points that are not done yet, and compare all. True if every one passed."""
    launcher, rest = split_launcher(argv)
    axes = [_values(word) for word in rest]
    if prod(map(len, axes)) > MAX_POINTS:
        problem = f"over the limit of {MAX_POINTS:,} points"
        raise InputError("--multirun", problem, "List fewer values.")
    specs: dict[str, Spec] = {}
    refused: dict[str, InputError] = {}
    for words in product(*axes):
        arguments = Arguments.parse(words, options=("converter", "spec", "out", "force"))
        varied = (word for word, axis in zip(words, axes, strict=True) if len(axis) > 1)
        label = " ".join(word.lstrip("+") for word in varied)
        try:
            specs[label or "run"] = pose(arguments.spec())[0].spec
        except InputError as error:
            refused[label] = error
    if not specs:
        raise next(iter(refused.values()))

    path = arguments.path("out") or default_folder(f"{next(iter(specs.values())).name}_sweep")
    console.print(f"{len(specs)} points. To resume this sweep, repeat it with out={path}")
    with RunFolder.open(path):
        shared, points = SharedStages(path), path.resolve() / "points"
        shared.prepare([spec for spec in specs.values() if not spec.mpc.tighten], launcher)
        folders = {label: points / digest(spec) for label, spec in specs.items()}
        force = arguments.flag("force")
        jobs = {
            folder: Job(
                folder.with_suffix(".forced.json" if force else ".json"),
                partial(_point, shared, specs[label], folder, force),
            )
            for label, folder in folders.items()
        }
        outcomes = dict(zip(jobs, run_jobs("Points", list(jobs.values()), launcher), strict=True))

    errors = {label: str(error) for label, error in refused.items()}
    errors |= {
        label: outcomes[folder]["error"]
        for label, folder in folders.items()
        if "error" in outcomes[folder]
    }
    summaries = {
        label: read_summary(folder) for label, folder in folders.items() if label not in errors
    }
    if summaries:
        places = {label: f"points/{folder.name}" for label, folder in folders.items()}
        print_table(sweep_table(summaries, places))
        page = write_new(path, "comparison.html", comparison_page(summaries).encode())
        console.print(f"Wrote {page}")
    for label, message in errors.items():
        warn(f"{label} has no result: {message}")
    return not errors and all(summary["passed"] for summary in summaries.values())


def _values(word: str) -> list[str]:
    """One argument for each value of `key=a,b` or `key=range(0,5)`, by Hydra's grammar."""
    key, _, text = word.partition("=")
    try:
        override = OverridesParser.create().parse_override(f"key={text}")
    except HydraException:
        return [word]  # such as a path with an accent in it
    if not override.is_sweep_override() or key == "out":
        return [word]
    if not override.is_discrete_sweep():
        raise InputError(key, "not a list of values", "Write key=a,b,c or key=range(first,end).")
    return [f"{key}={x}" for x in islice(override.sweep_string_iterator(), MAX_POINTS + 1)]


def _point(shared: SharedStages, spec: Spec, path: Path, force: bool) -> bool:
    if spec.mpc.tighten:  # it changes the MPC as it goes, so nothing can be shared
        return run_pipeline(spec, path, force=force)[1]["passed"]
    exact_mpc, network, history = shared.load(spec)
    with RunFolder.open(path) as folder, time_limit(spec.time_limit):
        return release(folder, *deploy(exact_mpc, network), history, force=force)["passed"]
