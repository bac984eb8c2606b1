"""The HRTIM's pulses under a model of the timer, and the handler's place in CCM RAM."""

import ctypes
import re
import subprocess
from importlib.resources import files

import numpy as np
import pytest

from conf.errors import InputError
from conf.loading import load_spec
from export.ports import board_port
from export.shipment import Shipment
from plant.building import build_converter
from tests.specs import RAIL

TIMER = """
#include <stdint.h>
typedef struct { uint32_t CMP1xR, CMP2xR, CMP3xR, CMP4xR; } HRTIM_Timerx_TypeDef;
"""
PLACE = (
    "void place(void *timer, int32_t anchor, int32_t width) { place_pulse(timer, anchor, width); }"
)


@pytest.fixture
def port_of(step_of):
    def make(**overrides):
        quick = {"firmware.soft_start": "1 ms", "monte_carlo.runs": 0}
        exact_mpc, step = step_of(RAIL, target="stm32g474", **quick, **overrides)
        return board_port(Shipment(exact_mpc.spec, step.law, step), complementary=True)

    return make


def levels(compares, before, ticks, first, clock):
    """Compares 1 and 3 set the output, and 2 and 4 reset it. A reset near a set cancels that."""
    sets, resets = ([x for x in compares[k::2] if x < ticks] for k in (0, 1))
    assert min(sets + resets) >= first
    sets = [x for x in sets if all(abs(x - reset) >= clock for reset in resets)]
    output = np.full(ticks, before)
    for time in sorted(sets + resets):
        output[time:] = time in sets
    return output


@pytest.mark.parametrize("alignment", ["center", "edge"])
def test_every_pulse_has_its_width_and_its_place(port_of, alignment, tool, tmp_path):
    """Wherever the update falls in it, and whatever level the last period left."""
    source = port_of(**{"pwm.alignment": "edge"} if alignment == "edge" else {}).source
    source = source[source.index("#define TICKS") : source.index("static inline void write_comp")]
    ticks, first, clock = (
        int(re.search(rf"#define {name} (\d+)", source)[1])
        for name in ("TICKS", "FIRST_TICK", "CLOCK_TICKS")
    )
    (tmp_path / "pulse.c").write_text(TIMER + source + PLACE)
    tool("cc")
    subprocess.run(["cc", "-shared", "-fPIC", "pulse.c"], cwd=tmp_path, check=True)
    place, compares = ctypes.CDLL(str(tmp_path / "a.out")).place, (ctypes.c_uint32 * 4)()
    near = np.array([0, 1, clock - 1, clock, 2 * clock, first, 3 * first])
    marks = np.unique([*near, *(ticks - near), *(ticks // 2 + near), *range(0, ticks, ticks // 7)])
    for anchor in marks[marks < ticks].tolist():
        for width in marks.tolist():
            place(compares, anchor, width)
            rise = anchor - (width // 2 if alignment == "center" else 0)
            wanted = (np.arange(ticks) - first - rise) % ticks < width
            for before in False, True:
                wrong = levels(list(compares), before, ticks, first, clock) != wanted
                assert wrong[first:].sum() <= 2 * clock, (anchor, width, before)


def test_two_adcs_share_the_sensors_unless_the_board_has_one(port_of):
    assert port_of().plan.sequences == [["RAIL_CHANNEL_I_L"], ["RAIL_CHANNEL_V_OUT"]]
    assert "ADC12_COMMON->CDR" in port_of().source
    plain = port_of(**{"target.adcs": 1, "target.ccm_ram": 0})
    assert plain.plan.sequences == [["RAIL_CHANNEL_I_L", "RAIL_CHANNEL_V_OUT"]]
    assert "ADC2" not in plain.source
    assert "_ccm" not in plain.source


def test_a_channel_that_adc2_does_not_share_is_refused(port_of, tool):
    tool("cc")
    guard = re.search(r"#if defined\(RAIL_CHANNEL_V_OUT\).*?#endif\n", port_of().source, re.DOTALL)

    def compiles(*defined):
        line = ["cc", "-fsyntax-only", "-xc", "-", *(f"-DRAIL_{x}" for x in defined)]
        return not subprocess.run(line, input=guard[0].encode(), capture_output=True).returncode

    assert compiles("CHANNEL_V_OUT=2")
    assert not compiles("CHANNEL_V_OUT=3")
    assert compiles("CHANNEL_V_OUT=3", "WIRED_FOR_ADC2")


def test_the_handler_links_into_ccm_ram_with_the_readmes_lines_and_not_without(
    port_of, tool, tmp_path
):
    tool("arm-none-eabi-gcc")
    template = files("export.ports").joinpath("port.md.j2").read_text()
    lines = re.search(r"```text\n/\*.*?\*/\n(.*?)```", template, re.DOTALL)[1]
    copying = re.search(r"#if !defined\(RAIL_FAST\).*?#endif\n\n", port_of().source, re.DOTALL)[0]
    (tmp_path / "main.c").write_text(
        f"#include <stdint.h>\n#define __DSB()\n#define __ISB()\n{copying}"
        "RAIL_FAST void handler(void) {}\nvoid _start(void) { copy_handler(); }\n"
    )

    def link(sections):
        (tmp_path / "board.ld").write_text(
            "MEMORY { FLASH : ORIGIN = 0x08000000, LENGTH = 64K\n"
            "CCMRAM : ORIGIN = 0x10000000, LENGTH = 32K }\n"
            f"SECTIONS {{ .text : {{ *(.text*) }} >FLASH\n{sections} }}"
        )
        line = ["arm-none-eabi-gcc", "-nostdlib", "-Tboard.ld", "main.c", "-Wl,-Map=map"]
        return subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)

    assert "undefined reference to `rail_ccm_" in link("").stderr
    assert link(lines.replace("{{ name }}", "rail")).returncode == 0
    assert re.search(r"0x0*10000000 +handler", (tmp_path / "map").read_text())


FOUR_SWITCH = {"topology": "four_switch_buck_boost", "limits.i_l": 6}


@pytest.mark.parametrize(
    ("target", "overrides", "field", "remedy"),
    [
        ("stm32g474", {"port.channels.v_in": 3}, "port.channels.v_in", "Use i_l, v_out."),
        ("stm32g071", {"port.channels.i_l": 16}, "port.channels.i_l", "0 to 14"),
        ("stm32g474", {"port.unit": 2}, "port.unit", "Use A or B or C or D."),
        ("stm32g474", {"port.unit": "D"} | FOUR_SWITCH, "port.unit", "Use A or B or C."),
        ("stm32l476", {"port.unit": "B"}, "port.unit", "Leave it out."),
        ("stm32f334", {"port.fault_input": 6}, "port.fault_input", "1 to 5"),
        ("tms320f28027", {"port.fault_active": "high"}, "port.fault_active", "Invert"),
    ],
    ids=str,
)
def test_a_pin_that_the_chip_lacks_is_refused(target, overrides, field, remedy):
    with pytest.raises(InputError, match=f"{field}: .*{remedy}"):
        build_converter(load_spec(RAIL, {"target": target} | overrides))
