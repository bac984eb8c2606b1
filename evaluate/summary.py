"""`summary.json`: a run's verdict and figures, for people and for programs."""

import json
from pathlib import Path
from typing import Any

from conf.errors import InputError
from conf.runs.folder import SUMMARY, reading
from conf.spec import FORMAT

Summary = dict[str, Any]


def read_summary(folder: Path) -> Summary:
    if not (folder / SUMMARY).is_file():
        remedy = "Name a folder that `python -m training` printed."
        raise InputError("run", f"{folder} holds no finished run: it has no {SUMMARY}", remedy)
    with reading(folder / SUMMARY) as file:
        summary = json.loads(file.read_text())
        if summary["format"] != FORMAT:
            problem = f"{file} has format {summary['format']}"
            raise InputError("run", problem, "Upgrade neural-empc.")
    return summary
