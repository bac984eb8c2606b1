"""What a release let programs import still imports, and takes the same calls."""

from importlib import import_module
from importlib.util import find_spec
from inspect import signature
from operator import attrgetter
from pathlib import Path
from types import SimpleNamespace

import pytest

from conf.aliases import MOVED, NOW_PACKAGES, RENAMED, RENAMED_ARGUMENTS
from conf.loading import load_spec
from plant.building import build_converter
from plant.envelope import Envelope
from tests.specs import RAIL

ROOT = Path(__file__).parent.parent
RELEASED = (ROOT / "tests/stored/released_names.txt").read_text().splitlines()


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


def test_every_module_of_a_release_is_found():
    modules = (ROOT / "tests/stored/released_modules.txt").read_text().split()
    assert [name for name in modules if find_spec(name) is None] == []


@pytest.mark.parametrize("old", NOW_PACKAGES)
def test_a_package_gives_the_names_of_the_module_that_it_replaced(old):
    names = {k: x for k, x in vars(import_module(NOW_PACKAGES[old])).items() if k[:2] != "__"}
    assert [k for k, x in names.items() if getattr(import_module(old), k) is not x] == []


@pytest.mark.parametrize("path", RENAMED)
def test_an_old_name_is_the_very_object(path):
    module = import_module(path)
    for old, new in RENAMED[path].items():
        if "." in old:
            holder = SimpleNamespace(**{new: module})
            assert attrgetter(old)(module).fget(holder) is module
        else:
            home, _, name = new.rpartition(":")
            assert getattr(module, old) is getattr(import_module(home or path), name)
    with pytest.raises(AttributeError, match="never_there"):
        _ = module.never_there


def test_an_old_attribute_reads_the_new_one():
    converter = build_converter(load_spec(RAIL))
    envelope = Envelope.of(converter)
    assert envelope.leverage.tolist() == envelope.duty_gain.tolist()
    assert converter.timing.hurried is converter.timing.writes_early


@pytest.mark.parametrize(("old", "new"), RENAMED_ARGUMENTS)
def test_an_old_keyword_stands_for_the_new_one(old, new):
    for module, paths in RENAMED_ARGUMENTS[old, new].items():
        for function in (attrgetter(path)(import_module(module)) for path in paths.split()):
            assert new in signature(function).parameters
            with pytest.raises(TypeError, match=f"multiple values for keyword argument '{new}'"):
                function(**{old: None, new: None})
