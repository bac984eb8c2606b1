"""The spec as a run folder stores it: an ordinary spec file with nothing left to derive."""

import json
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import yaml

from conf.loading import load_spec
from conf.notation.shorthand import value_at
from conf.runs.folder import CONFIG, copy_name, no_run
from conf.spec import Spec
from conf.yaml_text import read_yaml

_BEFORE_THE_ENVELOPE: dict[str, dict[str, Any]] = {
    "firmware": {"soft_start": 0},
    "acceptance": {"envelope": False, "excuse_inductor": True},
}
"""For a run that names no `acceptance.overshoot`: it had no ramp, and was made for one load."""

_UNTUNED = {"input_rate": 0.25, "surprise": 0}
"""The balance observer of a run that names neither."""


def spec_bytes(spec: Spec) -> bytes:
    settings = spec.model_dump(mode="json", exclude_none=True)
    if spec.network.file:
        settings["network"]["file"] = copy_name(spec.network.file)
    heading = f"# Every setting of this run, in SI units. Repeat it with spec={CONFIG}.\n"
    return (heading + _as_yaml(json.dumps(settings))).encode()


@lru_cache(16)
def _as_yaml(settings: str) -> str:
    """Every header quotes its spec's hash, and PyYAML is slow."""
    return yaml.safe_dump(json.loads(settings), sort_keys=False, default_flow_style=None, width=100)


def _has_a_carried_load(settings: Mapping[str, Any]) -> bool:
    """Whether a sink or a power is to stay one across tracked references. A run made so says it."""
    ends = value_at(settings, ("tracking", "load"))
    loads = [value_at(settings, ("circuit", "load")), *(ends if isinstance(ends, list) else ())]
    sized = any(isinstance(load, str) and load.endswith(("A", "W")) for load in loads)
    return sized and bool(value_at(settings, ("tracking", "reference")))


def stored_spec(folder: Path, overrides: Mapping[str, Any] = {}) -> Spec:
    """The spec of the run in `folder`."""
    if not (folder / CONFIG).is_file():
        raise no_run(folder)
    settings = read_yaml(folder / CONFIG, "run")
    sections = {key: settings.get(key) for key in _BEFORE_THE_ENVELOPE}
    given = {key: part for key, part in sections.items() if isinstance(part, dict)}
    older: dict[str, Any] = {}
    if "overshoot" not in given.get("acceptance", ["overshoot"]):
        older = {key: _BEFORE_THE_ENVELOPE[key] | part for key, part in given.items()}
    elif (firmware := given.get("firmware", {})).get("estimator") == "balance":
        older = {"firmware": _UNTUNED | firmware} if _UNTUNED.keys() - firmware.keys() else {}
    if isinstance(mpc := settings.get("mpc"), dict) and _has_a_carried_load(settings):
        older["mpc"] = {"resistive_corners": True} | mpc
    if older and value_at(settings, ("network", "file")):
        older["network"] = settings["network"] | {"file": folder / settings["network"]["file"]}
    return load_spec(settings | older if older else folder / CONFIG, overrides)
