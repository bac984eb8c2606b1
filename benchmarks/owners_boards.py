"""The public boards of `examples/boards/`: the time to a verdict, and the verdict.

python -m benchmarks.owners_boards [BOARD ...]
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

FOLDER = Path(__file__).parents[1] / "examples" / "boards"

_GAINS = {f"sensing.sensors.{name}.gain": "0.062667" for name in ("v_in", "v_out")}
CHANGES = {
    "course_forward": {},
    "midnightsun_led": {"target": "generic"},
    "launchpad_boost": {"target": "generic"},
    "fugu_mppt": {"target": "generic"},
    "g474_bench_supply": _GAINS | {"limits.i_l": "[-15A,35.4A]"},
}
"""What each needs to be accepted: a known processor, or what its refusal asks for."""


def measure(board: str) -> str:
    changes = [f"{key}={value}" for key, value in CHANGES[board].items()]
    with tempfile.TemporaryDirectory() as folder:
        line = [sys.executable, "-m", "training", f"spec={FOLDER / board}.yaml", f"out={folder}"]
        started = time.perf_counter()
        subprocess.run([*line, *changes], stdout=subprocess.DEVNULL, check=False)
        elapsed = time.perf_counter() - started
        summary = json.loads(Path(folder, "summary.json").read_text())
    remedy = f"passes with {summary['remedy']}" if summary["remedy"] else "knows no remedy"
    verdict = "passes" if summary["passed"] else f"fails, and {remedy}"
    return f"| {board} | {' '.join(changes)} | {elapsed:.0f} s | {verdict} |"


if __name__ == "__main__":
    print("| Board | Changed | Time | Verdict |\n|---|---|---|---|")
    for name in sys.argv[1:] or CHANGES:
        print(measure(name), flush=True)
