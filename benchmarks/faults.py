"""A thorough search for faults and false alarms, with the exact law in the step.

python -m benchmarks.faults [--runs 64] [--cases] [PRESET or FILE or random seed ...] [KEY=X ...]

The figures are for nominal parts. A star marks one of which the search of an ordinary run gives no
warning, though it is past what is allowed.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from benchmarks.random_converters import random_spec
from conf.display.progress import console
from conf.loading import load_spec
from evaluate.autotune.screening import with_exact_law
from evaluate.faults.measures import Measure
from evaluate.faults.search import search_faults
from evaluate.proofs.peak_current import certify_peak_current
from evaluate.simulation.controllers import shipped
from firmware.posing import pose
from plant.envelope import Envelope
from plant.scenarios.schedules import describe

EXAMPLES = Path(__file__).parent.parent / "examples"
DESIGNS = [
    *(f"buck_{name}" for name in ("stm32", "stm32_tracking", "spartan6", "piccolo")),
    *(
        str(file)
        for file in sorted(EXAMPLES.glob("*.yaml"))
        if "state_space" not in file.read_text()
    ),
    *map(str, range(12)),
]

COLUMNS = {
    "sensor_voltage": "Sensor: output",
    "sensor_current": "Sensor: current",
    "sensor_status": "Unreported",
    "short_current": "Short: current",
    "slow_input_stop": "Slow input: stopped",
    "glitch": "One sample",
    "noise": "Noise: flags",
    "capacitor": "3 C: overshoot",
}


def row(design: str, runs: int, cases: bool, overrides: dict[str, str]) -> str:
    console.quiet, path = True, Path(design)
    source = random_spec(int(design)) if design.isdigit() else path if path.suffix else design
    exact_mpc, step = with_exact_law(pose(load_spec(source, overrides)))
    converter, rate = exact_mpc.converter, exact_mpc.teacher.loop_rate
    study = converter.spec.monte_carlo.replace(runs=runs)
    longer = exact_mpc.with_spec(converter.spec.replace(monte_carlo=study, seed=1)).converter
    controller = shipped(exact_mpc, step)[1]
    usual = search_faults(Envelope(converter, converter.power_stage), controller, rate)
    found = search_faults(Envelope(longer, longer.power_stage), controller, rate, thorough=True)
    measures = {measure.key: measure for measure in found.nominal}

    def cell(measure: Measure) -> str:
        value = found.nominal[measure].value
        missed = value > measure.allowed >= usual.worst[measure].value
        return (f"{1 + value:.2f}" if measure.is_harm else f"{max(value, 0):.1%}") + "*" * missed

    peak, limit = certify_peak_current(step, converter)[1], converter.states.high[:-1].max()
    bound = (
        f"{found.peak.value / limit:.2f} of {peak.bound / limit:.2f}"
        if peak and found.peak
        else "-"
    )
    cells = [converter.spec.name, *(cell(measures[key]) for key in COLUMNS), bound]
    lines = [f"| {' | '.join(cells)} |"]
    for measure, case in found.nominal.items() if cases else ():
        if case.value > measure.allowed:
            lines.append(
                f"    {measure.key} {case.value:.1%}: {describe(case.scenario, converter)}"
            )
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=64)
    parser.add_argument("--cases", action="store_true", help="describe each case past its level")
    parser.add_argument("designs", nargs="*")
    given = parser.parse_args()
    overrides = dict(word.split("=", 1) for word in given.designs if "=" in word)
    designs = [word for word in given.designs if "=" not in word] or DESIGNS
    search = partial(row, runs=given.runs, cases=given.cases, overrides=overrides)
    print(f"| Design | {' | '.join(COLUMNS.values())} | Peak current: seen of certified |")
    print("|---" * (len(COLUMNS) + 2) + "|")
    with ProcessPoolExecutor(2) as pool:
        for line in pool.map(search, designs):
            print(line, flush=True)


if __name__ == "__main__":
    main()
