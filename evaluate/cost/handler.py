"""The time that the interrupt handler takes on a board, against the delay and the period."""

from dataclasses import dataclass

import numpy as np

from conf.causes import Cause
from conf.checks import Check
from conf.quantities import format_quantity
from conf.settled import SettledSpec
from evaluate.frontier.choice import CYCLES_PER_OPERATION
from export.c.cortex import run_handler
from export.c.header import c_header
from export.shipment import WholeShipment
from export.tools import MissingToolError
from export.vectors import step_vectors
from firmware.ir.lowering import schedule_of
from firmware.ir.program import TURN, Program
from firmware.ir.statements import longest_operations, usual_operations
from plant.board.processors import (
    code_wait_states,
    conversion_time,
    core_of,
    cycles_on,
    is_cortex,
    wait_states,
)
from plant.board.sample_rate import HandlerTime
from plant.building import repaced

FITS_THE_TIME = "Fits the time of"

_PER_OPERATION, _PER_CONVERSION, _PER_PHASE = (2.3, 1.5), 12, 60
"""A Cortex-M4's cycles, set above the most that compiled controllers have taken. An operation has
one figure before the write, and one after it."""

_TABLE_READS = 1.25
"""For each operation of a law."""

SPARE_TIME = 1.05
"""Another sample rate makes another step, which may take a little longer."""


@dataclass(frozen=True)
class HandlerCost:
    """Cycles from the interrupt's request to the compare write, and to the return.

    They are `compiled` if they come from the machine code, and else from counting operations.
    """

    cycles_to_write: int
    cycles: int
    conversion: float
    """Seconds from the ADC's trigger to the interrupt."""
    wait_states: int
    compiled: bool
    mean_cycles: int
    """In regulation, over a round of the supervisor's slices."""
    cpu_share: float
    """What that takes of the processor, at the spec's sample rate."""
    instructions: int | None = None
    code_bytes: int = 0

    def time(self, clock: float) -> HandlerTime:
        cycles = self.cycles_to_write, self.cycles, self.mean_cycles
        return HandlerTime(self.conversion, *(x / clock for x in cycles))


def handler_cost(
    shipment: WholeShipment, header: str, step_codes: np.ndarray, resting: np.ndarray | None = None
) -> HandlerCost:
    """`step_codes` are sequences [step, run, input] for the emulator.

    Without the `resting` codes, the mean is taken to be the longest.
    """
    spec, step, target = shipment.spec, shipment.step, shipment.spec.target
    sensors, burst = sum(not spec.is_reference(x) for x in step.inputs.names), spec.sensing.median
    core, waits = core_of(target), code_wait_states(target)
    try:
        calls = run_handler(shipment, header, step_codes, resting) if is_cortex(target) else None
    except MissingToolError:
        calls = None
    tables = _TABLE_READS * step.law.operations * wait_states(target)
    counted = (round(cycles_on(target, x) + tables) for x in _counted(step, sensors * burst))
    compiled = calls and (calls.to_write.cycles, calls.whole.cycles, calls.mean_cycles)
    to_write, whole, mean = compiled or counted
    entry = core.entry + wait_states(target) + waits  # the vector, and the handler's first line
    if target.step_time:  # with nothing known of its two halves, the write waits for both
        entry, whole = core.entry, int(target.step_time * (target.clock or 0))
        to_write, mean = whole + core.exit, whole
    whole, mean = (entry + x + core.exit for x in (whole, mean))
    return HandlerCost(
        entry + to_write,
        whole,
        conversion_time(target, sensors, burst),
        waits,
        compiled=bool(calls),
        mean_cycles=mean,
        cpu_share=mean * spec.sample_rate / (target.clock or np.inf),
        instructions=calls.whole.instructions if calls else None,
        code_bytes=calls.code_bytes if calls else 0,
    )


def quick_cost(shipment: WholeShipment, resting: np.ndarray) -> HandlerCost:
    """With few samples in the emulator. The longest path needs none."""
    codes = step_vectors(shipment.step, resting, 4, 30)
    return handler_cost(shipment, c_header(shipment), codes, resting)


def in_time(spec: SettledSpec, time: HandlerTime) -> bool:
    return time.answer(spec) <= spec.deadline and time.shortest_period(spec) * spec.sample_rate <= 1


def outgrows_ccm(spec: SettledSpec, cost: HandlerCost) -> bool:
    return 0 < spec.target.ccm_ram < cost.code_bytes


def time_check(spec: SettledSpec, cost: HandlerCost) -> Check:
    target, time = spec.target, cost.time(spec.target.clock or np.inf)
    write, delay = (format_quantity(x, "s", 3) for x in (time.answer(spec), spec.deadline))
    source = "from the compiled port" if cost.compiled else "a conservative count, with no compiler"
    source = "from target.step_time" if target.step_time else source
    memory = "from CCM RAM" if target.ccm_ram else f"with {cost.wait_states} wait states"
    detail = (
        f"the duty is written after {write} of the {delay} allowed; the handler takes "
        f"{cost.cpu_share:.0%} of the processor ({spec.firmware.cpu_share:.0%} allowed), and at "
        f"its longest {time.whole * spec.sample_rate:.0%} of the period ({cost.cycles:,} cycles "
        f"{memory}, {source})"
    )
    if not (fits := not outgrows_ccm(spec, cost)):
        detail += f". Its {cost.code_bytes:,} bytes do not fit there. Set target.ccm_ram=0"
    elif not (fits := in_time(spec, time)):
        rate, wait = fitting_pace(spec, time)
        detail += (
            f". Set sample_rate={format_quantity(rate, 'Hz', 6).replace(' ', '')} "
            f"pwm.delay={format_quantity(wait, 's', 6).replace(' ', '')}, or use a faster target"
        )
    return Check(f"{FITS_THE_TIME} {target.name}", fits, "estimated", detail, cause=Cause.TIME)


def fitting_pace(spec: SettledSpec, time: HandlerTime) -> tuple[float, float]:
    """The nearest sample rate and delay that leave the handler its time."""
    same_rate = time.shortest_period(spec) * spec.sample_rate <= 1
    paced = repaced(spec, time.times(SPARE_TIME), same_rate=same_rate).spec
    if paced.pwm.delay < time.answer(spec):
        paced = repaced(spec, time.times(SPARE_TIME)).spec
    return paced.sample_rate, paced.pwm.delay


def _counted(step: Program, conversions: int) -> tuple[float, float, float]:
    """A Cortex-M4's cycles to the write, in all and as a mean, from the program's operations."""
    schedule = schedule_of(step)
    first, second = (
        cycles * longest_operations(task.body)
        for cycles, task in zip(_PER_OPERATION, (schedule.respond, schedule.update), strict=True)
    )
    first += CYCLES_PER_OPERATION * step.law.operations
    first += _PER_CONVERSION * conversions + _PER_PHASE * len(step.outputs)
    usual = _PER_OPERATION[1] * usual_operations(schedule.update.body, TURN)
    return first, first + second, first + usual
