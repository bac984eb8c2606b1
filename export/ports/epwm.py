"""A C2000: an ePWM makes each bridge's pulses, and ePWM4 keeps the sample period for the ADC."""

from math import ceil, log2
from typing import Any

from conf.quantities import format_quantity
from export.ports.plan import Plan, Setting
from plant.board.processors import conversion_time, discarded_conversions
from plant.board.timers import EPWM_MARGIN

_EPWM4_SOCA, _RUNS_FREE, _EITHER_END, _FORCED_LOW = 11, 2, 2, 1
_WINDOW = 75e-9
"""The least time for which an F2837x samples."""

Field = tuple[Any, ...]


def context(plan: Plan) -> dict[str, Any]:
    """A module loads its compare value at each end of its count. ePWM4 starts one such end before
    the load that is wanted, and only from then on may the value be written."""
    spec, sides = plan.spec, 1 + plan.centred
    top, newer = plan.timer.ticks // sides, spec.target.family == "f2837x"
    opening = spec.pwm.delay - 1 / (sides * spec.switching_frequency)
    modules = [f"EPwm{unit}Regs" for unit in plan.units]
    fine_b = newer and plan.complementary
    pulses = [*_pulses(plan, top), *_trips(plan), *_dead_band(plan, fine_b=fine_b)]
    settings = [
        *(setting for module in modules for setting in _of(module, pulses)),
        *_of(modules[0], _first_load(plan)),
        *_sample_clock(plan, top),
        *_adc(plan, newer=newer),
    ]
    return {
        "source": "c2000_port.c.j2",
        "settings": settings,
        "modules": modules,
        "top": top,
        "margin": EPWM_MARGIN,
        "newer": newer,
        "fine_b": fine_b,
        "first_result": discarded_conversions(spec.target),
        "waits": opening > conversion_time(spec.target, len(plan.sensors), spec.sensing.median),
        "adc": "AdcaRegs" if newer else "AdcRegs",
    }


def _pulses(plan: Plan, top: int) -> list[Field]:
    """The actions at the count's ends give the right level when a forced one is released there."""
    centred, actions = plan.centred, {"ZRO": "AQ_SET", "CAU": "AQ_CLEAR"}
    if centred:
        actions = {"ZRO": "AQ_CLEAR", "CAU": "AQ_SET", "PRD": "AQ_SET", "CAD": "AQ_CLEAR"}
    return [
        *_counting(plan),
        ("TBPRD", top - (not centred), format_quantity(plan.frequency, "Hz", 5)),
        ("TBCTR", top * (centred and not plan.load_at), "where ePWM4 starts"),
        ("CMPCTL.bit.LOADAMODE", "CC_CTR_ZERO_PRD" if centred else "CC_CTR_ZERO"),
        *((f"AQCTLA.bit.{event}", action) for event, action in actions.items()),
        ("AQSFRC.bit.RLDCSF", _EITHER_END * centred, "a forced level loads with the compare value"),
        ("AQCSFRC.bit.CSFA", _FORCED_LOW, "no pulse until a compare value is written"),
        ("HRCNFG.bit.EDGMODE", "HR_BEP" if centred else "HR_FEP", "the high-resolution edges"),
        ("HRCNFG.bit.HRLOAD", "HR_CTR_ZERO_PRD" if centred else "HR_CTR_ZERO"),
        ("HRCNFG.bit.AUTOCONV", 1, "by the scale that SFO() keeps"),
        ("HRPCTL.bit.HRPE", int(centred)),
    ]


def _trips(plan: Plan) -> list[Field]:
    zone = plan.spec.port.fault_input
    return [
        (f"TZSEL.bit.OSHT{zone}", 1, f"TZ{zone} is the trip, and is active low"),
        ("TZSEL.bit.OSHT5", 1, "so is a failed clock"),
        ("TZSEL.bit.OSHT6", 1, "and so is a breakpoint"),
        ("TZCTL.bit.TZA", "TZ_FORCE_LO"),
        ("TZCTL.bit.TZB", "TZ_FORCE_LO"),
    ]


def _dead_band(plan: Plan, *, fine_b: bool) -> list[Field]:
    """Where only A has fine edges, they may take up to a clock of the dead time."""
    if not plan.complementary:
        return []
    dead = min(ceil(plan.dead_time * plan.timer.clock - 1e-6) + (not fine_b), 1023)
    whole, centred = ".all" * fine_b, plan.centred
    fields: list[Field] = [
        ("DBCTL.bit.OUT_MODE", "DB_FULL_ENABLE"),
        ("DBCTL.bit.POLSEL", "DB_ACTV_HIC", "B is A's complement"),
        (f"DBRED{whole}", dead, f"at least {format_quantity(plan.dead_time, 's')} of dead time"),
        (f"DBFED{whole}", dead),
    ]
    return fields + fine_b * [
        ("CMPCTL.bit.LOADBMODE", "CC_CTR_ZERO_PRD" if centred else "CC_CTR_ZERO"),
        ("HRCNFG.bit.EDGMODEB", "HR_BEP" if centred else "HR_REP", "B's edges move with A's"),
        ("HRCNFG.bit.HRLOADB", "HR_CTR_ZERO_PRD" if centred else "HR_CTR_ZERO"),
    ]


def _first_load(plan: Plan) -> list[Field]:
    return [
        ("ETSEL.bit.INTSEL", "ET_CTR_PRD" if plan.load_at else "ET_CTR_ZERO", "for a start"),
        ("ETPS.bit.INTPRD", "ET_1ST"),
    ]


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
    ranks = plan.ranks[:1] * discarded_conversions(plan.spec.target) + plan.ranks
    fields: list[Field] = [
        (f"ADCSOC{k}CTL.bit.{field}", value)
        for k, channel in enumerate(ranks)
        for field, value in (("CHSEL", channel), ("TRIGSEL", _EPWM4_SOCA), ("ACQPS", window))
    ]
    select = "ADCINTSEL1N2" if newer else "INTSEL1N2"
    fields += [
        ("ADCCTL1.bit.INTPULSEPOS", 1, "interrupt once the last result is there"),
        (f"{select}.bit.INT1SEL", len(ranks) - 1),
        (f"{select}.bit.INT1CONT", 1, "whether or not the last flag was cleared in time"),
        (f"{select}.bit.INT1E", 1),
    ]
    return _of("AdcaRegs" if newer else "AdcRegs", fields)


def _counting(plan: Plan) -> list[Field]:
    return [
        ("TBCTL.bit.CTRMODE", "TB_COUNT_UPDOWN" if plan.centred else "TB_COUNT_UP"),
        ("TBCTL.bit.FREE_SOFT", _RUNS_FREE),
        ("TBCTL.bit.HSPCLKDIV", "TB_DIV1"),
        ("TBCTL.bit.CLKDIV", int(log2(plan.timer.prescaler))),
    ]


def _of(peripheral: str, fields: list[Field]) -> list[Setting]:
    return [Setting(f"{peripheral}.{name}", str(value), *rest) for name, value, *rest in fields]
