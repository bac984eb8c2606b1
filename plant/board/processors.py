"""What a board's processor needs for a handler, as far as that is known without compiling it."""

from dataclasses import dataclass
from math import ceil

from conf.sections import Target


@dataclass(frozen=True)
class Core:
    """`slowness` is its cycles for one of a Cortex-M4's, in the step's 32-bit arithmetic.

    `entry` and `exit` are the cycles that an interrupt takes.
    """

    slowness: float
    entry: int
    exit: int


_SIXTEEN_BITS = Core(3.5, 30, 30)
"""A product takes three multiplications there, and every other operation two instructions."""

_CORES = {
    "cortex-m4": Core(1.0, 12, 10),
    "cortex-m3": Core(1.05, 12, 12),
    "cortex-m0plus": Core(1.7, 15, 15),
    "c28x": Core(1.8, 30, 24),  # an accumulator machine: three instructions for each product
    "dspic33": _SIXTEEN_BITS,
}

_FLASH_RATE, _CONVERSION = 25e6, 500e-9
"""Assumed of a board whose file gives no wait states, or no conversion time."""

_CYCLES_PER_WAIT_STATE = 0.25
"""For each of a Cortex-M4's cycles. The prefetch hides the first, and the step outgrows a cache."""


def core_of(target: Target) -> Core:
    """A core that is not named is taken to have 16 bits."""
    return _CORES.get(target.cpu or "", _SIXTEEN_BITS)


def is_cortex(target: Target) -> bool:
    return (target.cpu or "").startswith("cortex")


def processor_clock(target: Target) -> float | None:
    """None for an FPGA, and for a processor whose speed is not known."""
    return None if target.fpga else target.clock


def wait_states(target: Target) -> int:
    if target.wait_states is None:
        return int((target.clock or 0) // _FLASH_RATE) * is_cortex(target)
    return target.wait_states


def code_wait_states(target: Target) -> int:
    """Those of the memory that the handler runs from. Its tables stay in the flash."""
    return 0 if target.ccm_ram else wait_states(target)


def conversion_time(target: Target, sensors: int, burst: int = 1) -> float:
    """The ADCs take the sensors in turn, and each converts a `burst` of one before the next."""
    each = _CONVERSION if target.adc_conversion is None else target.adc_conversion
    return ceil(sensors / target.adcs) * burst * each


def discarded_conversions(target: Target) -> int:
    """Those that come before the sampling instant. An F2802x's first of a sequence may be wrong."""
    return int(target.family == "f2802x")


def cycles_on(target: Target, m4_cycles: float) -> float:
    """An estimate for code that takes that many on a Cortex-M4 with no wait states."""
    waiting = _CYCLES_PER_WAIT_STATE * max(code_wait_states(target) - 1, 0)
    return m4_cycles * (core_of(target).slowness + waiting)
