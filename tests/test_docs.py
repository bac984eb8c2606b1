"""The manual's commands are run, and its reference pages are held against the code."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from pydantic import BaseModel

import neural_empc
from conf.spec import Spec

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
