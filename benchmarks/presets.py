"""Whole runs of the presets, each in a process of its own: wall time, peak memory and outcome.

python -m benchmarks.presets [--seeds 5] [PRESET ...] [key=value ...]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from conf.catalogue import shipped

CALLS = "law", "respond", "step"


def measure(preset: str, overrides: list[str]) -> str:
    with tempfile.TemporaryDirectory() as folder:
        settings = f"converter={preset}", f"out={folder}", *overrides
        line = [sys.executable, "-m", "training", *settings]
        started = time.perf_counter()
        with subprocess.Popen(line, stdout=subprocess.DEVNULL) as process:
            usage = os.wait4(process.pid, 0)[2]
        elapsed = time.perf_counter() - started
        summary = json.loads(Path(folder, "summary.json").read_text())
    error = summary["error"]
    calls = summary["target"]["costs"].get("cortex-m4", {}).get("calls", {})
    cells = [
        " ".join([preset, *overrides]),
        "passed" if summary["passed"] else "FAILED",
        f"{elapsed:.0f} s",
        f"{usage.ru_maxrss / 1e6:.2f} GB",
        summary["network"]["size"],
        f"{summary['integer']['table_bytes']:,} B",
        f"{error['max']:.2e} {error['method']}",
        f"{error['mse']:.1e}",
        " / ".join(str(calls[name]["instructions"]) for name in CALLS if name in calls),
    ]
    return f"| {' | '.join(map(str, cells))} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("words", nargs="*")
    given = parser.parse_args()
    overrides = [word for word in given.words if "=" in word]
    print(
        "| Run | Verdict | Time | Memory | Size | Tables | Worst error | MSE | Cortex-M4 "
        "law / to the duty / step |"
    )
    print("|---" * 9 + "|")
    for preset in [word for word in given.words if "=" not in word] or shipped("converter"):
        for seed in range(given.seeds):
            print(measure(preset, [*overrides, f"seed={seed}"]), flush=True)


if __name__ == "__main__":
    main()
