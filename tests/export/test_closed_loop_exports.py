"""The FMU and the Verilog top module, each in a loop with a power stage written here."""

import ctypes
import subprocess
from io import BytesIO
from zipfile import ZipFile

import numpy as np
import pytest
from fmpy import read_model_description
from fmpy.fmi2 import FMU2Slave
from fmpy.validation import validate_fmu
from scipy.linalg import expm

from evaluate.cost.fpga import pwm_clock_check
from evaluate.simulation.controllers import shipped
from evaluate.simulation.loop import simulate
from evaluate.simulation.scenarios import schedules
from export.bundle import render_files
from export.checks import built_fmu
from export.shipment import Shipment, WholeShipment
from export.verilog.top import top_module
from tests.firmware.bench import Bench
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


SOURCES = "rail.v", "rail_top.v", "rail_commanded.v"
COMMANDED = """
module bench;
    reg clk = 0, rst = 1, valid = 0;
    reg [15:0] codes [0:{last}];
    reg signed [15:0] i, v, enable, limit;
    wire done;
    wire [7:0] status;
    wire [6:0] duty;
    integer k;
    rail_commanded_step #(.IN_BITS(16)) step (
        .clk(clk), .rst(rst), .in_valid(valid), .in_i_l(i), .in_v_out(v), .in_enable(enable),
        .in_limit(limit), .out_valid(done), .out_ready(1'b1), .out_duty(duty), .status(status));
    always #1 clk = !clk;
    initial begin
        $readmemh("codes.hex", codes);
        #8 rst = 0;
        for (k = 0; k < {last}; k = k + 4) begin
            {{i, v, enable, limit}} = {{codes[k], codes[k + 1], codes[k + 2], codes[k + 3]}};
            @(negedge clk) valid = 1;
            @(negedge clk) valid = 0;
            @(posedge done) @(negedge clk) $display("%0d %0d", duty, status);
        end
        $finish;
    end
endmodule
"""


def test_the_verilog_takes_an_enable_and_a_limit_as_the_c_does(rail, tmp_path, tool):
    tool("cc")
    board, rows = Bench(*rail[:2]), []
    for enable, limit in [(1, 1000)] * 70 + [(0, 1000)] * 10 + [(1, 30_000)] * 70:
        board.enable(enable), board.set_current_limit(limit), board.run(PERIOD)
        rows.append([*board.codes, enable, limit])
    for name in SOURCES:
        (tmp_path / name).write_bytes(rail[2][name])
    (tmp_path / "codes.hex").write_text("\n".join(f"{x:x}" for x in np.ravel(rows)))
    (tmp_path / "bench.v").write_text(COMMANDED.format(last=4 * len(rows) - 1))
    line = [tool("iverilog"), "-g2005", "-s", "bench", "bench.v", *SOURCES]
    subprocess.run(line, cwd=tmp_path, check=True)
    printed = subprocess.check_output([tool("vvp"), "-n", "a.out"], cwd=tmp_path, text=True)
    (duties, statuses), c = np.loadtxt(printed.splitlines()[: len(rows)]).T, board.since(0)
    np.testing.assert_array_equal(statuses, c.status)
    np.testing.assert_array_equal(duties[c.compare >= 0], c.compare[c.compare >= 0])
    assert (c.i_l[60], c.compare[75], c.i_l.max()) == pytest.approx((1, -1, 4), abs=0.2)


def test_the_pwm_clock_is_what_place_and_route_reaches(step_of, tool):
    tool("nextpnr-ice40")
    exact_mpc, step = step_of(RAIL, target="ice40hx8k", **{"monte_carlo.runs": 0})
    spec = exact_mpc.spec

    def check(spec):
        shipment = WholeShipment(spec, step.law, step)
        return pwm_clock_check(shipment, top_module(shipment, complementary=True).encode())

    assert check(spec).passed
    too_fine = check(spec.replace(pwm=spec.pwm.replace(counts=250)))
    assert (too_fine.passed, "it needs 200 MHz" in too_fine.detail) == (False, True)


@pytest.mark.parametrize("top", ["rail_top", "rail_commanded_top"])
def test_the_top_module_passes_the_linter(rail, tmp_path, tool, top):
    for name in SOURCES:
        (tmp_path / name).write_bytes(rail[2][name])
    line = [tool("verilator"), "--lint-only", "-Wall", "--top-module", top]
    lint = subprocess.run([*line, *SOURCES], cwd=tmp_path, capture_output=True, check=False)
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

    def duty_after(samples, since):
        for k in range(since, since + samples):
            unit.doStep(k * PERIOD, PERIOD)
        return unit.getReal([port["duty"]])[0]

    unit.setReal([port["step.current_limit"]], [99.0])
    assert unit.getReal([port["step.current_limit"]]) == [4.0]
    unit.setBoolean([port["step.enable"]], [False])
    duty_after(2, PERIODS)
    assert unit.getBoolean([port["step.switching"], port["step.enable"]]) == [False, False]
    unit.setBoolean([port["step.enable"]], [True])
    unit.setReal([port["step.current_limit"], port["i_l"], port["v_out"]], [0.5, 2.0, 3.3])
    assert duty_after(5, PERIODS + 2) < 0.1  # at the full limit it would be the steady 0.275
    assert unit.getBoolean([port["step.switching"]]) == [True]
    unit.terminate()
    unit.freeInstance()
    np.testing.assert_allclose(means, start_up_of_the_c, atol=0.033)


def test_two_source_fmus_link_together_under_their_prefixes(rail, tmp_path, tool):
    with ZipFile(BytesIO(rail[2]["rail.fmu"])) as archive:
        archive.extractall(tmp_path)
    for prefix in "one_", "two_":
        line = [tool("cc"), "-c", "-fPIC", f"-DFMI2_FUNCTION_PREFIX={prefix}", "sources/rail_fmu.c"]
        subprocess.run([*line, "-o", f"{prefix}.o"], cwd=tmp_path, check=True)
    subprocess.run([tool("cc"), "-shared", "one_.o", "two_.o"], cwd=tmp_path, check=True)
    linked = ctypes.CDLL(str(tmp_path / "a.out"))
    assert [hasattr(linked, f"{x}fmi2DoStep") for x in ("one_", "two_", "")] == [True, True, False]
