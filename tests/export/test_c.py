import re
import subprocess
from dataclasses import replace
from hashlib import sha256
from importlib.metadata import version

import numpy as np
import pytest

from compress.design import Design
from compress.networks.qp_layer import Weights
from export.bundle import render_files
from export.c.header import c_header
from export.c.host import HostBuild
from export.shipment import Shipment
from export.tools import STRICT_C
from export.vectors import law_vectors
from firmware.step import build_step

ON_AVR = """
#define RAIL_NO_MAIN
#include "rail_selftest.c"
#include <avr/io.h>
#include <avr/sleep.h>
int main(void)
{
    const char *text = rail_selftest() || sizeof(int) != 2 ? "wrong\\n" : "right\\n";
    UCSR0B = 1 << TXEN0;
    for (; *text; text++) { while (!(UCSR0A & 1 << UDRE0)) {} UDR0 = (uint8_t)*text; }
    sleep_mode();
}
"""
USER = """
#include "{0}.h"
#include "{0}.h"
#include "{1}.h"
int {2}(const int32_t in[]) {{ int32_t out[2]; return {0}_law(in, out) + {1}_law(in, out); }}
"""


@pytest.mark.parametrize("nodes", [0, 1, 7, 128, 256, 33_000])
def test_c_equals_the_reference_at_any_table_size(random_shipment, nodes, tool):
    tool("cc")
    shipment = random_shipment(nodes)
    header, codes = c_header(shipment), law_vectors(shipment.law, 20_000)
    out, status = HostBuild(shipment, header).law(codes)
    np.testing.assert_array_equal(out, shipment.law(codes))
    np.testing.assert_array_equal(status, shipment.law.clamps(codes))
    assert len(np.unique(out)) > 1000
    assert "int8_t" not in header


def test_two_controllers_from_two_files_and_from_cpp(random_shipment, tmp_path, tool):
    for name, nodes in (("first", 7), ("second", 200)):
        (tmp_path / f"{name}.h").write_text(c_header(random_shipment(nodes, name)))
    (tmp_path / "a.c").write_text(USER.format("first", "second", "a"))
    (tmp_path / "b.c").write_text(USER.format("second", "first", "b"))
    for line in (
        [tool("gcc"), *STRICT_C, "-Wshadow", "-O2", "-shared", "-fPIC", "-nostdlib", "a.c", "b.c"],
        [tool("g++"), *STRICT_C[1:], "-x", "c++", "-c", "a.c"],
        [tool("gcc"), *STRICT_C, "-O0", "-c", "a.c"],
    ):
        subprocess.run(line, cwd=tmp_path, check=True)
    symbols = subprocess.check_output([tool("nm"), "-S", "a.o"], cwd=tmp_path, text=True)
    rows = [line.split() for line in symbols.splitlines() if "stack_chk" not in line]
    assert all(re.match(r"(first_|second_|a$)", row[-1]) and row[-2] in "rtT" for row in rows)
    in_flash = sum(
        int(row[1], 16) for row in rows if row[-2] == "r" and row[-1].startswith("second")
    )
    assert in_flash == random_shipment(200).law.table_bytes


def test_no_undefined_behaviour_on_extreme_inputs(random_shipment, tmp_path, tool):
    shipment = random_shipment(128)
    vectors = ",".join(f"{code}LL" for code in law_vectors(shipment.law, 4000).ravel())
    (tmp_path / "main.c").write_text(
        c_header(shipment) + f"const int32_t v[] = {{{vectors}}};\n"
        "int main(void) { int32_t out[2], clamped = 0;"
        "  for (int k = 0; k < 4000; k++) clamped += random_law_law(v + 3 * k, out);"
        "  return clamped < 100; }"
    )
    flags = ["-fsanitize=undefined,bounds", "-fno-sanitize-recover=all"]
    subprocess.run([tool("gcc"), *flags, "main.c"], cwd=tmp_path, check=True)
    assert subprocess.run([tmp_path / "a.out"], check=False).returncode == 0


def test_a_description_stays_a_comment(random_shipment, tool):
    tool("cc")
    shipment = random_shipment(1)
    text = "*/\n#error out /* /*/ ??/\n\\\n é \u202e {{ 1 + 1 }} " + "x" * 70 + "\\"
    hostile = replace(shipment, spec=shipment.spec.replace(description=text))
    header = c_header(hostile)
    assert header.isascii()
    assert "{{ 1 + 1 }}" in header
    assert HostBuild(hostile, header).law(np.zeros((1, 3)))[1] == 1


@pytest.mark.parametrize(
    "preset", ["buck_stm32", "buck_stm32_tracking", "buck_delfino", "buck_piccolo"]
)
def test_the_self_test_passes_where_int_has_16_bits(exact_mpc_of, preset, tmp_path, tool):
    exact_mpc, rng = exact_mpc_of(preset, name="rail"), np.random.default_rng(0)
    width = len(exact_mpc.teacher.parameters) + 1
    network = (
        None
        if exact_mpc.law
        else Weights(rng.normal(size=(3, width)), np.eye(3), rng.normal(size=(1, 4)))
    )
    law = Design.of(exact_mpc, network).law
    for name, content in render_files(
        Shipment(exact_mpc.spec, law, build_step(exact_mpc, law)), exact_mpc
    ).items():
        (tmp_path / name).write_bytes(content)
    (tmp_path / "main.c").write_text(ON_AVR)
    assert "int8_t" not in (tmp_path / "rail.h").read_text()
    line = [tool("avr-gcc"), "-mmcu=atmega1284p", "-Os", "-Wall", "-Wconversion", "main.c"]
    subprocess.run(line, cwd=tmp_path, check=True)
    line = [tool("simavr"), "-m", "atmega1284p", "-f", "16000000", "a.out"]
    done = subprocess.run(
        line, cwd=tmp_path, capture_output=True, text=True, timeout=60, check=True
    )
    assert "right" in done.stdout + done.stderr


def test_the_header_can_be_held_against_the_spec_and_the_schematic(default_run):
    header = (default_run / "export/buck_stm32.h").read_text()
    assert sha256((default_run / "config.yaml").read_bytes()).hexdigest() in header[:600]
    assert f"neural-empc {version('neural-empc')}" in header[:600]
    code, volts = re.search(r"_OUTPUT_HALVED +(\d+) /\* ([\d.]+) V", header).groups()
    assert float(volts) == pytest.approx(int(code) * 3.3 / 4095 / 0.282, rel=1e-3)
    assert float(volts) == pytest.approx(2.5, rel=2e-3)
    assert not re.search(r"s->(mode|fault) = \d+;", header.partition("_respond(")[2])
