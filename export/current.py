"""Whether a run folder's export is already what `python -m export` would write."""

import json
from collections.abc import Mapping
from contextlib import suppress
from hashlib import sha256
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from conf.runs.folder import GENERATOR, SUMMARY
from conf.runs.stored_spec import stored_spec


def provenance(files: Mapping[str, bytes]) -> dict[str, Any]:
    """The keys of a summary that say what wrote the run, and what it wrote."""
    digests = {name: sha256(content).hexdigest() for name, content in files.items()}
    return {"generator": GENERATOR, "version": release(), "files": digests}


def is_current(folder: Path, overrides: Mapping[str, Any]) -> bool:
    """True if this release checked and exported the run, and no byte or setting has changed."""
    if stored_spec(folder, overrides) != stored_spec(folder):
        return False
    with suppress(OSError, ValueError, KeyError, TypeError):
        summary = json.loads((folder / SUMMARY).read_text())
        now = provenance({name: (folder / name).read_bytes() for name in summary["files"]})
        if any("applies" not in check for check in summary["checks"]):
            return False  # an earlier release wrote it, with claims that lack their scope
        tools_missing = any(
            c["passed"] is None and c["applies"] and c["basis"] != "certified"
            for c in summary["checks"]
        )
        return summary["passed"] and not tools_missing and now.items() <= summary.items()
    return False


def release() -> str:
    try:
        return version(GENERATOR)
    except PackageNotFoundError:
        return "uninstalled"
