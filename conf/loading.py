"""From a preset or a user's file, plus overrides, to a validated spec.

Hydra composes what is shipped. Users' files and values never pass through OmegaConf, which would
evaluate `${...}` in them.
"""

import os
from collections.abc import Mapping
from copy import deepcopy
from functools import cache
from math import isnan
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_module
from hydra.core.global_hydra import GlobalHydra
from omegaconf import OmegaConf

from conf.catalogue import shipped
from conf.errors import InputError, suggest
from conf.names import nearest_name
from conf.python_values import as_plain, with_system_read
from conf.sections import MAX_WAVEFORM_POINTS
from conf.spec import Spec
from conf.yaml_text import read_yaml
from evaluate.captures.capture import read_capture

Settings = dict[str, Any]

_TABLE = {"points", "file"}
_COURSE = _TABLE | {"start", "to", "over"}
"""The keys of a waveform that a table stands in for."""


def load_spec(source: str | Path | Mapping[str, Any], overrides: Mapping[str, Any] = {}) -> Spec:
    """Validate a spec.

    `source` is a preset's name, a Path to a YAML file, or the settings themselves. `overrides`
    maps dotted keys, such as `network.size`, to values.
    """
    folder, overrides = Path(), as_plain(dict(overrides))
    if isinstance(source, Path):
        folder = source.parent
        settings = _with_defaults({"name": nearest_name(source.stem)} | read_yaml(source, "spec"))
    elif isinstance(source, str):
        settings = _compose("converter", source)
    else:
        settings = with_system_read(as_plain(dict(source)), overrides)
    settings = _with_files(settings, folder)
    for key, value in overrides.items():
        for path in [f"{key}.{part}" for part in value] if isinstance(value, Mapping) else [key]:
            *wave, last = path.split(".")
            if last in _TABLE and len(wave) == 3 and wave[0] == "scenarios" and value is not None:
                settings = _without_course(settings, wave)
    for key, value in sorted(overrides.items(), key=lambda item: item[0].count(".")):
        settings = _with_files(_overridden(settings, key.split("."), value, key), Path())
    return Spec.parse(settings)


def _with_defaults(settings: Settings) -> Settings:
    """Hydra's `defaults` list may name a preset and a board, which the file then changes."""
    entries, base = settings.get("defaults") or [], dict[str, Any]()
    for entry in entries if isinstance(entries, list) else [entries]:
        for key, choice in entry.items() if isinstance(entry, dict) else [("converter", entry)]:
            group = key.removeprefix("override").strip(" /").partition("@")[0]
            if group not in ("converter", "target") or not isinstance(choice, str):
                remedy = "List a preset's name, `target: NAME` and _self_."
                raise InputError("defaults", f"got {entry!r}", remedy)
            if choice != "_self_":
                base |= {group: choice} if group == "target" else _compose(group, choice)
    return _layered(base, {key: value for key, value in settings.items() if key != "defaults"})


def _layered(base: Any, own: Any) -> Any:
    if not (isinstance(base, Mapping) and isinstance(own, Mapping)):
        return own
    return {**base, **{key: _layered(base.get(key), value) for key, value in own.items()}}


def _without_course(node: Any, path: list[str]) -> Any:
    """An override's table replaces the course that the waveform at `path` had."""
    if not isinstance(node, Mapping):
        return node
    if not path:
        return {key: value for key, value in node.items() if key not in _COURSE}
    return {k: _without_course(v, path[1:]) if k == path[0] else v for k, v in node.items()}


def _with_files(settings: Settings, folder: Path) -> Settings:
    """Read in what the settings only name, so that a stored spec stands alone."""
    settings = _with_network(_with_board(settings, folder), folder)
    return settings | {"scenarios": _with_waveforms(settings.get("scenarios"), folder)}


def _with_network(settings: Settings, folder: Path) -> Settings:
    """A network's file is found from the spec's folder. The run keeps a copy of it."""
    network = settings.get("network")
    if not isinstance(network, Mapping) or not isinstance(file := network.get("file"), str | Path):
        return settings
    found = str((folder / os.path.expanduser(file)).absolute()) if file else file  # noqa: PTH111
    return settings | {"network": {**network, "file": found}}


def _with_waveforms(node: Any, folder: Path, field: str = "scenarios") -> Any:
    if not isinstance(node, Mapping):
        return node
    if not isinstance(node.get("file"), str | Path):
        return {
            key: _with_waveforms(value, folder, f"{field}.{key}") for key, value in node.items()
        }
    if node.get("points") is not None:
        raise InputError(f"{field}.points", "given together with file", "Keep one of the two.")
    capture = read_capture(folder / node["file"], f"{field}.file")
    if len(capture.channels) != 1 or len(capture.time) > MAX_WAVEFORM_POINTS:
        remedy = f"Give a column of time and one of values, in up to {MAX_WAVEFORM_POINTS:,} rows."
        raise InputError(f"{field}.file", "the table has the wrong shape", remedy)
    times, values = (capture.time - capture.time[0]).tolist(), capture.channels[0].values.tolist()
    points = [(time, value) for time, value in zip(times, values, strict=True) if not isnan(value)]
    return {key: value for key, value in node.items() if key != "file"} | {"points": points}


def _with_board(settings: Settings, folder: Path) -> Settings:
    """Replace a target's name by its settings. A user's file wins over a shipped board."""
    board = settings.get("target")
    if not isinstance(board, str):
        return settings
    file = folder / board
    if file.suffix not in (".yaml", ".yml"):
        file = folder / "target" / f"{board}.yaml"
        if not file.is_file():
            beside = folder.resolve().parent / "target" / f"{board}.yaml"  # Hydra's layout
            if (
                folder.resolve().name != "converter"
                or board in shipped("target")
                or not beside.is_file()
            ):
                return settings | _compose("target", board.lower())
            file = beside
    return settings | {"target": {"name": nearest_name(file.stem)} | read_yaml(file, "target")}


def _compose(group: str, choice: str) -> Settings:
    if choice not in shipped(group):
        option = "spec" if group == "converter" else group
        remedy = f"{suggest(choice, shipped(group))} For your own, write {option}=FILE.yaml."
        raise InputError(group, f"there is no {group} named {choice!r}", remedy)
    return deepcopy(_composed(group, choice))


@cache
def _composed(group: str, choice: str) -> Settings:
    package = "@_global_" if group == "converter" else ""
    host = GlobalHydra.instance()  # the caller may be a Hydra application itself
    outer, host.hydra = host.hydra, None
    try:
        with initialize_config_module("conf", version_base="1.3"):
            composed = compose("config", overrides=[f"{group}{package}={choice}"])
    finally:
        GlobalHydra.instance().hydra = outer
    settings: Any = OmegaConf.to_container(composed, resolve=False)
    return settings


def _overridden(settings: Any, path: list[str], value: Any, key: str) -> Any:
    if not path:
        if isinstance(settings, Mapping) and isinstance(value, Mapping):
            return _merged(settings, value)
        return value
    head, *rest = path
    if settings is None:
        settings = {}
    if not isinstance(settings, Mapping):
        parent = key.removesuffix("." + ".".join(path))
        raise InputError(key, f"{parent} has no part named {head}", f"Set {parent} as a whole.")
    return _merged(settings, {head: _overridden(settings.get(head), rest, value, key)})


def _merged(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> Settings:
    """A null takes away a key that is there. One that is not stays, to be checked for spelling."""
    gone = {key for key, value in changes.items() if value is None and key in settings}
    return {key: value for key, value in {**settings, **changes}.items() if key not in gone}
