"""The time that the interrupt handler takes on a board, against the delay and the period."""

from dataclasses import dataclass

import numpy as np

from conf.causes import Cause
from conf.checks import Check
from conf.quantities import format_quantity
from conf.settled import SettledSpec
from evaluate.frontier.choice import CYCLES_PER_OPERATION
from export.c.cortex import measure_handler
from export.shipment import WholeShipment
from export.tools import MissingToolError
from firmware.ir.halves import Statement, halved, operands, operations
from firmware.ir.program import CallLaw, Program
from plant.board.processors import conversion_time, core_of, cycles_on, is_cortex, wait_states
from plant.board.sample_rate import HandlerTime, answers_early, paced
from plant.models.tracking import is_reference

FITS_THE_TIME = "Fits the time of"

_PER_OPERATION, _PER_CONVERSION, _PER_PHASE = 2.3, 12, 60
"""A Cortex-M4's cycles, set above the most that compiled controllers have taken."""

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

    def time(self, clock: float) -> HandlerTime:
        return HandlerTime(
            *(self.conversion + x / clock for x in (self.cycles_to_write, self.cycles))
        )


def handler_cost(shipment: WholeShipment, header: str, step_codes: np.ndarray) -> HandlerCost:
    """`step_codes` are sequences [step, run, input] for the emulator."""
    spec, step, target = shipment.spec, shipment.step, shipment.spec.target
    conversions = spec.sensing.median * sum(not is_reference(name) for name in step.inputs.names)
    core, waits = core_of(target), wait_states(target)
    try:
        measured = measure_handler(shipment, header, step_codes) if is_cortex(target) else None
    except MissingToolError:
        measured = None
    counted = (round(cycles_on(target, x)) for x in _counted(step, conversions))
    to_write, whole = (x.cycles for x in measured) if measured else counted
    entry = core.entry + 2 * waits  # the vector, and the handler's first line
    times = entry + to_write, entry + whole + core.exit
    return HandlerCost(*times, conversion_time(target, conversions), waits, bool(measured))


def in_time(spec: SettledSpec, time: HandlerTime) -> bool:
    due = time.to_write if answers_early(spec) else time.whole
    return due <= spec.deadline and time.whole <= 1 / spec.sample_rate


def time_check(spec: SettledSpec, cost: HandlerCost) -> Check:
    target, time = spec.target, cost.time(spec.target.clock or np.inf)
    written = time.to_write if answers_early(spec) else time.whole
    write, whole, delay = (format_quantity(x, "s", 3) for x in (written, time.whole, spec.deadline))
    source = "from the compiled port" if cost.compiled else "a conservative count, with no compiler"
    detail = (
        f"the duty is written after {write} of the {delay} allowed; "
        f"the handler ends after {whole}, "
        f"{time.whole * spec.sample_rate:.0%} of the period ({cost.cycles:,} cycles with "
        f"{cost.wait_states} wait states, {source}; and the conversion)"
    )
    if not (fits := in_time(spec, time)):
        rate, wait = fitting_pace(spec, time)
        detail += (
            f". Set sample_rate={format_quantity(rate, 'Hz', 6).replace(' ', '')} "
            f"pwm.delay={format_quantity(wait, 's', 6).replace(' ', '')}, or use a faster target"
        )
    return Check(f"{FITS_THE_TIME} {target.name}", fits, "estimated", detail, cause=Cause.TIME)


def fitting_pace(spec: SettledSpec, time: HandlerTime) -> tuple[float, float]:
    """The nearest sample rate and delay that leave the handler its time."""
    needed = time.times(SPARE_TIME)
    rate = spec.sample_rate if time.whole <= 1 / spec.sample_rate else None
    free = spec.model_copy(
        update={"sample_rate": rate, "pwm": spec.pwm.model_copy(update={"delay": None})}
    )
    cycles, delay = paced(free, needed)
    return spec.switching_frequency / cycles, delay


def _counted(step: Program, conversions: int) -> tuple[float, float]:
    """A Cortex-M4's cycles to the write and in all, from the operations in the program."""

    def cycles(statements: tuple[Statement, ...]) -> float:
        own = sum(1 + operations(x) for statement in statements for x in operands(statement))
        calls = sum(isinstance(statement, CallLaw) for statement in statements)
        return _PER_OPERATION * own + CYCLES_PER_OPERATION * calls * step.law.operations

    halves = halved(step)
    first = cycles(halves.first) + _PER_CONVERSION * conversions + _PER_PHASE * len(step.outputs)
    stores = sum(1 + operations(cell.update) for cell in step.memory) + operations(step.status)
    return first, first + cycles(halves.second) + _PER_OPERATION * stores
