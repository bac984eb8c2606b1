"""`NAME_top.v`, from ADC codes to gate signals, and the same with an enable and a current limit."""

from dataclasses import replace
from math import ceil
from typing import Any

from conf.settled import SettledSpec
from export.ports.plan import dead_time
from export.rendering import render
from export.shipment import WholeShipment
from export.verilog.engines import signed_bits
from export.verilog.sources import latency, step_module
from firmware.bench.commands import highest_limit
from firmware.ir.lowering import commanded
from plant.board.pins import legs_of
from plant.signals import Encoding

_DIRECT_TICKS = 100


def top_module(shipment: WholeShipment, *, complementary: bool) -> str:
    return render("top.v.j2", **_context(shipment, complementary))


def commanded_modules(shipment: WholeShipment, *, complementary: bool) -> str | None:
    """None for a step that has no commands."""
    inputs = [("enable", Encoding("enable", "", 1, 0, 0, 1))] * bool(shipment.step.commands)
    if most := highest_limit(shipment.step):
        inputs.append(("set_current_limit", Encoding("limit", "A", 1e-3, 0, 0, most)))
    if not inputs:
        return None
    shipment = replace(shipment, step=commanded(shipment.step, inputs))
    prefix = f"{shipment.name}_commanded"
    return render(
        "commanded.v.j2",
        **_context(shipment, complementary) | {"prefix": prefix},
        core=step_module(shipment, prefix),
        added=[f"in_{signal.name}" for _, signal in inputs],
        clocks=latency(shipment).step,
    )


def modulator_alone(shipment: WholeShipment, top: bytes) -> bytes:
    """That text of `NAME_top.v` around a stand-in for the step, which is in the other clock."""
    return render("stand_in.v.j2", **_context(shipment, complementary=True)).encode() + top


def pwm_clock(spec: SettledSpec) -> float:
    return _ticks(spec) * spec.switching_frequency


def _ticks(spec: SettledSpec) -> int:
    """In a period. Where the switch is set directly, they only time the sample."""
    ticks = spec.pwm.counts * (1 + (spec.pwm.alignment == "center"))
    if ticks == 1:
        return max(round((spec.target.clock or 0) / spec.sample_rate), _DIRECT_TICKS)
    return ticks


def _context(shipment: WholeShipment, complementary: bool) -> dict[str, Any]:
    spec, step = shipment.spec, shipment.step
    phases, ticks, rate = len(step.outputs), _ticks(spec), pwm_clock(spec)
    instant = spec.sensing.instant or 0
    return {
        "shipment": shipment,
        "spec": spec,
        "name": shipment.name,
        "prefix": shipment.name,
        "step": step,
        "centred": spec.pwm.alignment == "center",
        "complementary": complementary,
        "two_legs": legs_of(spec) > 1,
        "ticks": ticks,
        "rate": rate,
        "sample_ticks": ticks * round(spec.switching_frequency / spec.sample_rate),
        "load_tick": round(spec.pwm.delay * rate),
        "dead_ticks": ceil(dead_time(spec) * rate - 1e-6) * complementary,
        "places": [round((instant - k / phases) % 1 * ticks) % ticks for k in range(phases)],
        "in_bits": signed_bits(step.inputs.min.min(), step.inputs.max.max()),
    }
