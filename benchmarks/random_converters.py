"""Plausible converters, drawn at random, each run from a minimal spec with no tuning.

python -m benchmarks.random_converters [--first 0] [--count 40] [--jobs 2] [--adjustable] [KEY=X]
"""

import argparse
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import neural_empc

RATIOS = {
    "buck": (0.15, 0.8),
    "synchronous_buck": (0.08, 0.8),
    "multiphase_buck": (0.08, 0.6),
    "boost": (1.3, 4.0),
    "inverting_buck_boost": (0.4, 2.0),
    "four_switch_buck_boost": (0.5, 2.0),
}
"""Each topology's range of |v_out| / v_in."""


DERIVED = {
    "forward": "buck",
    "flyback": "inverting_buck_boost",
    "sepic": "inverting_buck_boost",
}
"""The topology whose sizing each of these borrows."""

BOARDS = {"stm32g474": 120e3, "stm32l476": 55e3, "stm32g071": 20e3}
"""About the sample rate that each can keep up."""


def random_spec(seed: int, topology: str | None = None) -> dict[str, Any]:
    """1 V to 800 V and 10 kHz to 2 MHz. Parts are sized by the usual rules for ripple."""
    rng = np.random.default_rng(seed)

    def draw(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    topology = topology or list(RATIOS)[seed % len(RATIOS)]
    ratio = draw(*RATIOS[topology])
    has_diode = topology in ("buck", "boost", "inverting_buck_boost")
    v_out = draw((3 if has_diode else 1) * max(ratio, 1), 800 * min(ratio, 1))
    v_in, frequency, load_current = v_out / ratio, draw(10e3, 2e6), draw(0.05, 30)
    phases = int(rng.integers(2, 4)) if topology == "multiphase_buck" else 1
    if topology.endswith("buck"):
        duty, current, on_volts = ratio, load_current / phases, v_in - v_out
    else:
        duty = 1 - 1 / ratio if topology == "boost" else ratio / (1 + ratio)
        current, on_volts = load_current / (1 - duty), v_in
    ripple = draw(0.15, 0.5) * current
    inductance = on_volts * duty / (frequency * ripple)
    charge = (ripple / 8 if topology.endswith("buck") else load_current * duty) / frequency
    # A capacitor is sized for its ripple, or for a resonance well below the switching frequency.
    capacitance = max(
        charge / (draw(0.002, 0.01) * v_out),
        phases / (inductance * (2 * np.pi * frequency / draw(25, 100)) ** 2),
    )
    base = min(v_in, v_out) / current
    circuit = {
        "v_in": v_in,
        "inductance": inductance,
        "capacitance": capacitance,
        "load": v_out / load_current,
        "inductor_resistance": draw(0.002, 0.02) * base,
        "capacitor_esr": draw(0.0005, 0.005) * v_out / current,
        "switch_resistance": draw(0.002, 0.01) * base,
    }
    circuit |= {"diode_drop": min(draw(0.3, 1), v_out / 10)} if has_diode else {}
    circuit |= {"phases": phases} if phases > 1 else {}
    return {
        "name": f"random_{seed}",
        "topology": topology,
        "circuit": {key: float(f"{value:.3g}") for key, value in circuit.items()},
        "switching_frequency": float(f"{frequency:.3g}"),
        "reference": float(f"{v_out:.3g}") * (-1 if topology.startswith("inverting") else 1),
        "limits": {"i_l": float(f"{draw(1.5, 3) * current:.3g}")},
    }


def real_spec(seed: int) -> dict[str, Any]:
    """A `random_spec` of any topology, with a kind of load, a range of inputs and a board."""
    rng, topologies = np.random.default_rng([seed, 1]), [*RATIOS, *DERIVED]
    topology = topologies[seed % len(topologies)]
    spec = random_spec(1000 + seed, DERIVED.get(topology, topology)) | {"name": f"real_{seed}"}
    circuit, limits = spec["circuit"], spec["limits"]
    if topology in DERIVED:
        _convert(spec, topology, float(f"{np.exp(rng.uniform(-1, 2)):.2g}"))
    v_in, v_out, ohms = circuit["v_in"], spec["reference"], circuit["load"]
    if rng.random() < 0.5:
        lowest, highest = v_in * rng.uniform(0.6, 0.85), v_in * rng.uniform(1.15, 1.8)
        if topology.endswith("buck") and "inverting" not in topology:
            lowest = min(max(lowest, v_out / 0.8), 0.95 * v_in)
        elif topology == "forward":
            lowest = max(lowest, 0.8 * v_in)
        else:  # these draw more current from a lower input
            limits["i_l"] = float(f"{limits['i_l'] * v_in / lowest:.3g}")
        highest = min(highest, max(0.85 * v_out, 1.05 * v_in)) if topology == "boost" else highest
        circuit["v_in"] = [float(f"{x:.3g}") for x in (lowest, highest)]
    battery = {"voltage": float(f"{0.9 * v_out:.3g}"), "resistance": float(f"{0.03 * ohms:.2g}")}
    loads = ohms, f"{abs(v_out) / ohms:.3g} A", f"{v_out**2 / ohms:.3g} W", battery
    circuit["load"] = loads[rng.integers(len(loads) - (topology == "boost"))]
    resonance = 1 / (2 * np.pi * np.sqrt(circuit["inductance"] * circuit["capacitance"]))
    quick = [
        name for name, rate in BOARDS.items() if rate > 40 * resonance * circuit.get("phases", 1)
    ]
    return spec | {"target": str(rng.choice(["generic", *quick]))}


def adjustable_spec(seed: int) -> dict[str, Any]:
    """A `real_spec` as a supply: its reference can be turned down, and its load is a sink."""
    rng, topologies = np.random.default_rng([seed, 2]), [*RATIOS, *DERIVED]
    topology, spec = topologies[seed % len(topologies)], real_spec(seed)
    circuit, highest = spec["circuit"], spec["reference"]
    rated = random_spec(1000 + seed, DERIVED.get(topology, topology))["circuit"]["load"]
    lowest = highest * rng.uniform(0.2, 0.6)
    if topology == "boost":
        lowest = max(lowest, min(1.2 * np.max(circuit["v_in"]), 0.95 * highest))
    circuit["load"] = f"{abs(highest) / rated:.3g} A"
    return spec | {"reference": sorted([float(f"{lowest:.3g}"), highest])}


def _convert(spec: dict[str, Any], topology: str, turns: float) -> None:
    """The same stage behind a transformer, or with its inductor split in two."""
    circuit, spec["topology"], spec["reference"] = spec["circuit"], topology, abs(spec["reference"])
    factors = {"inductor_resistance": 1.5}
    if topology == "sepic":  # with no damper, L2 / L1 must exceed the highest v_out / v_in
        ratio = max(2.5 * spec["reference"] / circuit["v_in"], 1)
        circuit["second_inductance"] = float(f"{(1 + ratio) * circuit['inductance']:.3g}")
        factors["inductance"] = 1 + 1 / ratio
        circuit["coupling_capacitance"] = float(f"{circuit['capacitance'] / 2:.3g}")
    elif topology == "forward":  # at a duty of 0.3
        circuit["turns_ratio"], duty = turns, spec["reference"] / circuit["v_in"]
        factors = {
            "v_in": turns * duty / 0.3,
            "inductance": 0.7 / (1 - duty),
            "switch_resistance": turns**2,
        }
    else:
        circuit["turns_ratio"], spec["limits"]["i_l"] = turns, spec["limits"]["i_l"] / turns
        squared = ("inductance", "inductor_resistance", "switch_resistance")
        factors = {"v_in": turns} | dict.fromkeys(squared, turns**2)
    circuit |= {key: float(f"{circuit[key] * factor:.3g}") for key, factor in factors.items()}


def trial(seed: int, overrides: dict[str, str], adjustable: bool = False) -> tuple[bool, str]:
    spec, started = (adjustable_spec if adjustable else real_spec)(seed), time.perf_counter()
    line = (
        f"{seed:3} {spec['topology']:22} {spec['circuit']['v_in']} V to {spec['reference']} V at "
        f"{spec['circuit']['load']}, {spec['switching_frequency'] / 1e3:g} kHz, {spec['target']}"
    )
    try:
        with tempfile.TemporaryDirectory() as folder:
            summary = neural_empc.train(spec, overrides, out=folder, quiet=True).summary
    except neural_empc.EmpcError as error:
        return False, f"{line}  REFUSED {error}"
    remarks = [
        f"\n      {c['name']}: {c['detail']}" for c in summary["checks"] if c["passed"] is False
    ]
    remarks += [
        f"\n      {line}" for line in summary["repairs"] + summary["advice"] * bool(remarks)
    ]
    return summary["passed"], (
        f"{line}  {'pass' if summary['passed'] else 'FAIL'} "
        f"{time.perf_counter() - started:4.0f} s, "
        f"{summary['exact']['regions']:4} regions, size {summary['network']['size']:2}, "
        f"{summary['integer']['table_bytes']:5} B, error "
        f"{summary['error']['max']:.1e}{''.join(remarks)}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for option, default in (("--first", 0), ("--count", 40), ("--jobs", 2)):
        parser.add_argument(option, type=int, default=default)
    parser.add_argument("--adjustable", action="store_true", help="with a range of references")
    parser.add_argument("overrides", nargs="*")
    given = parser.parse_args()
    overrides, passed = dict(item.split("=", 1) for item in given.overrides), 0
    run = partial(trial, overrides=overrides, adjustable=given.adjustable)
    with ProcessPoolExecutor(given.jobs) as pool:
        for success, line in pool.map(run, range(given.first, given.first + given.count)):
            print(line, flush=True)
            passed += success
    print(f"{passed} of {given.count} passed")


if __name__ == "__main__":
    main()
