"""Icarus Verilog, Yosys and nextpnr, run on the generated Verilog."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from conf.sections import Delays
from export.tools import Tool, ToolError

IVERILOG, VVP = Tool(("iverilog",), "iverilog"), Tool(("vvp",), "iverilog")
VERILATOR = Tool(("verilator",), "verilator")
YOSYS = Tool(("yosys",), "yosys")
NEXTPNR = Tool(("nextpnr-ice40",), "nextpnr-ice40")

_FLOWS = {
    "spartan6": "synth_xilinx -family xc6s -flatten -noiopad -noclkbuf",
    "ice40": "synth_ice40",
}
_KINDS = {
    "luts": r"LUT\d|INV|SRL.*|SB_LUT4",
    "flip_flops": r"FD.*|SB_DFF.*",
    "dsps": r"DSP48.*|SB_MAC16",
    "block_rams": r"RAMB.*|SB_RAM.*",
    "carries": r"CARRY4|SB_CARRY|MUXF\d",
}


@dataclass(frozen=True)
class Resources:
    luts: int
    flip_flops: int
    dsps: int
    block_rams: int
    longest_path: float
    """An estimate in seconds, from the netlist and the target's delays. Nothing is placed."""


def simulate(name: str, files: Mapping[str, bytes], *, fast: bool = False) -> None:
    """Run the exported bench. Raises ToolError unless it passes.

    `fast` uses Verilator in place of Icarus: slower to start, and right for millions of clocks.
    """
    with _holding(files) as folder:
        if fast:
            sources = f"{name}_tb.v", f"{name}.v"
            VERILATOR.run(["--binary", "-Wno-fatal", "-o", "bench", *sources], folder)
            _require_pass(Tool((str(folder / "obj_dir" / "bench"),), "verilator").run([], folder))
        else:
            _run_bench(name, folder)


def switching_activity(name: str, files: Mapping[str, bytes], evaluations: int) -> float:
    """How often a bit of the law's registers and wires toggles in one evaluation, on average."""
    with _holding(files) as folder:
        _run_bench(name, folder, "-DACTIVITY")
        dump = (folder / "activity.vcd").read_text()
    histories: dict[str, list[int]] = {}
    for bits, signal in re.findall(r"^b([01]+) (\S+)$", dump, re.MULTILINE):
        histories.setdefault(signal, []).append(int(bits, 2))
    toggles = width = 0
    for history in histories.values():
        values = np.array(history, np.uint32)
        # Bits that only repeat the sign are not built.
        used = int(np.abs(values.view(np.int32).astype(np.int64)).max()).bit_length() + 1
        changed = (values[1:] ^ values[:-1]) & (2 ** min(used, 32) - 1)
        toggles += int(np.bitwise_count(changed).sum())
        width += used
    return toggles / width / evaluations


def synthesise(source: bytes, top: str, family: str, delays: Delays) -> Resources:
    """Raises ToolError if Yosys infers a latch."""
    with _holding({"design.v": source}) as folder:
        cells = list(_netlist(folder, top, family)["cells"].values())
    counts = Counter(map(_kind, cells))
    used = {kind: counts[kind] for kind in ("luts", "flip_flops", "dsps", "block_rams")}
    return Resources(**used, longest_path=_longest_path(cells, delays))


def placed_clock(source: bytes, top: str, clock: str = "clk") -> float:
    """The highest rate of that `clock` in Hz, once placed and routed on an iCE40 HX8K."""
    NEXTPNR.find()
    with _holding({"design.v": source}) as folder:
        _netlist(folder, top, "ice40")
        options = ["--hx8k", "--package", "ct256", "--seed", "1", "--timing-allow-fail"]
        log = NEXTPNR.run([*options, "--json", "netlist.json"], folder)
    return 1e6 * float(re.findall(rf"Max frequency for clock +'{clock}.*?: ([\d.]+) MHz", log)[-1])


@contextmanager
def _holding(files: Mapping[str, bytes]) -> Iterator[Path]:
    with TemporaryDirectory() as name:
        for file, content in files.items():
            Path(name, file).write_bytes(content)
        yield Path(name)


def _run_bench(name: str, folder: Path, *options: str) -> None:
    IVERILOG.run(["-g2005", *options, "-o", "bench", f"{name}_tb.v", f"{name}.v"], folder)
    _require_pass(VVP.run(["-n", "bench"], folder))


def _require_pass(printed: str) -> None:
    if "PASS" not in printed.splitlines():
        raise ToolError(f"the test bench failed: {' '.join(printed.split())[:300]}")


def _netlist(folder: Path, top: str, family: str) -> dict[str, Any]:
    script = [
        "read_verilog design.v",
        f"hierarchy -top {top}",
        "proc",
        "select -assert-none t:$dlatch t:$adlatch t:$dlatchsr",
        f"{_FLOWS[family]} -top {top}",
        "write_json netlist.json",
    ]
    YOSYS.run(["-q", "-p", "; ".join(script)], folder)
    return json.loads((folder / "netlist.json").read_text())["modules"][top]


def _kind(cell: Mapping[str, Any]) -> str:
    kinds = (kind for kind, types in _KINDS.items() if re.fullmatch(types, cell["type"]))
    return next(kinds, "other")


def _longest_path(cells: list[dict[str, Any]], delays: Delays) -> float:
    """Between registers. A DSP block with a register in it ends one path and starts the next."""

    def bits(cell: Mapping[str, Any], direction: str) -> list[int]:
        ports = (port for port, way in cell["port_directions"].items() if way == direction)
        return [bit for port in ports for bit in cell["connections"][port]]

    def registered(cell: Mapping[str, Any]) -> bool:
        stages = (
            str(value)
            for key, value in cell["parameters"].items()
            if re.fullmatch(r"[ABMP][01]?REG", key)
        )
        return _kind(cell) in ("flip_flops", "block_rams") or any("1" in value for value in stages)

    drivers = {bit: index for index, cell in enumerate(cells) for bit in bits(cell, "output")}
    delay = {"luts": delays.lut, "carries": delays.carry, "dsps": delays.dsp}

    @cache
    def at_input(index: int) -> float:
        sources = {drivers[bit] for bit in bits(cells[index], "input") if bit in drivers}
        return max(map(at_output, sources), default=0.0)

    def at_output(index: int) -> float:
        own = delay.get(_kind(cells[index]), 0.0)
        return own / 2 if registered(cells[index]) else own + at_input(index)

    ends = (
        at_input(k) + delay.get(_kind(cell), 0.0) / 2
        for k, cell in enumerate(cells)
        if registered(cell)
    )
    return delays.flip_flop + max(ends, default=0.0)
