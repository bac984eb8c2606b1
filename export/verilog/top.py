"""`NAME_top.v`: from ADC codes to gate signals."""

from math import ceil

from export.ports.plan import dead_time
from export.rendering import render
from export.shipment import WholeShipment
from export.verilog.engines import signed_bits

_DIRECT_TICKS = 100


def top_module(shipment: WholeShipment, *, complementary: bool) -> str:
    spec, step = shipment.spec, shipment.step
    centred, phases = spec.pwm.alignment == "center", len(step.outputs)
    ticks = spec.pwm.counts * (1 + centred)
    if ticks == 1:  # the switch is set directly, and the ticks only time the sample
        ticks = max(round((spec.target.clock or 0) / spec.sample_rate), _DIRECT_TICKS)
    rate, instant = ticks * spec.switching_frequency, spec.sensing.instant or 0
    return render(
        "top.v.j2",
        shipment=shipment,
        spec=spec,
        name=shipment.name,
        step=step,
        centred=centred,
        complementary=complementary,
        ticks=ticks,
        rate=rate,
        sample_ticks=ticks * round(spec.switching_frequency / spec.sample_rate),
        load_tick=round(spec.pwm.delay * rate),
        dead_ticks=ceil(dead_time(spec) * rate - 1e-6) * complementary,
        places=[round((instant - k / phases) % 1 * ticks) % ticks for k in range(phases)],
        in_bits=signed_bits(step.inputs.min.min(), step.inputs.max.max()),
    )
