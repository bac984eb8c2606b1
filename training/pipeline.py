"""The whole pipeline, from a spec to a run folder."""

from pathlib import Path
from typing import Any

from compress.design import Design
from conf.run_folder import SUMMARY, RunFolder, default_folder
from conf.spec import Spec
from data_gen.truth import establish_truth, pose
from evaluate.history import History
from evaluate.release import STAGE_FILES, release
from export.shipment import FOLDER


def run_pipeline(spec: Spec, out: Path | None, *, force: bool) -> tuple[Path, dict[str, Any]]:
    """The run's folder and its summary. Bad input is refused before anything is written."""
    converter, problem = pose(spec)
    with RunFolder.open(out or default_folder(spec.name)) as folder:
        folder.reserve([*STAGE_FILES, SUMMARY, f"{FOLDER}/{spec.name}.h"])
        truth = establish_truth(converter, problem)
        if spec.deploy == "exact":
            design, history = Design.of(truth, None), History()
        else:
            from training.search import train  # loads torch

            design, history = train(truth)
        return folder.path, release(folder, truth, design, history, force=force)
