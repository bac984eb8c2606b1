"""Whole runs on one board, with each controller at its own best rate: who has the smaller dip?

python -m benchmarks.board [--target stm32g474] [--count 12] [--jobs 2] [key=value ...]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

from benchmarks.random_converters import random_spec
from benchmarks.rivals import ROOT, summary_of
from conf.quantities import format_quantity
from evaluate.loop.contest import SHIPPED
from evaluate.loop.rivals import CASCADE, TYPE_III

DIP = "dip_from_tenth"

SECOND_BUCK = {
    "name": "second_buck",
    "topology": "synchronous_buck",
    "circuit": {"v_in": 24, "inductance": "15u", "capacitance": "150u", "load": 1.25},
    "switching_frequency": "250k",
    "reference": 5,
    "limits": {"i_l": 7},
}


def converters(count: int) -> dict[str, Any]:
    drawn = {spec["name"]: spec for spec in map(random_spec, range(count))}
    return {"minimal_buck": ROOT / "examples/minimal_buck.yaml", "second_buck": SECOND_BUCK} | drawn


def cell(entry: dict[str, Any] | None) -> str:
    if not entry or entry[DIP] is None:
        return "-"
    return f"{entry[DIP]:.2%} at {format_quantity(entry['sample_rate'], 'Hz', 3)}"


def ratio(summary: dict[str, Any]) -> float:
    """Of our dip to the cascade's."""
    ours, theirs = (summary["rivals"]["entries"][name][DIP] for name in (SHIPPED, CASCADE))
    return float(ours / theirs) if ours and theirs else float("nan")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for option, default in (("--target", "stm32g474"), ("--count", 12), ("--jobs", 2)):
        parser.add_argument(option, type=type(default), default=default)
    parser.add_argument("overrides", nargs="*")
    given = parser.parse_args()
    overrides = dict(item.split("=", 1) for item in given.overrides) | {"target": given.target}
    specs, wins = converters(given.count), list[bool]()
    print("| Converter | Ours | Cascaded PI | Type III | Ours over the cascade's |")
    print("|---" * 5 + "|")
    with ProcessPoolExecutor(given.jobs) as pool:
        summaries = pool.map(partial(summary_of, overrides=overrides), specs.values())
        for name, summary in zip(specs, summaries, strict=True):
            entries = (summary["rivals"]["entries"].get(x) for x in (SHIPPED, CASCADE, TYPE_III))
            label = name + " (FAILED)" * (not summary["passed"])
            cells = label, *map(cell, entries), f"{ratio(summary):.2f}"
            print(f"| {' | '.join(cells)} |", flush=True)
            wins += [summary["passed"]] * (name.startswith("random") and ratio(summary) < 1)
    print(f"\nOurs has the smaller dip on {len(wins)} of {given.count} random converters.")
    print(f"Of those runs, {sum(wins)} pass every check.")


if __name__ == "__main__":
    main()
