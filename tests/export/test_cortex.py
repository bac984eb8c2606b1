import json
import subprocess
from dataclasses import replace

import pytest

from compress.design import Design
from evaluate.cost.processor import cost_on_targets
from export.bundle import render_files
from export.c import thumb
from export.c.header import c_header
from export.c.host import run_selftest
from export.shipment import Shipment
from export.tools import STRICT_C, ToolError
from firmware.step import build_step
from tests.budgets import BUCK_STM32

HAL = """
#include <stdint.h>
typedef struct { int unused; } ADC_HandleTypeDef;
typedef struct { uint32_t arr, ccr[4]; } TIM_HandleTypeDef;
#define TIM_CHANNEL_1 0u
#define __HAL_TIM_GET_AUTORELOAD(timer) ((timer)->arr)
#define __HAL_TIM_SET_COMPARE(timer, channel, value) ((timer)->ccr[channel] = (value))
#define __HAL_TIM_MOE_ENABLE(timer) ((timer)->ccr[0] |= 0u)
#define __HAL_TIM_MOE_DISABLE_UNCONDITIONALLY(timer) ((timer)->ccr[0] |= 0u)
int HAL_ADC_Stop_DMA(ADC_HandleTypeDef *adc);
int HAL_ADC_Start_DMA(ADC_HandleTypeDef *adc, uint32_t *data, uint32_t length);
int HAL_TIM_PWM_Start(TIM_HandleTypeDef *timer, uint32_t channel);
int HAL_TIMEx_PWMN_Start(TIM_HandleTypeDef *timer, uint32_t channel);
"""


@pytest.fixture(scope="module")
def shipment(exact_mpc, exact_design):
    return Shipment(exact_mpc.spec, exact_design.law, build_step(exact_mpc, exact_design.law))


def test_the_default_controller_meets_its_instruction_budget(default_run, tool):
    tool("arm-none-eabi-gcc")
    costs = json.loads((default_run / "summary.json").read_text())["target"]["costs"]
    assert set(costs) == {"cortex-m4", "cortex-m0plus"}
    for name, budget in (
        ("law", BUCK_STM32.law_instructions),
        ("respond", BUCK_STM32.respond_instructions),
        ("step", BUCK_STM32.step_instructions),
    ):
        cost = costs["cortex-m4"]["calls"][name]
        assert cost["bounded"]
        assert 0.85 * cost["instructions"] <= cost["instructions_seen"] <= cost["instructions"]
        assert cost["instructions"] <= budget


@pytest.mark.parametrize(
    ("old", "new", "finding"),
    [
        ("return changed != 0;", "return changed / (in[0] | 1) != 0;", "uses sdiv"),
        (
            "return changed != 0;",
            "return (double)changed * 1.5 > 0.0;",
            "undefined reference to `__aeabi",
        ),
        ("return changed != 0;", "return changed > 0;", "differ from the reference"),
        ("return v3;", "return v2;", "differ from the reference"),
    ],
)
def test_division_floats_and_wrong_results_are_caught(shipment, exact_mpc, tool, old, new, finding):
    tool("arm-none-eabi-gcc")
    check = cost_on_targets(shipment, exact_mpc, c_header(shipment).replace(old, new))[1][0]
    assert check.passed is False
    assert finding in check.detail


def test_a_target_that_is_too_small_or_too_slow_fails(shipment, exact_mpc, tool):
    tool("arm-none-eabi-gcc")
    tiny = replace(
        shipment,
        spec=exact_mpc.spec.replace(target=exact_mpc.spec.target.replace(clock=8e6, flash=1000)),
    )
    _, (_, time, memory) = cost_on_targets(tiny, exact_mpc, c_header(tiny))
    assert (time.passed, time.basis, memory.passed) == (False, "estimated", False)
    assert "of the 50 us allowed" in time.detail


def test_without_the_cross_compiler_the_time_is_counted_and_the_rest_not_checked(
    shipment, exact_mpc, monkeypatch
):
    monkeypatch.setenv("PATH", "")
    costs, checks = cost_on_targets(shipment, exact_mpc, c_header(shipment))
    assert (costs, checks[0].passed, checks[2].passed) == ({}, None, None)
    assert "a conservative count" in checks[1].detail
    assert "apt install gcc-arm-none-eabi" in checks[2].detail


def test_the_longest_path_follows_calls_and_gives_up_on_loops():
    listing = """
       0:  b510       push {r4, lr}
       2:  b108       cbz r0, 8 <f+0x8>
       4:  f000 f802  bl c <g>
       8:  bd10       pop {r4, pc}
       a:  e7fe       b.n a <spin>
       c:  3001       adds r0, #1
       e:  4770       bx lr
    """
    code = thumb.parse(listing)
    assert thumb.longest_path(code, 0)[0] == 6
    assert thumb.longest_path(code, 0xA) is None


def test_a_loop_counts_as_often_as_it_may_go_round():
    listing = """
       0:  2100       movs r1, #0
       2:  3101       adds r1, #1
       4:  3801       subs r0, #1
       6:  d1fc       bne.n 2 <f+0x2>
       8:  4770       bx lr
    """
    counts = [thumb.longest_path(thumb.parse(listing), 0, turns=turns) for turns in (0, 1, 5)]
    assert [count and count[0] for count in counts] == [None, 2 + 2 * 3, 2 + 6 * 3]
    returning = listing.replace("subs r0, #1", "bxeq lr").replace("bne.n", "b.n")
    assert thumb.longest_path(thumb.parse(returning), 0, turns=5)[0] == 1 + 5 * 3 + 2
    entered_twice = listing.replace("movs r1, #0", "cbz r0, 4 <f+0x4>")
    assert thumb.longest_path(thumb.parse(entered_twice), 0, turns=5) is None


def test_the_self_test_passes_and_notices_an_edited_header(shipment, exact_mpc, tool):
    tool("cc")
    files = render_files(shipment, exact_mpc)
    run_selftest("buck_stm32", files)
    edited = files["buck_stm32.h"].replace(b"s->power_good = 1;", b"s->status |= 2;")
    assert edited != files["buck_stm32.h"]
    with pytest.raises(ToolError, match="selftest failed"):
        run_selftest("buck_stm32", files | {"buck_stm32.h": edited})


@pytest.mark.parametrize("preset", ["buck_stm32", "buck_piccolo"])
def test_the_hal_example_compiles_and_drives_every_switch(exact_mpc_of, preset, tmp_path, tool):
    exact_mpc = exact_mpc_of(preset)
    law = Design.of(exact_mpc, None).law
    files = render_files(Shipment(exact_mpc.spec, law, build_step(exact_mpc, law)), exact_mpc)
    for name, content in (files | {"main.h": HAL.encode()}).items():
        (tmp_path / name).write_bytes(content)
    line = [tool("arm-none-eabi-gcc"), *STRICT_C, "-ffreestanding", "-c", f"{preset}_stm32.c"]
    assert subprocess.run(line, cwd=tmp_path, check=False).returncode == 0
    assert (b"PWMN_Start" in files[f"{preset}_stm32.c"]) != exact_mpc.converter.has_diode
