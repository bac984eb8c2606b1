"""The parts of a board, from ngspice's waveforms with noise on them."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest

from conf.loading import load_spec
from evaluate.report.overlay_page import fitted_parts
from evaluate.simulation.loop import simulate
from evaluate.simulation.stored import StoredRun
from export.shipment import Shipment
from export.spice.netlist import netlist

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def run(default_run):
    stored = StoredRun(default_run)
    stored.controllers = {name: stored.controllers[name] for name in ("shipped", "open_loop")}
    return stored


def saved(folder, time, signals):
    """Late, with the probes' offsets, and with noise of 1 % of each peak."""
    instants, rng = np.arange(-5e-4, time[-1], 5e-6), np.random.default_rng(0)
    columns = [
        np.interp(instants, time, y) + np.abs(y).max() * rng.normal(0.01, 0.01, len(instants))
        for y in signals.values()
    ]
    rows, heading = np.column_stack([instants + 2e-3, *columns]), ",".join(["time", *signals])
    np.savetxt(path := folder / "scope.csv", rows, delimiter=",", header=heading, comments="")
    return path


@pytest.fixture
def from_ngspice(run, tool, tmp_path):
    def capture(board, names=("i_l", "v_out")):
        converter = replace(run.exact_mpc.converter, plant=board)
        (tmp_path / "board.cir").write_text(
            netlist(Shipment(converter.spec, run.design.law), converter)
        )
        subprocess.run(
            [tool("ngspice"), "-b", "board.cir"], cwd=tmp_path, check=True, capture_output=True
        )
        time, amperes, _, volts = np.loadtxt(tmp_path / "buck_stm32_spice.txt").T
        return saved(tmp_path, time, {x: {"i_l": amperes, "v_out": volts}[x] for x in names})

    return capture


@pytest.mark.parametrize("factors", [(1, 0.5), (0.5, 2), (2, 0.5)], ids=str)
def test_it_finds_the_parts_and_no_longer_calls_the_fit_good(run, from_ngspice, factors):
    varied = dict(zip(("inductance", "capacitance"), factors, strict=True))
    board = run.exact_mpc.converter.circuit.varied(varied).replace(capacitor_esr=1.5)
    overlay = run.overlay(from_ngspice(board))
    inductance, capacitance, esr = overlay.parts
    assert inductance.value == pytest.approx(board.inductance, rel=0.02)
    assert capacitance.value == pytest.approx(board.capacitance, rel=0.02)
    assert esr.value == pytest.approx(1.5, rel=0.2)
    assert (overlay.controller, overlay.fit.grade != "good") == ("open_loop", True)
    assert "the capacitance is" in overlay.fit.cause
    settings = dict(x.split("=") for x in fitted_parts(overlay)[1].split(": ")[1].split())
    assert load_spec("buck_stm32", settings).circuit.keys() >= {"inductance", "capacitor_esr"}


def test_the_specs_own_parts_fit_well_and_one_probe_tells_less_than_two(run, from_ngspice):
    board = run.exact_mpc.converter.circuit
    both, one = (run.overlay(from_ngspice(board, x)) for x in (("i_l", "v_out"), ("v_out",)))
    assert (both.fit.grade, one.fit.grade) == ("good", "good")
    assert one.parts[0].spread > both.parts[0].spread
    for overlay in both, one:
        inductance = overlay.parts[0]
        assert abs(inductance.value - board.inductance) < 2 * inductance.spread


def test_it_finds_the_capacitance_from_a_load_step_in_closed_loop(run, tmp_path):
    converter = run.exact_mpc.converter
    board = converter.circuit.varied({"capacitance": 0.6})
    title = next(x for x, plan in run.plans.items() if np.ptp(plan.load))
    trace = simulate(converter, run.controllers["shipped"], run.plans[title], parts=board)
    rng = np.random.default_rng(1)
    rows = np.column_stack([trace.time, trace.mean + rng.normal(0, [1e-3, 5e-3], trace.mean.shape)])
    np.savetxt(
        path := tmp_path / "scope.csv", rows, delimiter=",", header="time,i_l,v_out", comments=""
    )
    overlay = run.overlay(path, scenario=title)
    found = overlay.parts[1]
    assert abs(found.value - board.capacitance) < 2 * found.spread < 0.4 * board.capacitance
    assert overlay.fit.grade == "fair"
