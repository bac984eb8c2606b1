"""Measure this project beside its peers. With no section named, write docs/peers.md."""

import argparse
import time
from importlib import import_module
from pathlib import Path

from benchmarks.peers.page import page
from conf.display.progress import console

PAGE = Path(__file__).parents[2] / "docs" / "peers.md"

SECTIONS = {
    "explicit": "explicit_solution",
    "linear": "linear_mpc",
    "layer": "layer_speed",
    "training": "training_time",
    "flash": "equal_flash",
    "host": "host_time",
    "scaling": "scaling",
}
"""Each module has a `measure` that returns its `Findings`."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    chosen = parser.parse_args().sections
    if unknown := [name for name in chosen if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]}. Choose from {', '.join(SECTIONS)}.")
    console.quiet = True
    started, findings = time.perf_counter(), []
    for name in chosen or SECTIONS:
        print(f"{(time.perf_counter() - started) / 60:.1f} min: {name}", flush=True)
        findings.append(import_module(f"benchmarks.peers.{SECTIONS[name]}").measure())
    text = page(findings, (time.perf_counter() - started) / 60)
    print(text)
    if not chosen:
        PAGE.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
