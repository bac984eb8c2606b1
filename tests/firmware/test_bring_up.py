"""The C of `docs/bench.md`, step by step, on a board whose sensors are a little off."""

import ctypes
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from export.ports import board_port
from export.shipment import Shipment
from tests.firmware.bench import Bench
from tests.specs import RAIL

PAGE = Path(__file__).parents[2] / "docs" / "bench.md"
BOARD = """
rail_state *state;
void (*run)(int);
int32_t meter;
void wait_ms(int milliseconds) { run(milliseconds); }
void wait_for_sample(void) { run(0); }
int32_t millivolts_on_the_meter(void) { return meter; }
rail_state *rail_port_state(void) { return state; }
int rail_port_power_good(void) { return rail_power_good(state); }
void rail_start_disabled(void) { rail_init(state); rail_enable(state, 0); }
"""


def test_the_pages_calls_bring_a_board_up(step_of, tool, tmp_path):
    tool("cc")
    exact_mpc, step = step_of(RAIL, target="stm32g474")
    board, counts = Bench(exact_mpc, step), exact_mpc.spec.pwm.counts
    port = board_port(Shipment(exact_mpc.spec, step.law, step), complementary=True)
    source = "".join(re.findall(r"```c\n(.*?)```", PAGE.read_text(), re.DOTALL)) + BOARD
    for name, text in {
        "rail.h": board.header,
        "rail_port.h": port.header,
        "main.c": source,
    }.items():
        (tmp_path / name).write_text(text)
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, "main.c", "-lm"], cwd=tmp_path, check=True)
    page = ctypes.CDLL(str(tmp_path / "a.out"))

    @ctypes.CFUNCTYPE(None, ctypes.c_int)
    def run(milliseconds):
        output = board.run(1e-3 * milliseconds).v_out[-1]
        ctypes.c_int32.in_dll(page, "meter").value = round(1e3 * output)

    ctypes.c_void_p.in_dll(page, "run").value = ctypes.cast(run, ctypes.c_void_p).value
    ctypes.c_void_p.in_dll(page, "state").value = board.state.ctypes.data
    board.gains[1], board.offsets[0] = 1.03, 25
    assert step.inputs.scale[0] == pytest.approx(2930e-6, rel=1e-3)

    board.v_in, board.load = 1e-3, 16.0
    page.check_gates()
    assert set(board.since(-200).compare) == {counts // 10}

    board.v_in, readings = 12.0, (ctypes.c_int32 * 16)()
    page.run_open_loop(readings)
    assert board.log[-1][1] == pytest.approx(3, rel=0.02)
    assert readings[1] == pytest.approx(3090, rel=0.02)

    page.calibrate()
    assert page.close_the_loop() == 1
    assert board.since(-100).v_out.mean() == pytest.approx(3.3, rel=0.003)
    assert board.readings()["i_l_ma"] == pytest.approx(3300 / 16, abs=25)
    assert np.abs(board.since(0).i_l).max() < 1.1

    board.load = 1.65
    page.inject_sine(ctypes.c_double(0.07), 1000)
    sine = board.since(-500)
    assert 0.005 < np.ptp(sine.compare) / counts < 0.1
    assert not sine.status.any()
