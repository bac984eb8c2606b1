"""`NAME_port.c`: the controller on a board's own timer and ADC, set up as the run assumed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from export.c.header import c_context
from export.ports import epwm, hrtim, tim1
from export.ports.plan import Plan, Setting, adcs_used, plan_for
from export.rendering import render
from export.shipment import WholeShipment

_SETTERS: dict[tuple[str | None, str | None], Callable[[Plan], dict[str, Any]]] = {
    **{(f, "tim1"): tim1.context for f in ("stm32g4", "stm32f3", "stm32l4", "stm32g0")},
    **{(f, "hrtim"): hrtim.context for f in ("stm32g4", "stm32f3")},
    **{(f, "epwm"): epwm.context for f in ("f2802x", "f2837x")},
}


@dataclass(frozen=True)
class BoardPort:
    """`settings` are what `NAME_start` writes to the peripherals, in order."""

    source: str
    plan: Plan
    settings: list[Setting]
    header: str = ""


def board_port(shipment: WholeShipment, *, complementary: bool) -> BoardPort | None:
    """None if the board's file names no port, or that cannot drive so many phases."""
    if (context := _context(shipment, complementary)) is None:
        return None
    source, header = (render(name, **context) for name in (context["source"], "port.h.j2"))
    return BoardPort(source, context["plan"], context["settings"], header)


def handler_source(shipment: WholeShipment) -> str:
    """The port's interrupt handler alone, on stand-ins for the registers, so that it can be timed.

    A board with no port gets one that reads its codes from memory, and writes its results there.
    """
    context = _context(shipment, complementary=True) or c_context(shipment) | {"timer": None}
    return render("timed_handler.c.j2", **context | {"adcs": _adcs(shipment)})


def _context(shipment: WholeShipment, complementary: bool) -> dict[str, Any] | None:
    spec = shipment.spec
    setter = _SETTERS.get((spec.target.family, spec.target.timer))
    plan = plan_for(shipment, complementary=complementary)
    if setter is None or plan is None or plan.phases > plan.timer.phases:
        return None
    board = {"plan": plan, "timer": spec.target.timer, "adcs": _adcs(shipment)}
    return c_context(shipment) | board | setter(plan)


def _adcs(shipment: WholeShipment) -> int:
    return adcs_used(
        shipment.spec, sum(not shipment.spec.is_reference(x) for x in shipment.step.inputs.names)
    )
