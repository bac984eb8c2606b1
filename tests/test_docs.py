"""The manual's commands are run, and its reference pages are held against the code."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from pydantic import BaseModel

import neural_empc
from conf.loading import load_spec
from conf.schema import Section
from conf.spec import Spec
from evaluate.autotune.screening import screen

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL
    )


def keys_of(section):
    for key, field in section.model_fields.items():
        yield key
        inner = [field.annotation, *getattr(field.annotation, "__args__", ())]
        for kind in inner:
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield from keys_of(kind)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    links = re.findall(r"\]\(([^)#]+)(?:#([^)]+))?\)", page.read_text())
    for target, anchor in links:
        assert (page.parent / target).exists(), target
        assert (
            not anchor
            or f"# {anchor.replace('-', ' ')}" in (page.parent / target).read_text().lower()
        )
    assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text()


def test_every_setting_and_public_name_is_documented():
    text = "".join(page.read_text() for page in (*PAGES, ROOT / "examples/target/my_board.yaml"))
    assert [
        key for key in (*keys_of(Spec), *neural_empc.__all__) if not re.search(rf"\b{key}\b", text)
    ] == []


def missing_files(text):
    """Paths in backticks that start in one of the project's folders."""
    folders = {path.name for path in ROOT.iterdir() if path.is_dir()} - {"export", "outputs"}
    named = re.findall(r"`([\w.]+/[\w./-]*)`", text)
    sources = [
        name for name in named if name.startswith("export/") and name.endswith((".py", ".j2"))
    ]
    own = [name for name in named if name.split("/")[0] in folders] + sources
    return [name for name in own if not (ROOT / name).exists()]


def missing_keys(text):
    """Dotted keys in backticks that start with a section of the spec, and `.key` after one."""
    missing, section = [], None
    for head, key in re.findall(r"`'?\+?(\w*)\.([a-z_]+)\b(?![(/])", text):
        if head:
            kinds = Spec.model_fields[head].annotation if head in Spec.model_fields else None
            inner = [kinds, *getattr(kinds, "__args__", ())]
            section = next(
                (x for x in inner if isinstance(x, type) and issubclass(x, Section)), None
            )
        is_file = key in ("py", "yaml", "json", "npz", "csv", "hex", "html")
        if section and not is_file and key not in {*section.model_fields, *section.SYNONYMS}:
            missing.append(f"{head}.{key}")
    return missing


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_file_and_key_that_a_page_names_exists(page):
    lines = page.read_text().splitlines()
    assert [x for line in lines for x in missing_files(line) + missing_keys(line)] == []


def test_a_file_or_a_key_that_does_not_exist_is_found():
    text = "`mpc.horizon=3`, `.steps`, `firmware.bursts`, `plant/converter.py` and `plant/pace.py`"
    assert missing_keys(text) + missing_files(text) == [
        ".steps",
        "firmware.bursts",
        "plant/pace.py",
    ]


@pytest.mark.slow
def test_the_researchers_example_works_as_written(tmp_path):
    line = [sys.executable, "-c", blocks("docs/networks.md", "python")[0]]
    assert subprocess.check_output(line, cwd=tmp_path, text=True).endswith("True ['yours']\n")


@pytest.mark.slow
def test_the_tutorial_works_as_written(tmp_path, tool):
    tool("cc")
    (tmp_path / "rail12.yaml").write_text(blocks("docs/tutorial.md", "yaml")[0])
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = "".join(blocks("docs/tutorial.md", "sh"))
    subprocess.run(["sh", "-ec", script], cwd=tmp_path, check=True, env=os.environ | {"PATH": path})
    declarations = "#include <stdint.h>\nvoid enable_gate(int);\nvoid set_compare(int32_t);\n"
    (tmp_path / "firmware.c").write_text(declarations + blocks("docs/tutorial.md", "c")[0])
    subprocess.run(
        ["cc", "-Wall", "-Werror", "-c", "-Irail12/export", "firmware.c"],
        cwd=tmp_path,
        check=True,
    )
    plain, wide = (neural_empc.Run(tmp_path / name) for name in ("rail12", "rail12_wide"))
    assert [run.passed for run in (plain, wide)] == [True, True]
    assert wide.summary["scenarios"]["start_up"]["generated C"]["rise"] == pytest.approx(
        4e-3, rel=0.05
    )


@pytest.mark.slow
def test_the_python_example_works_as_written(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", blocks("docs/python.md", "python")[0]],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=True,
    )
    assert "\nTrue 0.00" in done.stdout
    assert "'Bits': '12'" in done.stdout


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_the_page_on_linear_mpc_works_as_written(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(blocks("docs/linear.md", "python")[0])
    assert capsys.readouterr().out.startswith("True [")
    spec = yaml.safe_load(blocks("docs/linear.md", "yaml")[0]) | {"name": "cart"}
    assert not screen(load_spec(spec)).failures


def test_no_page_has_a_gap_left_for_a_figure():

    assert [page.name for page in PAGES if re.search(r"@@|TODO", page.read_text())] == []
