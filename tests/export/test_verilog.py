import subprocess
from dataclasses import replace

import pytest

from compress.design import Design
from conf.loading import load_spec
from evaluate.cost.fpga import cost_on_fpga
from export.bundle import bench_vectors, render_files
from export.shipment import Shipment
from export.tools import ToolError
from export.vectors import law_vectors
from export.verilog import toolchain
from export.verilog.sources import bench_files, latency, verilog
from export.verilog.stages import as_shifts
from firmware.step import build_step
from tests.budgets import BUCK_SPARTAN6

pytestmark = pytest.mark.slow


def built_as(shipment, children, pipeline):
    hardware = shipment.spec.hardware.replace(children=children, pipeline=pipeline)
    return replace(shipment, spec=shipment.spec.replace(hardware=hardware))


def whole(exact_mpc, network=None):
    law = Design.of(exact_mpc, network).law
    return Shipment(exact_mpc.spec, law, build_step(exact_mpc, law))


@pytest.fixture
def verify(tool, tmp_path):
    """Simulates a shipment against the reference, and lints it."""

    def run(shipment, *vectors):
        tool("iverilog")
        name, source = shipment.name, verilog(shipment)
        toolchain.simulate(name, bench_files(shipment, *vectors) | {f"{name}.v": source.encode()})
        (tmp_path / f"{name}.v").write_text(source)
        line = [
            tool("verilator"),
            "--lint-only",
            "-Wall",
            "--default-language",
            "1364-2005",
            f"{name}.v",
        ]
        lint = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, check=False)
        assert (lint.returncode, lint.stderr) == (0, "")

    return run


@pytest.mark.parametrize(
    ("nodes", "children", "pipeline"), [(0, 2, 1), (7, 2, 2), (7, 8, 3), (60, 3, 4), (60, 16, 1)]
)
def test_trees_and_min_max_forms_at_any_width_and_depth(
    random_shipment, verify, nodes, children, pipeline
):
    shipment = built_as(random_shipment(nodes), children, pipeline)
    verify(shipment, law_vectors(shipment.law, 300))


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"fraction_bits": 4},
        {"tracking.v_in": [12, 18], "mpc.terminal": "lqr_cost", "mpc.horizon": 2},
    ],
    ids=str,
)
def test_the_whole_step(exact_mpc_of, verify, overrides):
    exact_mpc = exact_mpc_of(**overrides)
    shipment = whole(exact_mpc)
    verify(shipment, *bench_vectors(shipment, exact_mpc, 10_000))


def test_a_fixed_step_solver(default_mpc, default_design, verify):
    exact_mpc = default_mpc.with_spec(default_mpc.spec.replace(form="solver"))
    shipment = whole(exact_mpc, default_design.network)
    verify(shipment, *bench_vectors(shipment, exact_mpc, 10_000))


def test_more_children_take_fewer_clocks(exact_mpc):
    shipment = whole(exact_mpc)
    depth = shipment.law.channels[0].form.depth
    clocks = [latency(built_as(shipment, *shape)).law for shape in ((2, 1), (16, 1), (16, 3))]
    assert clocks == [depth + 1, 2, 6]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("duty_sum0 < 0", "duty_sum0 > 0"),
        ("(out_valid && !out_ready)", "1'b0"),
        ("mem_mode <= 1;", ""),
        ("busy <= !rst && ", "busy <= "),
    ],
    ids=["a wrong branch", "no back-pressure", "memory not reset", "not aborted by reset"],
)
def test_the_bench_rejects_broken_hardware(exact_mpc, tool, old, new):
    tool("iverilog")
    files = render_files(whole(exact_mpc), exact_mpc)
    assert old.encode() in files["buck_stm32.v"]
    with pytest.raises(ToolError, match="the test bench failed"):
        toolchain.simulate(
            "buck_stm32",
            files | {"buck_stm32.v": files["buck_stm32.v"].replace(old.encode(), new.encode())},
        )


def test_a_latch_is_refused(tool, exact_mpc_of):
    tool("yosys")
    source = b"module top(input e, d, output reg q); always @* if (e) q = d; endmodule"
    with pytest.raises(ToolError, match="dlatch"):
        toolchain.synthesise(
            source, "top", "spartan6", exact_mpc_of("buck_spartan6").spec.target.fpga.delays
        )


def test_missing_tools_leave_checks_unmade_and_say_what_to_install(exact_mpc_of, monkeypatch):
    exact_mpc = exact_mpc_of("buck_spartan6")
    shipment = whole(exact_mpc)
    monkeypatch.setenv("PATH", "")
    checks = cost_on_fpga(shipment, render_files(shipment, exact_mpc))[1]
    packages = [check.detail.split()[-1] for check in checks if check.passed is None]
    assert packages == ["iverilog)", "yosys)", "yosys)", "nextpnr-ice40)"]


def test_the_spartan_presets_law_is_small_and_quick(exact_mpc_of, tool):
    tool("yosys")
    shipment = Shipment((exact_mpc := exact_mpc_of("buck_spartan6")).spec, whole(exact_mpc).law)
    fpga, source = shipment.spec.target.fpga, verilog(shipment).encode()
    used = toolchain.synthesise(source, "buck_spartan6_law", fpga.family, fpga.delays)
    assert latency(shipment).law <= 12
    assert used.luts <= BUCK_SPARTAN6.law_luts


def test_a_tiny_device_and_a_fast_clock_are_refused(exact_mpc_of, tool):
    """On the smallest of steps. `benchmarks.presets` synthesises a circuit's, in two minutes."""
    tool("yosys"), tool("nextpnr-ice40")
    lag = {
        "name": "lag",
        "topology": "state_space",
        "circuit": {"a": -1e4, "b": 1e4},
        "sample_rate": "100 kHz",
        "reference": 0.5,
        "limits": {"x1": 1, "u1": 1},
        "target": load_spec("buck_spartan6").target.name,
    }
    exact_mpc = exact_mpc_of(lag, **{"target.fpga.luts": 300, "target.clock": "300 MHz"})
    shipment = whole(exact_mpc)
    cost, checks = cost_on_fpga(shipment, render_files(shipment, exact_mpc))
    assert [check.passed for check in checks] == [True, False, False, True]
    assert cost.resources["law"].luts < cost.resources["step"].luts
    assert 10e6 < cost.ice40_clock < 300e6


def test_a_weight_equals_its_shifts():
    assert all(sum(as_shifts(w)) == w for w in range(-5000, 5000))
    assert (as_shifts(125), as_shifts(-1020), as_shifts(12505)) == (
        [128, -4, 1],
        [-1024, 4],
        [12505],
    )
