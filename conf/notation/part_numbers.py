"""From a chip's part number to a shipped board, or to the lines of a new one."""

import re
from typing import Any

_STM32 = r"(?:stm32|nucleo|b)?{}(?:[cgjkmpqrvz](?P<flash>[468bcdegz]))?\w{{0,8}}"
_FAMILIES = {
    "stm32g474": _STM32.format("g4[78]4"),
    "stm32f334": _STM32.format("f334"),
    "stm32g071": _STM32.format("g0[78]1"),
    "stm32l476": _STM32.format("l4[78]6"),
    "tms320f28379d": r"(?:tms320|launchxl)?f28379[ds]?[a-z]{0,5}",
    "tms320f28027": r"(?:tms320|launchxl)?f28027f?[a-z]{0,5}",
    "dspic33ck": r"dspic33ck(?:(?P<kilobytes>32|64|128|256|512|1024)mp\d{3}\w{0,6})?",
    "spartan6": r"spartan6|xc6slx45(?!\d\d)\w{0,10}",
    "ice40hx8k": r"ice40hx8k\w{0,8}",
}
_KILOBYTES = {
    "4": 16,
    "6": 32,
    "8": 64,
    "b": 128,
    "z": 192,
    "c": 256,
    "d": 384,
    "e": 512,
    "g": 1024,
}
"""Of an STM32's flash, by the letter after that of its pins."""

_CORES = {
    "cortex-m4": r"stm32[fgl][34]|nrf52|samd51|xmc4|tm4c",
    "cortex-m3": r"stm32f[12]|stm32l1|lpc17",
    "cortex-m0plus": r"stm32[gc]0|stm32l0|rp2040|samd21|mspm0",
    "c28x": r"(tms320|launchxl)?f28",
    "dspic33": r"dspic33",
}


def board_of(part: str) -> tuple[str, dict[str, Any]] | None:
    """The shipped board of that chip's family, and the settings in which this member differs."""
    for board, pattern in _FAMILIES.items():
        if found := re.fullmatch(pattern, _plain(part)):
            stated = found.groupdict()
            flash = stated.get("kilobytes") or _KILOBYTES.get(stated.get("flash") or "")
            return board, {"flash": f"{flash} kB"} if flash else {}
    return None


def lines_for(part: str, name: str) -> str:
    """A `target` for a processor that has no board here. It is valid as it stands."""
    core = next((cpu for cpu, start in _CORES.items() if re.match(start, _plain(part))), None)
    lines = [
        f"name: {name}",
        *[f"cpu: {core}"] * bool(core),
        "clock: 100 MHz        # the processor's",
        "timer_clock: 100 MHz  # the PWM counter's",
        "adc_bits: 12",
        "adc_reference: 3.3 V",
        "adc_conversion: 500 ns",
        "# step_time: 4 us     # the longest time of NAME_step, once you have measured it",
    ]
    return "\n  ".join(["target:", *lines])


def _plain(part: str) -> str:
    return re.sub(r"[^a-z0-9]", "", part.lower())
