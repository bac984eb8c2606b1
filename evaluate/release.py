"""The last step of every command that makes a controller: check it, then export it or refuse."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from compress.design import LAW, NETWORK, Design, load_network
from conf.checks import failures
from conf.progress import stage
from conf.run_folder import CONFIG, GENERATOR, SUMMARY, RunFolder, json_bytes
from conf.stored_spec import stored_spec
from data_gen.truth import EXACT, SAMPLES, Truth
from evaluate.evidence import Evidence, gather_evidence
from evaluate.history import HISTORY, History
from evaluate.terminal import print_outcome
from export.bundle import render_files
from export.checks import check_files
from export.shipment import FOLDER, Shipment

STAGE_FILES = (CONFIG, EXACT, SAMPLES, NETWORK, HISTORY, LAW)


def release(
    folder: RunFolder,
    truth: Truth,
    design: Design,
    history: History,
    *,
    force: bool,
    extra: Mapping[str, bytes] = {},
) -> dict[str, Any]:
    """Publish the run in `folder`, print its outcome, and return its summary.

    `export/` is written only if every check passes, or with `force`. `extra` are further files of
    the run.
    """
    evidence, exported = _export(gather_evidence(truth, design, history), force)
    stages = {**extra, **truth.files(), **design.files(), **history.files()}
    summary = evidence.summary()
    summary |= {"exported": bool(exported), "generator": GENERATOR, "files": [*stages, *exported]}
    results = {SUMMARY: json_bytes(summary)} | exported
    folder.publish(stages | results)
    print_outcome(summary, [str(folder.path / name) for name in results])
    return summary


def release_again(
    stored: Path, overrides: Mapping[str, Any], *, out: Path | None, force: bool, requantise: bool
) -> dict[str, Any]:
    """`release` for a stored run with some settings changed. No stored verdict is trusted."""
    with RunFolder.open(out, "out") if out else RunFolder.reopen(stored) as folder:
        truth = Truth.load(stored, stored_spec(stored, overrides))
        design = (
            Design.of(truth, load_network(stored, truth))
            if requantise
            else Design.load(stored, truth)
        )
        # A network that is not deployed stays in the run, so that it can be deployed again.
        spare = {NETWORK: (stored / NETWORK).read_bytes()} if (stored / NETWORK).exists() else {}
        return release(folder, truth, design, History.load(stored), force=force, extra=spare)


def _export(evidence: Evidence, force: bool) -> tuple[Evidence, dict[str, bytes]]:
    if not (evidence.passed or force):
        return evidence, {}
    with stage("Export") as running:
        files = render_files(shipment := _shipment(evidence), evidence.truth.teacher)
        trials = check_files(shipment, files)
        evidence = replace(evidence, checks=evidence.checks + trials)
        running.result = (
            f"{sum(check.passed is True for check in trials)} of {len(trials)} trials passed"
        )
    if failures(trials):
        files = render_files(_shipment(evidence), evidence.truth.teacher) if force else {}
    return evidence, {f"{FOLDER}/{name}": content for name, content in files.items()}


def _shipment(evidence: Evidence) -> Shipment:
    failed = tuple(check.name for check in failures(evidence.checks))
    claims = () if failed else evidence.claims()
    return Shipment(evidence.truth.spec, evidence.design.law, claims, failed)
