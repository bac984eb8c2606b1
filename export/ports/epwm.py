"""A C2000: ePWM1 makes the pulses, and ePWM4 keeps the sample period and triggers the ADC."""

from math import ceil, log2
from typing import Any

from conf.quantities import format_quantity
from export.ports.plan import Plan, Setting
from plant.board.processors import conversion_time

_EPWM4_SOCA = 11
_WINDOW = 75e-9
"""The least time for which an F2837x samples."""


def context(plan: Plan) -> dict[str, Any]:
    """ePWM1 loads its compare value at each end of its count. ePWM4 starts one such end before
    the load that is wanted, and only from then on may the value be written."""
    spec, sides = plan.spec, 1 + plan.centred
    top, newer = plan.timer.ticks // sides, spec.target.family == "f2837x"
    opening = spec.pwm.delay - 1 / (sides * spec.switching_frequency)
    settings = [*_pulses(plan, top), *_sample_clock(plan, top), *_adc(plan, newer=newer)]
    return {
        "source": "c2000_port.c.j2",
        "settings": settings,
        "top": top,
        "newer": newer,
        "waits": opening > conversion_time(spec.target, len(plan.sensors), spec.sensing.median),
        "adc": "AdcaRegs" if newer else "AdcRegs",
    }


def _pulses(plan: Plan, top: int) -> list[Setting]:
    centred, dead = plan.centred, min(ceil(plan.dead_time * plan.timer.clock - 1e-6), 1023)
    actions = (
        {"CAU": "AQ_SET", "CAD": "AQ_CLEAR"} if centred else {"ZRO": "AQ_SET", "CAU": "AQ_CLEAR"}
    )
    loading = "CC_CTR_ZERO_PRD" if centred else "CC_CTR_ZERO"
    fields = [
        *_counting(plan),
        ("TBPRD", top - (not centred), format_quantity(plan.frequency, "Hz", 5)),
        ("TBCTR", top * (centred and not plan.load_at), "where ePWM4 starts"),
        ("CMPCTL.bit.LOADAMODE", loading),
        *((f"AQCTLA.bit.{event}", action) for event, action in actions.items()),
        ("HRCNFG.bit.EDGMODE", "HR_BEP" if centred else "HR_FEP", "the high-resolution edges"),
        ("HRCNFG.bit.HRLOAD", "HR_CTR_ZERO_PRD" if centred else "HR_CTR_ZERO"),
        ("HRCNFG.bit.AUTOCONV", 1, "by the scale that SFO() keeps"),
        ("HRPCTL.bit.HRPE", int(centred)),
        ("TZSEL.bit.OSHT1", 1, "TZ1 is the trip"),
        ("TZCTL.bit.TZA", "TZ_FORCE_LO"),
        ("TZCTL.bit.TZB", "TZ_FORCE_LO"),
        ("ETSEL.bit.INTSEL", "ET_CTR_PRD" if plan.load_at else "ET_CTR_ZERO", "for a start"),
        ("ETPS.bit.INTPRD", "ET_1ST"),
    ]
    if plan.complementary:
        whole = ".all" * (plan.spec.target.family == "f2837x")
        fields += [
            ("DBCTL.bit.OUT_MODE", "DB_FULL_ENABLE"),
            ("DBCTL.bit.POLSEL", "DB_ACTV_HIC", "B is A's complement"),
            (f"DBRED{whole}", dead, f"{format_quantity(plan.dead_time, 's')} of dead time"),
            (f"DBFED{whole}", dead),
        ]
    return _of("EPwm1Regs", fields)


def _sample_clock(plan: Plan, top: int) -> list[Setting]:
    sides = 1 + plan.centred
    ticks = plan.cycles * plan.timer.ticks
    at = (round(plan.trigger_at * ticks) + top) % ticks
    falling = plan.centred and at > ticks // 2
    return _of(
        "EPwm4Regs",
        [
            *_counting(plan),
            ("TBPRD", ticks // sides - (not plan.centred), "one sample period"),
            ("TBCTR", 0),
            ("CMPCTL.bit.SHDWAMODE", "CC_IMMEDIATE"),
            ("CMPA.all", f"{max(ticks - at if falling else at, 1)}UL << 16", "the ADC's trigger"),
            ("ETSEL.bit.SOCASEL", "ET_CTRD_CMPA" if falling else "ET_CTRU_CMPA"),
            ("ETPS.bit.SOCAPRD", "ET_1ST"),
            ("ETSEL.bit.SOCAEN", 1),
            ("ETSEL.bit.INTSEL", "ET_CTR_ZERO"),
            ("ETPS.bit.INTPRD", "ET_1ST"),
        ],
    )


def _adc(plan: Plan, *, newer: bool) -> list[Setting]:
    window = ceil(_WINDOW * (plan.spec.target.clock or 0)) - 1 if newer else 6
    fields: list[tuple[Any, ...]] = [
        (f"ADCSOC{k}CTL.bit.{field}", value)
        for k, channel in enumerate(plan.ranks)
        for field, value in (("CHSEL", channel), ("TRIGSEL", _EPWM4_SOCA), ("ACQPS", window))
    ]
    select = "ADCINTSEL1N2" if newer else "INTSEL1N2"
    fields += [
        ("ADCCTL1.bit.INTPULSEPOS", 1, "interrupt once the last result is there"),
        (f"{select}.bit.INT1SEL", len(plan.ranks) - 1),
        (f"{select}.bit.INT1E", 1),
    ]
    return _of("AdcaRegs" if newer else "AdcRegs", fields)


def _counting(plan: Plan) -> list[tuple[Any, ...]]:
    return [
        ("TBCTL.bit.CTRMODE", "TB_COUNT_UPDOWN" if plan.centred else "TB_COUNT_UP"),
        ("TBCTL.bit.HSPCLKDIV", "TB_DIV1"),
        ("TBCTL.bit.CLKDIV", int(log2(plan.timer.prescaler))),
    ]


def _of(peripheral: str, fields: list[tuple[Any, ...]]) -> list[Setting]:
    return [Setting(f"{peripheral}.{name}", str(value), *rest) for name, value, *rest in fields]
