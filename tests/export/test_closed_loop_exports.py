"""The FMU and the Verilog top module, each in a loop with a power stage written here."""

import subprocess
from zipfile import ZipFile

import numpy as np
import pytest
from fmpy import read_model_description
from fmpy.fmi2 import FMU2Slave
from fmpy.validation import validate_fmu
from scipy.linalg import expm

from evaluate.simulation.controllers import shipped
from evaluate.simulation.loop import simulate
from evaluate.simulation.scenarios import schedules
from export.bundle import render_files
from export.checks import built_fmu
from export.shipment import Shipment
from tests.specs import RAIL

PERIOD, PERIODS, COUNTS = 2.5e-6, 100, 125
SETTINGS = {"pwm.counts": COUNTS, "sensing.noise": 0, "monte_carlo.runs": 0}

BENCH = """
module bench;
    reg clk = 0, rst = 1, trip = 0, valid = 0;
    reg signed [12:0] i_code, v_code;
    wire start, high, low, late;
    real i = 0, v = 0, node, sum = 0;
    integer tick = 0, both = 0, gap = 0, shortest = 9999;
    rail_top #(.DEAD({dead})) top (
        .clk(clk), .pwm_clk(clk), .rst(rst), .trip(trip), .adc_start(start), .adc_valid(valid),
        .in_i_l(i_code), .in_v_out(v_code), .duty_high(high), .duty_low(low), .late(late));
    always #1 clk = !clk;
    initial #8 rst = 0;
    always @(posedge clk) if (!rst) begin
        node = high ? 12 : low || i > 0 ? 0 : i < 0 ? 12 : v;
        i = i + {dt} * (node - v) / 10e-6;
        v = v + {dt} * (i - v / 1.65) / 100e-6;
        valid <= start && tick < {deaf};
        i_code <= (i - ({offset[0]})) / {scale[0]};
        v_code <= (v - ({offset[1]})) / {scale[1]};
        both = both + (high && low);
        if ((high || low) && gap && gap < shortest) shortest = gap;
        gap = high || low ? 0 : gap + 1;
        sum = sum + v;
        tick = tick + 1;
        trip <= tick == {trip};
        if (tick % {ticks} == 0) begin
            $display("%g %0d %0d %0d %0d", sum / {ticks}, both, shortest, gap, late);
            sum = 0;
        end
        if (tick == {ticks} * {periods}) $finish;
    end
endmodule
"""


@pytest.fixture(scope="module")
def rail(step_of):
    exact_mpc, step = step_of(RAIL, **SETTINGS)
    return exact_mpc, step, render_files(Shipment(exact_mpc.spec, step.law, step), exact_mpc)


@pytest.fixture(scope="module")
def start_up_of_the_c(rail, tool):
    tool("cc")
    exact_mpc, step, _ = rail
    trace = simulate(
        exact_mpc.converter, shipped(exact_mpc, step)[1], schedules(exact_mpc)["start_up"]
    )
    assert trace.mean[PERIODS - 1, 1] == pytest.approx(3.3, rel=0.01)
    return trace.mean[:PERIODS, 1]


@pytest.fixture
def on_the_bench(rail, tmp_path, tool):
    """For each period: the mean output, overlaps, the least gap, the present gap, and `late`."""

    def run(dead=0, trip=-1, deaf=2**30, periods=PERIODS):
        _, step, files = rail
        for name in ("rail.v", "rail_top.v"):
            (tmp_path / name).write_bytes(files[name])
        codes = {"offset": step.inputs.offset, "scale": step.inputs.scale}
        times = {"dt": PERIOD / 2 / COUNTS, "ticks": 2 * COUNTS, "periods": periods}
        bench = BENCH.format(dead=dead, trip=trip, deaf=deaf, **codes, **times)
        (tmp_path / "bench.v").write_text(bench)
        line = [tool("iverilog"), "-g2005", "bench.v", "rail_top.v", "rail.v"]
        subprocess.run(line, cwd=tmp_path, check=True)
        printed = subprocess.check_output([tool("vvp"), "-n", "a.out"], cwd=tmp_path, text=True)
        return np.loadtxt(printed.splitlines()[:periods]).T

    return run


def test_the_top_module_reproduces_the_start_up(on_the_bench, start_up_of_the_c):
    output, overlaps, _, _, late = on_the_bench()
    np.testing.assert_allclose(output, start_up_of_the_c, atol=0.033)
    assert not overlaps.any()
    assert not late.any()


def test_the_top_module_keeps_its_dead_time_and_a_trip_is_for_good(on_the_bench):
    _, overlaps, shortest, gap, _ = on_the_bench(dead=8, trip=20 * 2 * COUNTS, periods=30)
    assert (overlaps[-1], shortest[-1], gap[-1]) == (0, 8, 10 * 2 * COUNTS)


def test_a_result_that_is_late_turns_the_gates_off(on_the_bench):
    *_, gap, late = on_the_bench(deaf=10 * 2 * COUNTS, periods=20)
    assert (late[8], late[-1]) == (0, 1)
    assert gap[-1] > 8 * 2 * COUNTS


def test_the_top_module_passes_the_linter(rail, tmp_path, tool):
    for name in ("rail.v", "rail_top.v"):
        (tmp_path / name).write_bytes(rail[2][name])
    line = [tool("verilator"), "--lint-only", "-Wall", "--top-module", "rail_top", "rail_top.v"]
    lint = subprocess.run([*line, "rail.v"], cwd=tmp_path, capture_output=True, check=False)
    assert (lint.returncode, lint.stderr.decode()) == (0, "")


def test_the_fmu_is_valid_and_reproduces_the_start_up(rail, start_up_of_the_c, tmp_path):
    (file := tmp_path / "rail.fmu").write_bytes(built_fmu("rail", rail[2])["rail.fmu"])
    assert validate_fmu(file) == []
    with ZipFile(file) as archive:
        if not any(name.startswith("binaries/") for name in archive.namelist()):
            pytest.skip("FMI 2.0 has no folder for this processor")
        archive.extractall(tmp_path)
    description = read_model_description(file)
    port = {variable.name: variable.valueReference for variable in description.modelVariables}
    unit = FMU2Slave(guid=description.guid, unzipDirectory=tmp_path, modelIdentifier="rail")
    unit.instantiate()
    unit.setupExperiment(startTime=0)
    unit.enterInitializationMode()
    unit.exitInitializationMode()

    # The states are the current, the output, its integral, and the switch node.
    stage = [[0, -1e5, 0, 1e5], [1e4, -1e4 / 1.65, 0, 0], [0, 1 / PERIOD, 0, 0], [0] * 4]
    x, means, instant = np.zeros(4), [], rail[0].spec.sensing.instant
    for k in range(PERIODS):
        (duty,), x[2] = unit.getReal([port["duty"]]), 0
        unit.setReal([port["i_l"], port["v_out"]], x[:2].tolist())
        unit.doStep(k * PERIOD, PERIOD)
        ends = [(12, duty / 2), (0, 1 - duty), (12, duty / 2)]
        middle = [(0, (1 - duty) / 2), (12, duty), (0, (1 - duty) / 2)]
        for x[3], share in {0.5: ends, 0: middle}[instant]:
            x = expm(np.array(stage) * share * PERIOD) @ x
        means.append(x[2])
    assert unit.getBoolean([port["step.switching"]]) == [True]
    unit.terminate()
    unit.freeInstance()
    np.testing.assert_allclose(means, start_up_of_the_c, atol=0.033)
