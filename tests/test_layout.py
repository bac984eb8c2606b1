"""The layout keeps its rules."""

import ast
import re
import tomllib
from collections import Counter
from pathlib import Path

import grimp
import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

import neural_empc_path
from conf.kinds import KINDS

ROOT = Path(__file__).parent.parent
PACKAGES = [
    "conf",
    "plant",
    "data_gen",
    "compress",
    "firmware",
    "export",
    "evaluate",
    "training",
    "neural_empc",
]
MOST_FILES = 18
SOURCES = [
    path
    for package in PACKAGES
    for path in (ROOT / package).rglob("*")
    if path.suffix in (".py", ".j2")
]


def circles(graph):
    """The groups of modules that import each other, in functions and for types too.

    A `kinds` package counts as importing every kind that its `kind_of` may load.
    """
    modules = sorted(graph.modules)
    edges = np.zeros((len(modules), len(modules)), bool)
    for row, module in zip(edges, modules, strict=True):
        imported = graph.find_modules_directly_imported_by(module)
        if module.endswith(".kinds"):
            imported |= {f"{module}.{kind}" for kind in ("linear", *KINDS)}
        row[:] = [other in imported for other in modules]
    count, labels = connected_components(edges, connection="strong")
    groups = ([modules[k] for k in np.flatnonzero(labels == label)] for label in range(count))
    return [group for group in groups if len(group) > 1]


@pytest.fixture(scope="module")
def imports():
    return grimp.build_graph(*PACKAGES, cache_dir=None)


@pytest.mark.parametrize("package", PACKAGES)
def test_no_file_is_in_an_import_circle(imports, package):
    assert [group for group in circles(imports) if group[0].split(".")[0] == package] == []


@pytest.mark.parametrize(
    ("back", "others"),
    [
        ("", None),
        ("import planted.first", []),
        ("def late():\n    from planted import first", []),
        ("if TYPE_CHECKING:\n    from planted.first import Thing", []),
        ("from planted.kinds import kind_of", ["planted.kinds", "planted.kinds.direct"]),
    ],
)
def test_a_planted_circle_is_found(back, others, tmp_path, monkeypatch):
    sources = {
        "__init__": "",
        "first": "import planted.second",
        "second": back,
        "kinds/__init__": "",
        "kinds/direct": "import planted.first",
    }
    (tmp_path / "planted" / "kinds").mkdir(parents=True)
    for name, source in sources.items():
        (tmp_path / "planted" / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    expected = [] if others is None else [["planted.first", *others, "planted.second"]]
    assert circles(grimp.build_graph("planted", cache_dir=None)) == expected


@pytest.mark.parametrize("top", [*PACKAGES, "benchmarks", "tests"])
def test_no_folder_is_crowded(top):
    counts = Counter(path.parent.relative_to(ROOT) for path in (ROOT / top).rglob("*.py"))
    assert {folder: count for folder, count in counts.items() if count > MOST_FILES} == {}


def test_every_package_is_listed():
    found = sorted(path.parent.name for path in ROOT.glob("*/__init__.py"))
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]
    listings = [
        PACKAGES,
        [*neural_empc_path.PACKAGES, "neural_empc"],
        [name.rstrip("*") for name in settings["setuptools"]["packages"]["find"]["include"]],
        settings["mypy"]["packages"],
        settings["importlinter"]["contracts"][0]["layers"],
    ]
    assert [sorted([*listing, "benchmarks"]) for listing in listings] == [found] * len(listings)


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
