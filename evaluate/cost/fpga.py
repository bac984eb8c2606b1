"""Whether the Verilog is right, and whether it fits its FPGA."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from conf.causes import Cause
from conf.checks import Check
from conf.quantities import format_quantity
from conf.sections import Fpga
from export.checks import attempt
from export.shipment import Shipment, WholeShipment
from export.tools import how_to_install
from export.verilog import toolchain
from export.verilog.sources import Latency, latency
from export.verilog.toolchain import Resources
from export.verilog.top import modulator_alone, pwm_clock

_CROSSING = 4
"""Cycles of each clock that the top module takes between the PWM's clock and the step's."""

_LIMITED = {
    "luts": "LUTs",
    "flip_flops": "flip-flops",
    "dsps": "DSP blocks",
    "block_rams": "block RAMs",
}


@dataclass
class FpgaCost:
    """`resources` are keyed `law` and `step`. They and `ice40_clock` need an FPGA as the target."""

    latency: Latency
    resources: dict[str, Resources] = field(default_factory=dict)
    ice40_clock: float | None = None


def cost_on_fpga(shipment: Shipment, files: Mapping[str, bytes]) -> tuple[FpgaCost, list[Check]]:
    name, target, cost = shipment.name, shipment.spec.target, FpgaCost(latency(shipment))

    parts = ("law", "step") if shipment.step else ("law",)

    def bench() -> tuple[bool, str]:
        toolchain.simulate(name, files)
        count = sum(files[f"{name}_{part}.hex"].count(b"\n") - 1 for part in parts)
        return True, f"bit for bit on {count:,} vectors, under back-pressure and reset"

    checks = [replace(attempt("Verilog equals the reference", bench), machinery=True)]
    if (fpga := target.fpga) is None or shipment.step is None:
        return cost, checks

    def fit() -> tuple[bool, str]:
        source = files[f"{name}.v"]
        for part, top in ("law", f"{name}_law"), ("step", f"{name}_step"):
            cost.resources[part] = toolchain.synthesise(source, top, fpga.family, fpga.delays)
        law, step = cost.resources.values()
        shares = ", ".join(
            f"{getattr(step, key):,} of {getattr(fpga, key):,} {label}"
            for key, label in _LIMITED.items()
        )
        detail = f"the step takes {shares}; the law alone {law.luts:,} LUTs; no latch"
        return fits(step, fpga), detail

    def place() -> tuple[bool, str]:
        cost.ice40_clock = toolchain.placed_clock(files[f"{name}.v"], f"{name}_law")
        clock = format_quantity(cost.ice40_clock, "Hz", 3)
        return True, f"the law runs at up to {clock} on an HX8K"

    if fpga.family == "ice40":
        checks.append(pwm_clock_check(WholeShipment(**vars(shipment)), files[f"{name}_top.v"]))
    checks.append(attempt(f"Fits the fabric of {target.name}", fit, cause=Cause.FABRIC))
    if target.clock:
        checks.append(_in_time(cost, shipment, target.clock))
    placed = attempt("Places on an iCE40", place, cause=Cause.FABRIC)
    # For another family this is a point of reference, and too large a law for it is no fault.
    if placed.passed is not False or fpga.family == "ice40":
        checks.append(placed)
    return cost, checks


def pwm_clock_check(shipment: WholeShipment, top: bytes) -> Check:
    """`top` is the text of `NAME_top.v`."""

    def place() -> tuple[bool, str]:
        source, needed = modulator_alone(shipment, top), pwm_clock(shipment.spec)
        reached = toolchain.placed_clock(source, f"{shipment.name}_top", "pwm_clk")
        rates = [format_quantity(x, "Hz", 3) for x in (needed, reached)]
        detail = "it needs {}, and reaches {} when placed without the step".format(*rates)
        remedy = f". Set target.timer_clock={int(0.9e-6 * reached)}MHz, and leave pwm.counts out"
        return needed <= reached, detail + remedy * (needed > reached)

    return attempt("The PWM's clock is reached", place, cause=Cause.FABRIC)


def fits(used: Resources, fpga: Fpga) -> bool:
    return all(getattr(used, key) <= getattr(fpga, key) for key in _LIMITED)


def _in_time(cost: FpgaCost, shipment: Shipment, clock: float) -> Check:
    spec = shipment.spec
    crossing = _CROSSING / clock + _CROSSING / (spec.target.timer_clock or clock)
    time, allowed = cost.latency.step / clock + crossing, spec.deadline
    detail = (
        f"the law takes {cost.latency.law} clocks and the step {cost.latency.step}, "
        f"{format_quantity(time, 's', 3)} of the {format_quantity(allowed, 's', 3)} allowed"
    )
    passed: bool | None = time <= allowed
    if step := cost.resources.get("step"):
        passed = passed and step.longest_path <= 1 / clock
        detail += (
            f"; the logic should run at about {format_quantity(1 / step.longest_path, 'Hz', 2)}, "
            f"against a clock of {format_quantity(clock, 'Hz')}"
        )
    elif passed:
        passed, detail = (
            None,
            f"{detail}; the clock rate needs synthesis ({how_to_install('yosys')})",
        )
    return Check(
        f"Fits the time of {spec.target.name}", passed, "estimated", detail, cause=Cause.TIME
    )
