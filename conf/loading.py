"""From a preset or a user's file, plus overrides, to a validated spec.

Hydra composes what is shipped. Users' files and values never pass through OmegaConf, which would
evaluate `${...}` in them.
"""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from functools import cache
from math import isnan
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_module
from hydra.core.global_hydra import GlobalHydra
from omegaconf import OmegaConf

from conf.catalogue import shipped
from conf.errors import InputError, nearest, suggest, together
from conf.names import nearest_name
from conf.notation.part_numbers import board_of, lines_for
from conf.notation.shorthand import spelled_out, value_at, with_value
from conf.python_values import as_plain, with_system_read
from conf.sections import MAX_WAVEFORM_POINTS
from conf.spec import Spec
from conf.text import is_yaml_name
from conf.yaml_text import Notes, read_yaml
from evaluate.captures.capture import read_capture

Settings = dict[str, Any]
Source = str | Path | Mapping[str, Any]

_TABLE = {"points", "file"}
_COURSE = _TABLE | {"start", "to", "over"}
"""The keys of a waveform that a table stands in for."""


_STANDS_FOR = {
    "tracking": "circuit.v_in",
    "tracking.v_in": "circuit.v_in",
    "tracking.load": "circuit.load",
    "tracking.reference": "reference",
    "limits.i_out": "reference",
}
"""Where a value was typed, if not under the key that it is judged by."""


def load_spec(source: Source, overrides: Mapping[str, Any] = {}) -> Spec:
    """Validate a spec. An error holds every mistake in its keys, each with its line.

    `source` is a preset's name, a Path to a YAML file, or the settings themselves. `overrides`
    maps dotted keys, such as `network.size`, to values.
    """
    draft = Draft(source, overrides)
    try:
        spec = Spec.parse(draft.settings)
    except InputError as error:
        raise draft.located([*draft.mistakes, error]) from None
    if draft.mistakes:
        raise draft.located(draft.mistakes)
    return spec


class Draft:
    """The `settings` of a spec before they are judged, less the `mistakes` met in reading them."""

    def __init__(self, source: Source, overrides: Mapping[str, Any] = {}) -> None:
        self.mistakes: list[InputError] = []
        self._places: dict[str, str] = {}
        self._overrides = overrides = as_plain(dict(overrides))
        settings = _without_overridden(self._read(source), overrides)
        settings = self._with_files(settings, source.parent if isinstance(source, Path) else Path())
        if value_at(overrides, ("target", "name")):  # a whole board
            self.mistakes = [error for error in self.mistakes if error.field != "target"]
        for key, value in overrides.items():
            for path in [f"{key}.{x}" for x in value] if isinstance(value, Mapping) else [key]:
                *wave, last = path.split(".")
                is_table = last in _TABLE and len(wave) == 3 and wave[0] == "scenarios"
                if is_table and value is not None:
                    settings = _without_course(settings, wave)
        for key, value in sorted(overrides.items(), key=lambda item: item[0].count(".")):
            settings = self._with_files(_overridden(settings, key.split("."), value, key), Path())
        self.settings = spelled_out(settings, overrides, self.mistakes)

    def located(self, errors: Iterable[InputError]) -> InputError:
        """One error for them all, in the order of their lines."""
        found = [
            InputError(x.field, x.problem, x.remedy, x.place or self._place(x.field))
            for x in together(errors).each
        ]
        return together(sorted(found, key=_line))

    def _place(self, field: str) -> str:
        """That of the field, or else of the section that should hold it."""
        if any(f"{field}.".startswith(f"{key}.") for key in self._overrides):
            return ""
        parents = [field[: dot.start()] for dot in re.finditer(r"\.", field)][::-1]
        keys = field, field.rstrip("0123456789"), _STANDS_FOR.get(field, field), *parents
        return next((self._places[key] for key in keys if key in self._places), "")

    def _read(self, source: Source) -> Settings:
        if isinstance(source, Path):
            own = read_yaml(source, "spec", Notes(self._places, self.mistakes))
            return _with_defaults({"name": nearest_name(source.stem)} | own)
        if isinstance(source, str):
            return _compose("converter", source)
        return with_system_read(as_plain(dict(source)), self._overrides)

    def _with_files(self, settings: Settings, folder: Path) -> Settings:
        """Read in what the settings only name, so that a stored spec stands alone."""
        notes = Notes(self._places, self.mistakes, "target")
        readers: dict[str, Callable[[Any], Any]] = {
            "target": lambda board: _board(board, folder, notes),
            "scenarios": lambda scenarios: _with_waveforms(scenarios, folder),
        }
        for key, read in readers.items():
            try:
                settings = settings | {key: read(settings.get(key))}
            except InputError as error:
                self.mistakes.append(error)
                settings = settings | {key: None}
        return _with_network(settings, folder)


def _line(error: InputError) -> int:
    found = re.search(r"line (\d+)$", error.place or error.field)
    return int(found[1]) if found else 0


def _without_overridden(settings: Settings, overrides: Mapping[str, Any]) -> Settings:
    """A board or a table that an override replaces is never read, so it need not exist."""
    for key, value in overrides.items():
        keys = tuple(key.split("."))
        replaces = keys[0] in ("target", "scenarios") and not isinstance(value, Mapping)
        if replaces and value_at(settings, keys) is not None:
            settings = with_value(settings, keys, {})
    return settings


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


def _board(board: Any, folder: Path, notes: Notes) -> Any:
    """The settings that a target's name stands for. A user's file wins over a shipped board."""
    if not isinstance(board, str):
        return board
    file = folder / board
    if not is_yaml_name(file):
        file = folder / "target" / f"{board}.yaml"
        if not os.path.isfile(file):  # noqa: PTH113 (it takes any name)
            file = folder.resolve().parent / "target" / f"{board}.yaml"  # Hydra's layout
            is_beside = folder.resolve().name == "converter" and os.path.isfile(file)  # noqa: PTH113
            if board in shipped("target") or not is_beside:
                return _shipped_board(board)
    return {"name": nearest_name(file.stem)} | read_yaml(file, "target", notes)


def _shipped_board(part: str) -> Settings:
    boards = shipped("target")
    if found := (part.lower(), {}) if part.lower() in boards else board_of(part):
        return dict(_compose("target", found[0])["target"] | found[1])
    guess = f"Did you mean {meant}? " if (meant := nearest(part, boards)) else ""
    remedy = (
        f"{guess}Choose from: {', '.join(boards)}. With generic, no timing is checked. For your "
        "own, write target=FILE.yaml, or put these lines in the spec with your chip's values:\n"
    )
    problem = f"there is no target named {part!r}"
    raise InputError("target", problem, remedy + lines_for(part, nearest_name(part.lower())))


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
