"""Whole runs beside their tuned cascade: dips, start-up and margins, and a row for every loss.

python -m benchmarks.rivals [--count 20] [--jobs 2] [key=value ...]
"""

import argparse
import re
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import yaml

import neural_empc
from benchmarks.random_converters import random_spec
from evaluate.loop.contest import FIGURES, SHIPPED, describe
from evaluate.loop.rivals import CASCADE

ROOT = Path(__file__).parent.parent

TARGETS = {"dip_from_half": 1.0, "dip_from_tenth": 0.85, "start_up": 0.7}
"""The most that each figure should be of the cascade's."""


def converters(count: int) -> dict[str, Any]:
    tutorial = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL)
    named = {
        "buck_stm32": "buck_stm32",
        "minimal_buck": ROOT / "examples/minimal_buck.yaml",
        "boost": ROOT / "examples/boost.yaml",
        "tutorial": yaml.safe_load(tutorial[0]) | {"name": "rail12"},
    }
    drawn = (random_spec(seed) for seed in range(count))
    return named | {spec["name"]: spec for spec in drawn if "phases" not in spec["circuit"]}


def summary_of(spec: Any, overrides: dict[str, str]) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        return neural_empc.train(spec, overrides, out=folder, quiet=True).summary


def row(name: str, summary: dict[str, Any]) -> str:
    contest, injected = summary["rivals"], summary["loop"]["injected"]
    entries = contest["entries"][SHIPPED], contest["entries"][CASCADE], contest["least"]
    cells = [
        name + " (FAILED)" * (not summary["passed"]),
        *(", ".join(describe(key, entry[key]) for entry in entries) for key in FIGURES),
        ", ".join(f"{entry['sensitivity'] or float('inf'):.2f}" for entry in entries[:2]),
        f"{injected['decibels_off']:.1f} dB, {injected['degrees_off']:.0f} degrees",
        "yes" if summary["step_stability"] else "no",
    ]
    return f"| {' | '.join(cells)} |"


def shortfalls(name: str, summary: dict[str, Any]) -> list[str]:
    contest = summary["rivals"]
    ours, theirs, least = contest["entries"][SHIPPED], contest["entries"][CASCADE], contest["least"]
    missed = [
        f"{FIGURES[key].capitalize()} is {ours[key] / theirs[key]:.2f} of the cascade's, against a "
        f"target of {share:g}. The limit is {least[key] / theirs[key]:.2f}."
        for key, share in TARGETS.items()
        if theirs[key] and ours[key] > share * theirs[key]
    ]
    return [f"| {name} | {text} |" for text in (*contest["losses"], *missed)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for option, default in (("--count", 20), ("--jobs", 2)):
        parser.add_argument(option, type=int, default=default)
    parser.add_argument("overrides", nargs="*")
    given = parser.parse_args()
    overrides, specs = dict(item.split("=", 1) for item in given.overrides), converters(given.count)
    print("Each cell has ours, the cascade's, and then the estimated limit.\n")
    print("| Converter | 50 to 100 % | 10 to 100 % | Start-up | Sensitivity | Injected | Proof |")
    print("|---" * 7 + "|")
    lost = []
    with ProcessPoolExecutor(given.jobs) as pool:
        summaries = pool.map(partial(summary_of, overrides=overrides), specs.values())
        for name, summary in zip(specs, summaries, strict=True):
            print(row(name, summary), flush=True)
            lost += shortfalls(name, summary)
    print("\n| Converter | Where a rival wins, or a target is missed |\n|---|---|", *lost, sep="\n")


if __name__ == "__main__":
    main()
