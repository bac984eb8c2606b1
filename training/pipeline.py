"""The whole pipeline, from a spec to a run folder."""

from importlib.util import find_spec
from pathlib import Path

from compress.design import Design
from conf.display.progress import console
from conf.errors import InputError
from conf.runs.folder import RunFolder, default_folder
from conf.spec import Spec
from data_gen.teacher import Teacher
from data_gen.truth import Truth, establish_truth, pose
from evaluate.deployment import deploy
from evaluate.evidence import Evidence
from evaluate.groundwork import begin_groundwork
from evaluate.history import History
from evaluate.mending.repairs import Repairs
from evaluate.proofs.closed_loop import certify_as_if_measured, more_backoff
from evaluate.release import RUN_FILES, examine, publish
from evaluate.summary import Summary
from export.shipment import FOLDER
from plant.converter import Converter
from training.search import train

_TIGHTENINGS = 3


def run_pipeline(spec: Spec, out: Path | None, *, force: bool) -> tuple[Path, Summary]:
    """The run's folder and its summary. Bad input is refused before anything is written.

    If a check fails on a setting that the spec leaves open, the run changes that and starts again.
    """
    _require_back_end(spec)
    posed = pose(spec)
    with RunFolder.open(out or default_folder(spec.name)) as folder:
        folder.reserve([*RUN_FILES, f"{FOLDER}/{spec.name}.h", f"{FOLDER}/README.md"])
        repairs = Repairs(spec, posed)
        repairs.before_training()
        evidence = _examined(repairs.spec, repairs.posed)
        while repairs.after(evidence):
            evidence = _examined(repairs.spec, repairs.posed)
        made, remedy = repairs.made, None if evidence.passed else repairs.remedy
        return folder.path, publish(folder, evidence, force=force, repairs=made, remedy=remedy)


def _require_back_end(spec: Spec) -> None:
    wanted = spec.network.layer == "cvxpylayers" and spec.deploy != "exact"
    if wanted and not find_spec("cvxpylayers"):
        remedy = "Leave the setting out, or pip install cvxpylayers, which on Windows needs C++."
        raise InputError("network.layer", "cvxpylayers is not installed", remedy)


def _examined(spec: Spec, posed: tuple[Converter, Teacher]) -> Evidence:
    truth = establish_truth(*posed)
    if spec.mpc.tighten:
        return examine(*_tightened(spec, truth))
    with begin_groundwork(truth) as groundwork:
        return examine(*make_design(truth), groundwork)


def _tightened(spec: Spec, truth: Truth) -> tuple[Truth, Design, History]:
    truth, design, history = make_design(truth)
    for _ in range(_TIGHTENINGS):
        certificate = certify_as_if_measured(design.law, truth)[1]
        if (backoff := more_backoff(certificate, truth)) is None:
            break
        amounts = truth.converter.states.describe(backoff.values())
        console.print(f"Tightening the MPC's upper limits by {amounts}")
        truth = establish_truth(*pose(spec.replace(mpc=spec.mpc.replace(backoff=backoff))))
        truth, design, history = make_design(truth)
    return truth, design, history


def make_design(truth: Truth) -> tuple[Truth, Design, History]:
    """The truth comes back with its word length settled."""
    if truth.spec.deploy == "exact":
        return *deploy(truth, None), History()
    design, history = train(truth)
    return *deploy(truth, design.network, design), history
