"""Strict YAML for users' specs.

Scalars stay text, so that the field decides what `010`, `1e-6` or `no` means. A key given twice is
refused, and so is a document that aliases blow up. YAML splits `3,5 A` in two inside braces and
brackets: in braces it is joined again, and in brackets it is noted for the field to judge.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from conf.errors import InputError, together
from conf.text import read_text

MAX_BYTES = 1_000_000
MAX_VALUES = 20_000
MAX_DEPTH = 12

_DECIMAL = re.compile(r"[+\-−]?\d+,\d[^.]*")
_NUMERAL = re.compile(r"[+\-−.]?\d")


class CommaList(list[Any]):
    """A list in brackets, in which each of `doubtful` was read as two values and may be one.

    It is `spaced` if other values in it are set apart by a comma and a space.
    """

    doubtful: tuple[str, ...] = ()
    spaced: bool = False


@dataclass
class Notes:
    """Where each dotted key stands, and the mistakes past which the reading could go on."""

    places: dict[str, str]
    mistakes: list[InputError]
    parent: str = ""


def read_yaml(path: Path, field: str, notes: Notes | None = None) -> dict[str, Any]:
    """The mapping that a YAML file holds."""
    lines = read_text(path, field, MAX_BYTES).split("\n")
    try:
        content = parse_yaml("\n".join(_untabbed(line) for line in lines), str(path), notes)
    except InputError as error:
        raise _blame_tab(error, lines) from None
    if not isinstance(content, dict):
        raise InputError(field, f"{path} holds no settings", "Write one `key: value` per line.")
    return content


def parse_yaml(text: str, source: str, notes: Notes | None = None) -> Any:
    """Nested dicts and lists of strings, with None for a value that is empty or `null`."""
    try:
        root = yaml.compose(text, Loader=yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        where = f"{source}, line {mark.line + 1}" if mark else source
        remedy = "Check the indentation and brackets, and put free text in quotes."
        raise InputError(where, f"not valid YAML: {error.problem}", remedy) from None
    except (yaml.YAMLError, RecursionError) as error:
        problem = f"not valid YAML: {str(error).splitlines()[0]}"
        raise InputError(source, problem, "Save it as plain UTF-8 text.") from None
    kept = notes or Notes({}, [])
    content = None if root is None else _Reader(source, kept).read(root, 0, kept.parent)
    if kept.mistakes and not notes:
        raise together(kept.mistakes)
    return content


def _blame_tab(error: InputError, lines: list[str]) -> InputError:
    """A tab looks like the spaces beside it, so an error at or just after one is put down to it."""
    if (
        not (place := re.search(r"line (\d+)$", error.field))
        or "not valid YAML" not in error.problem
    ):
        return error
    above = [k for k, line in enumerate(lines[: int(place[1])]) if line.strip()][-2:]
    for k in reversed(above):
        if re.match(r" *\t", lines[k]):
            where = f"{error.field[: place.start()]}line {k + 1}"
            return InputError(where, "it is indented with a tab", "Indent every line with spaces.")
    return error


def _untabbed(line: str) -> str:
    """YAML forbids tabs as indentation and trips over them elsewhere; to a user they are spaces."""
    return line.replace("\t", "    ").replace("\xa0", " ")


class _Reader:
    def __init__(self, source: str, notes: Notes) -> None:
        self.source, self.notes = source, notes
        self.values = 0

    def read(self, node: yaml.Node, depth: int, field: str) -> Any:
        self.values += 1
        if self.values > MAX_VALUES or depth > MAX_DEPTH:
            problem = f"expands to over {MAX_VALUES:,} values or {MAX_DEPTH} levels"
            raise InputError(self.source, problem, "Remove the nested aliases.")
        if isinstance(node, yaml.SequenceNode):
            items = (self.read(x, depth + 1, f"{field}.{k}") for k, x in enumerate(node.value))
            return _noted(list(items), node.value)
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, depth, field)
        return None if node.tag.endswith(":null") else node.value

    def _mapping(self, node: yaml.MappingNode, depth: int, field: str) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        for where, key, content in self._entries(node, depth, field):
            self.notes.places[f"{field}.{key}".lstrip(".")] = where
            if key in mapping:
                twice = InputError(where, f"{key} is given twice", "Keep one of the two.")
                self.notes.mistakes.append(twice)
            if key == "<<" and isinstance(content, dict):
                inherited |= content
            else:
                mapping[key] = content
        return inherited | mapping

    def _entries(
        self, node: yaml.MappingNode, depth: int, field: str
    ) -> list[tuple[str, str, Any]]:
        """Each entry's place, key and value. A key with no colon has the empty text as value."""
        entries: list[tuple[str, str, Any]] = []
        before: yaml.Node = node
        for key, value in node.value:
            where = f"{self.source}, line {key.start_mark.line + 1}"
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(where, "a key must be a word", "Write `key: value`.")
            content = self.read(value, depth + 1, f"{field}.{key.value}".lstrip("."))
            if not (node.flow_style and _is_bare(key, value)):
                entries.append((where, key.value, content))
                before = value
                continue
            if not _NUMERAL.match(key.value):
                name, _, text = key.value.partition(":")  # as Hydra spells it: {i_l:3}
                entries.append((where, name, None if text == "null" else text))
            elif _touch(before, key) and re.search(r"\d$", entries[-1][2] or ""):
                _, name, whole = entries.pop()
                entries.append((where, name, f"{whole},{key.value}"))
            else:
                problem = f"{key.value!r} has no key, as a comma in braces ends the value before it"
                raise InputError(where, problem, "Write a decimal point, or `key: value`.")
            before = key
        return entries


def _is_bare(key: yaml.ScalarNode, value: yaml.Node) -> bool:
    """Whether no colon follows the key."""
    start, end = key.end_mark.index, value.start_mark.index
    return (
        start <= end == value.end_mark.index and ":" not in (key.end_mark.buffer or "")[start:end]
    )


def _touch(first: yaml.Node, second: yaml.Node) -> bool:
    """Whether both are unquoted text, with nothing but a comma between them."""
    plain = all(isinstance(x, yaml.ScalarNode) and not x.style for x in (first, second))
    return plain and first.end_mark.index + 1 == second.start_mark.index


def _noted(values: list[Any], nodes: list[yaml.Node]) -> list[Any]:
    pairs = list(pairwise(nodes))
    touching = (f"{a.value},{b.value}" for a, b in pairs if _touch(a, b))
    if not (doubtful := tuple(filter(_DECIMAL.fullmatch, touching))):
        return values
    noted = CommaList(values)
    noted.doubtful = doubtful
    noted.spaced = any(
        a.end_mark.line == b.start_mark.line and a.end_mark.index + 1 < b.start_mark.index
        for a, b in pairs
    )
    return noted


def comma_lists(value: object) -> Iterator[CommaList]:
    """Those among a list and its rows."""
    if isinstance(value, CommaList):
        yield value
    for item in value if isinstance(value, list) else ():
        yield from comma_lists(item)
