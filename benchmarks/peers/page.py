"""The findings as a page of the manual."""

import os
import platform
import subprocess
import textwrap
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path

from benchmarks.peers.findings import Findings
from export.tools import HOST_CC

_COLUMNS = ("Work", "Peer", "Ours", "Theirs", "Ratio")
_PACKAGES = """numpy scipy numba torch ppopt cvxopt gurobipy cvxpygen cvxpylayers diffcp moreau qpth
daqp"""

_INTRODUCTION = """
`make bench` installs the peers into `.venv-peers`, measures them and us on the same problems, and
writes this page. It needs Linux, a C compiler and Valgrind. A ratio is the peer's figure over ours,
so above 1 we are ahead. `make bench ONLY="layer host"` prints some of the sections and writes
nothing.
"""

_TIMING = """
Times are the CPU time of one process with one thread, after imports and numba's compilation. Work
of under a few seconds is repeated, and the least time counts, for the peers as for us.
"""


def page(sections: Sequence[Findings], minutes: float) -> str:
    parts = [
        "# Beside the peers",
        _paragraphs(_INTRODUCTION),
        _table(_COLUMNS, (row.cells() for section in sections for row in section.rows)),
        "## Hardware and timing",
        _paragraphs(f"{_machine()} The run took {minutes:.0f} minutes.\n{_TIMING}"),
    ]
    for section in sections:
        parts += [f"## {section.title}", _paragraphs(section.method)]
        if section.details:
            parts.append(_table(section.details[0], (row.values() for row in section.details)))
    return "\n\n".join(parts) + "\n"


def _machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    compiler = subprocess.check_output([*HOST_CC.find(), "--version"], text=True).splitlines()[0]
    packages = ", ".join(f"{name} {version(name)}" for name in _PACKAGES.split())
    return (
        f"{next(names, 'A processor')} ({platform.machine()}), {os.cpu_count()} cores and "
        f"{memory:.0f} GiB, with no GPU in use. Python {platform.python_version()}, {compiler}, "
        f"{packages}."
    )


def _paragraphs(text: str) -> str:
    return "\n\n".join(
        textwrap.fill(" ".join(paragraph.split()), 100, break_on_hyphens=False)
        for paragraph in text.strip().split("\n\n")
    )


def _table(headings: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    head, *body = (f"| {' | '.join(row)} |" for row in (headings, *rows))
    return "\n".join([head, "|---" * len(list(headings)) + "|", *body])
