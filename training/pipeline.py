"""The whole pipeline, from a spec to a run folder."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TypeVar

from compress.design import Design
from compress.networks.user_file import UserFile
from conf.display.progress import console
from conf.errors import InputError
from conf.execution.deadline import time_limit
from conf.execution.worker import Submit
from conf.runs.folder import RunFolder, default_folder
from conf.spec import Spec
from data_gen.exact_mpc import ExactMpc, solve_exact_mpc
from data_gen.teacher import Teacher
from evaluate.autotune.repairs import Repairs
from evaluate.deployment import deploy, or_merged
from evaluate.evidence import Evidence
from evaluate.history import History
from evaluate.prechecks import begin_prechecks
from evaluate.release import RUN_FILES, examine, publish
from evaluate.stability.closed_loop import certify_as_if_measured, more_backoff
from evaluate.summary import Summary
from export.shipment import FOLDER
from firmware.posing import pose
from plant.converter import Converter
from training.ladder_worker import ladder_worker
from training.learning import train_with_alternatives

T = TypeVar("T")

_TIGHTENINGS = 3


def run_pipeline(
    spec: Spec, out: Path | None, *, force: bool, trainer: Submit | None = None
) -> tuple[Path, Summary]:
    """The run's folder and its summary. Bad input is refused before anything is written.

    If a check fails on a setting that the spec leaves open, the run changes that and starts again.
    The `trainer` is started here unless it has been.
    """
    _require_back_end(spec)
    with (
        time_limit(spec.time_limit),
        nullcontext(trainer) if trainer else ladder_worker(spec) as submit,
    ):
        posed, given = pose(spec), None
        if spec.network.file:
            (given := UserFile.read(spec.network.file)).network(posed[1])
        with RunFolder.open(out or default_folder(spec.name)) as folder:
            own = f"{FOLDER}/{spec.name}.h", f"{FOLDER}/README.md", *([given.name] if given else [])
            folder.reserve([*RUN_FILES, *own])
            repairs = Repairs(spec, posed)
            return folder.path, _Run(folder, repairs, given, submit, force=force).to_the_end()


class _Run:
    def __init__(
        self,
        folder: RunFolder,
        repairs: Repairs,
        given: UserFile | None,
        submit: Submit,
        *,
        force: bool,
    ) -> None:
        self._folder, self._repairs, self._given, self._trainer = folder, repairs, given, submit
        self._force = force

    def to_the_end(self) -> Summary:
        repairs = self._repairs
        repairs.before_training()
        evidence = self._examined(repairs.spec, repairs.posed)
        try:
            while repairs.after(evidence, before_search=self._save):
                evidence = self._examined(repairs.spec, repairs.posed)
        except KeyboardInterrupt:
            if self._folder.has_provisional_result:
                raise KeyboardInterrupt(f"The failed run stays in {self._folder.path}.") from None
            raise
        remedy = None if evidence.passed else repairs.remedy
        return publish(
            self._folder, evidence, force=self._force, repairs=repairs.made, remedy=remedy
        )

    def _submit(self, work: Callable[[], T]) -> Callable[[], T]:
        waiting = self._trainer(work)
        import_module("export.onnx.models")  # loading it is free while a worker trains
        return waiting

    def _save(self, evidence: Evidence) -> None:
        made = self._repairs.made
        publish(self._folder, evidence, force=self._force, repairs=made, provisional=True)

    def _examined(self, spec: Spec, posed: tuple[Converter, Teacher]) -> Evidence:
        exact_mpc = solve_exact_mpc(*posed)
        if spec.mpc.tighten:
            return examine(*self._tightened(spec, exact_mpc))
        with begin_prechecks(exact_mpc) as prechecks:
            return examine(*make_design(exact_mpc, self._given, self._submit), prechecks)

    def _tightened(self, spec: Spec, exact_mpc: ExactMpc) -> tuple[ExactMpc, Design, History]:
        exact_mpc, design, history = make_design(exact_mpc, self._given, self._submit)
        for _ in range(_TIGHTENINGS):
            certificate = certify_as_if_measured(design.law, exact_mpc)[1]
            if (backoff := more_backoff(certificate, exact_mpc)) is None:
                break
            amounts = exact_mpc.converter.states.describe(backoff.values())
            console.print(f"Tightening the MPC's upper limits by {amounts}")
            exact_mpc = solve_exact_mpc(*pose(spec.replace(mpc=spec.mpc.replace(backoff=backoff))))
            exact_mpc, design, history = make_design(exact_mpc, self._given, self._submit)
        return exact_mpc, design, history


def make_design(
    exact_mpc: ExactMpc, given: UserFile | None = None, submit: Submit = cache
) -> tuple[ExactMpc, Design, History]:
    """The exact MPC comes back with its word length settled."""
    if exact_mpc.spec.deploy == "exact":
        return *deploy(exact_mpc, None), History(given=given)
    design, history = train_with_alternatives(exact_mpc, given, submit)
    return *or_merged(*deploy(exact_mpc, design.network, design)), history


def _require_back_end(spec: Spec) -> None:
    wanted = spec.network.layer == "cvxpylayers" and spec.deploy != "exact"
    if wanted and not find_spec("cvxpylayers"):
        remedy = "Leave the setting out, or pip install cvxpylayers, which on Windows needs C++."
        raise InputError("network.layer", "cvxpylayers is not installed", remedy)
