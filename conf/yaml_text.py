"""Strict YAML for users' specs.

Scalars stay text, so that the field decides what `010`, `1e-6` or `no` means. A key given twice is
refused, and so is a document that aliases blow up.
"""

from pathlib import Path
from typing import Any

import yaml

from conf.errors import InputError
from conf.text import read_text

MAX_BYTES = 1_000_000
MAX_VALUES = 20_000
MAX_DEPTH = 12


def read_yaml(path: Path, field: str) -> dict[str, Any]:
    """The mapping that a YAML file holds."""
    lines = read_text(path, field, MAX_BYTES).split("\n")
    content = parse_yaml("\n".join(_untabbed(line) for line in lines), str(path))
    if not isinstance(content, dict):
        raise InputError(field, f"{path} holds no settings", "Write one `key: value` per line.")
    return content


def parse_yaml(text: str, source: str) -> Any:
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
    return None if root is None else _Reader(source).read(root, depth=0)


def _untabbed(line: str) -> str:
    """YAML forbids tabs as indentation and trips over them elsewhere; to a user they are spaces."""
    return line.replace("\t", "    ").replace("\xa0", " ")


class _Reader:
    def __init__(self, source: str) -> None:
        self.source = source
        self.values = 0

    def read(self, node: yaml.Node, depth: int) -> Any:
        self.values += 1
        if self.values > MAX_VALUES or depth > MAX_DEPTH:
            problem = f"expands to over {MAX_VALUES:,} values or {MAX_DEPTH} levels"
            raise InputError(self.source, problem, "Remove the nested aliases.")
        if isinstance(node, yaml.SequenceNode):
            return [self.read(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, depth)
        return None if node.tag.endswith(":null") else node.value

    def _mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        for key, value in node.value:
            where = f"{self.source}, line {key.start_mark.line + 1}"
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(where, "a key must be a word", "Write `key: value`.")
            if key.value in mapping:
                raise InputError(where, f"{key.value} is given twice", "Keep one of the two.")
            content = self.read(value, depth + 1)
            if key.value == "<<" and isinstance(content, dict):
                inherited |= content
            else:
                mapping[key.value] = content
        return inherited | mapping
