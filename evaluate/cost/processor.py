"""Whether the controller fits its processor: in time, in memory, and on its timer and ADC."""

from dataclasses import dataclass, replace

from conf.causes import Cause
from conf.checks import Check
from data_gen.exact_mpc import ExactMpc
from evaluate.cost.handler import HandlerCost, handler_cost, time_check
from export.c.cortex import CortexCost, measure_cortex
from export.checks import attempt
from export.shipment import WholeShipment
from export.tools import ToolError
from export.vectors import law_vectors, step_vectors
from firmware.ir.program import Program
from firmware.step import resting_codes
from plant.board.processors import is_cortex, processor_clock
from plant.converter import undeliverable
from plant.models.tracking import is_reference

_ALWAYS_MEASURED = ("cortex-m4", "cortex-m0plus")
_INTERRUPT_CYCLES = 40
_FITS_THE_TIMER = "Fits the timer and ADC of"


@dataclass(frozen=True)
class ProcessorCost:
    """`cores` has each Cortex-M that was measured. `handler` needs a processor with a clock."""

    cores: dict[str, CortexCost]
    handler: HandlerCost | None
    checks: list[Check]


def cost_on_processor(shipment: WholeShipment, exact_mpc: ExactMpc, header: str) -> ProcessorCost:
    """Only the spec's target can fail to fit."""
    spec, step, target = shipment.spec, shipment.step, shipment.spec.target
    cores: dict[str, CortexCost] = {}
    law_codes = law_vectors(shipment.law, 1_000)
    step_codes = step_vectors(step, resting := resting_codes(step, exact_mpc), 8, 100)

    def emulate() -> tuple[bool, str]:
        for cpu in dict.fromkeys([*[target.cpu or ""] * is_cortex(target), *_ALWAYS_MEASURED]):
            cores[cpu] = measure_cortex(shipment, header, cpu, law_codes, step_codes)
        names = " and ".join(cores)
        return True, f"bit for bit on {names}, with no floating point, division or library"

    checks = [replace(attempt("Cortex-M code equals the reference", emulate), machinery=True)]
    handler = None
    if processor_clock(target):
        try:
            handler = handler_cost(shipment, header, step_codes, resting)
            checks.append(time_check(spec, handler))
        except ToolError as error:
            checks.append(Check("The port's handler runs", False, "executed", str(error)))
    if target.flash or target.ram:
        checks += _fits_memory(cores.get(target.cpu or ""), shipment, checks[0].detail)
    if target.timer_clock or target.adc_ranks:
        found = undeliverable(exact_mpc.converter)
        detail = "; ".join(found) or "its counts, delay, duty limits and conversions can be had"
        checks.append(
            Check(
                f"{_FITS_THE_TIMER} {target.name}", not found, "computed", detail, cause=Cause.TIMER
            )
        )
    return ProcessorCost(cores, handler, checks)


def cost_on_targets(
    shipment: WholeShipment, exact_mpc: ExactMpc, header: str
) -> tuple[dict[str, CortexCost], list[Check]]:
    """The cost on each Cortex-M core, and the checks of the code, its time and its memory."""
    cost = cost_on_processor(shipment, exact_mpc, header)
    return cost.cores, [x for x in cost.checks if not x.name.startswith(_FITS_THE_TIMER)]


def interrupt_cycles(cost: CortexCost, step: Program) -> int:
    """A rough figure for a handler on any board: no wait states, and no port."""
    sensors = sum(not is_reference(name) for name in step.inputs.names)
    medians = sensors * cost.calls["median"].cycles if "median" in cost.calls else 0
    return cost.calls["step"].cycles + medians + _INTERRUPT_CYCLES


def _fits_memory(cost: CortexCost | None, shipment: WholeShipment, why_not: str) -> list[Check]:
    """With no compiler for the core, only tables that are too large can be told."""
    target = shipment.spec.target
    name = f"Fits the memory of {target.name}"
    if cost is None:
        if (tables := shipment.law.table_bytes) > (target.flash or tables):
            return [
                Check(
                    name,
                    False,
                    "computed",
                    f"the tables alone take {tables:,} bytes",
                    cause=Cause.MEMORY,
                )
            ]
        return [Check(name, None, "executed", why_not)] * is_cortex(target)
    needs = {"flash": (cost.flash, target.flash), "RAM": (cost.ram + cost.stack, target.ram)}
    detail = ", ".join(
        f"{used:,} of {size:,} bytes of {kind}" for kind, (used, size) in needs.items() if size
    )
    return [
        Check(
            name,
            all(used <= size for used, size in needs.values() if size),
            "executed",
            detail,
            cause=Cause.MEMORY,
        )
    ]
