"""Whether the controller fits its processor, in time and in memory."""

from dataclasses import replace

from compress.firmware.step import resting_codes
from compress.program import Program
from conf.checks import Check
from conf.quantities import format_quantity
from data_gen.truth import Truth
from export.c.cortex import CortexCost, measure_cortex
from export.checks import attempt
from export.shipment import WholeShipment
from export.vectors import law_vectors, step_vectors
from plant.tracking import is_reference

_ALWAYS_MEASURED = ("cortex-m4", "cortex-m0plus")
_INTERRUPT_CYCLES = 40
"""Entering and leaving the handler, and moving values to and from the peripherals."""

FITS_THE_TIME = "Fits the time of"


def cost_on_targets(
    shipment: WholeShipment, truth: Truth, header: str
) -> tuple[dict[str, CortexCost], list[Check]]:
    """The cost on each Cortex-M core, and the checks. Only the spec's target can fail to fit."""
    spec, step = shipment.spec, shipment.step
    costs: dict[str, CortexCost] = {}
    law_codes = law_vectors(shipment.law, 1_000)
    step_codes = step_vectors(step, resting_codes(step, truth), 8, 100)

    def emulate() -> tuple[bool, str]:
        for cpu in dict.fromkeys((spec.target.cpu or _ALWAYS_MEASURED[0], *_ALWAYS_MEASURED)):
            costs[cpu] = measure_cortex(shipment, header, cpu, law_codes, step_codes)
        cores = " and ".join(costs)
        return True, f"bit for bit on {cores}, with no floating point, division or library"

    checks = [replace(attempt("Cortex-M code equals the reference", emulate), machinery=True)]
    if spec.target.cpu in costs:
        checks += _fits(costs[spec.target.cpu], shipment)
    elif spec.target.cpu:
        checks.append(Check(f"Fits {spec.target.name}", None, "estimated", checks[0].detail))
    return costs, checks


def interrupt_cycles(cost: CortexCost, step: Program) -> int:
    """An estimate for the whole handler: the step, and a median for each sensor."""
    sensors = sum(not is_reference(name) for name in step.inputs.names)
    medians = sensors * cost.calls["median"].cycles if "median" in cost.calls else 0
    return cost.calls["step"].cycles + medians + _INTERRUPT_CYCLES


def _fits(cost: CortexCost, shipment: WholeShipment) -> list[Check]:
    spec, target, checks = shipment.spec, shipment.spec.target, []
    if target.clock:
        cycles, step = interrupt_cycles(cost, shipment.step), cost.calls["step"]
        time, allowed = cycles / target.clock, spec.deadline
        detail = (
            f"the step takes {'at most' if step.bounded else 'up to'} {step.instructions:,} "
            "instructions; the handler about "
            f"{cycles:,} cycles, {format_quantity(time, 's', 3)}, "
            f"{time * spec.sample_rate:.0%} of the period"
        )
        if time > allowed:
            detail += (
                f", but is due in {format_quantity(allowed, 's')}. Lower sample_rate, raise "
                "pwm.delay, or use a faster target"
            )
        in_time = time <= allowed
        checks.append(Check(f"{FITS_THE_TIME} {target.name}", in_time, "estimated", detail))
    if target.flash or target.ram:
        needs = {"flash": (cost.flash, target.flash), "RAM": (cost.ram + cost.stack, target.ram)}
        detail = ", ".join(
            f"{used:,} of {size:,} bytes of {kind}" for kind, (used, size) in needs.items() if size
        )
        fits = all(used <= size for used, size in needs.values() if size)
        checks.append(Check(f"Fits the memory of {target.name}", fits, "executed", detail))
    return checks
