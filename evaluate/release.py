"""The last step of every command that makes a controller: check it, then export it or refuse."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from compress.design import LAW, NETWORK, Design, load_network
from conf.checks import failures
from conf.cli.arguments import REEXPORTING, REQUANTISING
from conf.display.progress import console, print_checks, stage
from conf.errors import InputError, suggest
from conf.execution.deadline import expired, time_limit
from conf.quantities import format_quantity
from conf.runs.folder import CONFIG, SUMMARY, RunFolder, json_bytes
from conf.runs.stored_spec import stored_spec
from conf.spec import Spec
from data_gen.exact_mpc import EXACT, SAMPLES, ExactMpc
from evaluate.advice import advice
from evaluate.autotune.search import Remedy
from evaluate.deployment import deploy
from evaluate.evidence import Evidence
from evaluate.gathering import gather_evidence
from evaluate.history import CANDIDATES, HISTORY, History
from evaluate.prechecks import Awaited
from evaluate.report.run_page import REPORT, run_page
from evaluate.report.terminal import print_outcome
from evaluate.simulation.soft_start import settle_soft_start
from evaluate.summarising import summarise
from evaluate.summary import Summary
from export.current import provenance
from export.shipment import FOLDER
from firmware.posing import pose

RUN_FILES = (CONFIG, EXACT, SAMPLES, NETWORK, HISTORY, CANDIDATES, LAW, SUMMARY, REPORT)

_UNFINISHED = "This run was saved before its search for a remedy."


def release(
    folder: RunFolder,
    exact_mpc: ExactMpc,
    design: Design,
    history: History,
    *,
    force: bool,
    extra: Mapping[str, bytes] = {},
) -> Summary:
    """Publish the run in `folder`, print its outcome, and return its summary.

    `export/` is written only if every check passes, or with `force`. `extra` are further files of
    the run.
    """
    return publish(folder, examine(exact_mpc, design, history), force=force, extra=extra)


def examine(
    exact_mpc: ExactMpc, design: Design, history: History, prechecks: Awaited | None = None
) -> Evidence:
    """The evidence on a design, once its soft start is settled."""
    if exact_mpc.spec.firmware.soft_start is None and not exact_mpc.spec.law_only:
        with stage("Soft start") as running:
            exact_mpc = settle_soft_start(exact_mpc, design.law, running.report)
            time = exact_mpc.spec.firmware.soft_start
            running.result = format_quantity(time, "s") if time else "no ramp is needed"
    return gather_evidence(exact_mpc, design, history, prechecks)


def publish(
    folder: RunFolder,
    evidence: Evidence,
    *,
    force: bool,
    extra: Mapping[str, bytes] = {},
    repairs: Sequence[str] = (),
    remedy: Remedy | None = None,
    provisional: bool = False,
) -> Summary:
    """`repairs` say what the run changed, and a `remedy` is what only the user may change.

    Of a `provisional` result, which this run means to replace, only the failed checks are printed.
    """
    exact_mpc, design, history = evidence.exact_mpc, evidence.design, evidence.history
    exported = {
        f"{FOLDER}/{name}": content
        for name, content in evidence.files.items()
        if evidence.passed or force
    }
    stages = {**extra, **exact_mpc.files(), **design.files(), **history.files()}
    summary = summarise(evidence) | {
        "repairs": list(repairs),
        "remedy": remedy and remedy.changes,
        "advice": [_UNFINISHED]
        if provisional
        else _on_time(exact_mpc.spec) + advice(evidence, remedy),
        "exported": bool(exported),
    }
    with stage("Report") as running:
        results = {REPORT: run_page(evidence, summary).encode()} | exported
        running.result = REPORT
    summary |= provenance(stages | results)
    results = {SUMMARY: json_bytes(summary)} | results
    folder.publish(stages | results, provisional=provisional)
    if provisional:
        print_checks(failures(evidence.checks))
        console.print(f"\nThis failed run is saved in {folder.path}. Ctrl-C keeps it as it is.")
    else:
        print_outcome(summary, [str(folder.path / name) for name in results])
    return summary


def release_again(
    stored: Path, overrides: Mapping[str, Any], *, out: Path | None, force: bool, requantise: bool
) -> Summary:
    """`release` for a stored run with some settings changed. No stored verdict is trusted."""
    allowed = REEXPORTING + REQUANTISING * requantise
    for key in overrides:
        if key.split(".")[0] not in allowed:
            raise InputError(key, "a stored run cannot change that", suggest(key, allowed))
    limit = stored_spec(stored, overrides).time_limit  # refuses bad input before a folder is made
    if overrides:
        _require_same_teacher(stored, overrides)
    with (
        RunFolder.open(out, "out") if out else RunFolder.reopen(stored) as folder,
        time_limit(limit),
    ):
        exact_mpc = ExactMpc.load(stored, stored_spec(stored, overrides))
        if requantise:
            exact_mpc, design = deploy(exact_mpc, load_network(stored, exact_mpc))
        else:
            design = Design.load(stored, exact_mpc)
        # A network that is not deployed stays in the run, so that it can be deployed again.
        spare = {NETWORK: (stored / NETWORK).read_bytes()} if (stored / NETWORK).exists() else {}
        return release(
            folder, exact_mpc, design, History.load(stored, exact_mpc), force=force, extra=spare
        )


def _on_time(spec: Spec) -> list[str]:
    if not expired() or not spec.time_limit:
        return []
    limit = format_quantity(spec.time_limit, "s")
    return [f"The time_limit of {limit} has passed. Any search that it cut short gave its best."]


def _require_same_teacher(stored: Path, overrides: Mapping[str, Any]) -> None:
    """Sensors, the estimator and the delay decide which parameters a law can be given."""
    before, after = (
        pose(stored_spec(stored, each), stored=True)[1].parameters for each in ({}, overrides)
    )
    if before.listed() != after.listed():
        problem = (
            f"the law would take {', '.join(after.names)}, but the stored one takes "
            f"{', '.join(before.names)}"
        )
        remedy = f"Give the setting to `python -m training spec={stored / CONFIG}`."
        raise InputError(", ".join(overrides), problem, remedy)
