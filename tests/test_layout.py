"""What the first release let programs import still imports, and the layout keeps its rules."""

import ast
import re
from importlib import import_module
from pathlib import Path

import pytest

from conf.aliases import MOVED

ROOT = Path(__file__).parent.parent
PACKAGES = [
    "conf",
    "plant",
    "data_gen",
    "compress",
    "export",
    "evaluate",
    "training",
    "neural_empc",
]
RELEASED = (ROOT / "tests/stored/released_names.txt").read_text().splitlines()
SOURCES = [
    path
    for package in PACKAGES
    for path in (ROOT / package).rglob("*")
    if path.suffix in (".py", ".j2")
]


@pytest.mark.parametrize("line", RELEASED, ids=lambda line: line.partition(":")[0])
def test_every_name_that_the_releases_tests_and_benchmarks_import(line):
    module, names = line.split(": ")
    found = {}
    exec(f"from {module} import {', '.join(names.split())}", found)
    assert set(names.split()) <= found.keys()


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_is_the_very_module(old):
    assert import_module(old) is import_module(MOVED[old])
    assert not (ROOT / f"{old.replace('.', '/')}.py").exists()


def test_no_shared_file_asks_which_kind_of_controller_it_has():
    asking = re.compile(r"spec\.(direct|one_step|preview)\b|isinstance\(.*(Teacher|Problem)\)")
    shared = [path for path in SOURCES if path.parent.name != "kinds"]
    assert [path.name for path in shared if asking.search(path.read_text())] == []


def test_no_assert_stands_in_for_a_type():
    asserts = [
        (path.name, ast.unparse(node.test))
        for path in SOURCES
        if path.suffix == ".py"
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Assert)
    ]
    assert [each for each in asserts if re.search("None|isinstance", each[1])] == []
