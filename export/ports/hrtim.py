"""The HRTIM: timers A to D make the pulses, the master updates them, and E triggers the ADC."""

from math import ceil, log2
from typing import Any

from conf.quantities import format_quantity
from export.ports.plan import Plan, Setting, bits
from export.ports.stm32_adc import adc_settings
from export.ports.stm32_debug import freezing
from plant.board.timers import HRTIM_LEAST, HRTIM_LONGEST, trigger_slowing

_LONGEST_DEAD_TIME, _TICKS_PER_CLOCK = 511, 32


def context(plan: Plan) -> dict[str, Any]:
    """Every counter starts its period at an update, so each phase's pulse has its own place."""
    spec, timer, units = plan.spec, plan.timer, "".join(map(str, plan.units))
    fault = f"FLTINR{1 + (spec.port.fault_input > 4)}", f"FLT{spec.port.fault_input}"
    inputs, field = f"HRTIM1_COMMON->{fault[0]}", "HRTIM_" + "_".join(fault)
    scale = int(log2(timer.prescaler))
    master = "HRTIM1->sMasterRegs"
    settings = [
        *freezing(spec.target.family, "HRTIM1"),
        Setting(
            f"{master}.MCR",
            f"{scale}u | {bits('HRTIM_MCR', 'CONT', 'PREEN', 'MREPU')}",
            f"a tick is {format_quantity(1 / timer.clock, 's', 3)}",
        ),
        Setting(f"{master}.MPER", f"{timer.ticks}u", format_quantity(plan.frequency, "Hz", 5)),
        Setting(f"{master}.MREP", f"{plan.cycles - 1}u", "one update in each sample period"),
        *(setting for unit in units for setting in _phase(plan, unit, scale)),
        *_trigger(plan),
        Setting(inputs, f"{spec.name.upper()}_TRIP_ACTIVE_HIGH ? {field}P : 0u"),
        Setting(inputs, f"{inputs} | {field}E", "the trip"),
        Setting(
            "HRTIM1_COMMON->CR2",
            bits("HRTIM_CR2", "MSWU", *(f"T{unit}SWU" for unit in f"{units}E")),
            "load all of that",
        ),
        *adc_settings(plan, 21 if spec.target.family == "stm32g4" else 7, "the HRTIM's trigger 1"),
    ]
    shares = ((k / plan.phases + plan.centred / 2 - plan.load_at) % 1 for k in plan.bridges)
    outputs = [f"T{unit}{side}" for unit in units for side in "12"[: 1 + plan.complementary]]
    return {
        "source": "stm32_port.c.j2",
        "settings": settings,
        "units": units,
        "anchors": [round(share * timer.ticks) % timer.ticks for share in shares],
        "least": _least(timer.prescaler),
        "clock_ticks": max(_TICKS_PER_CLOCK // timer.prescaler, 1),
        "never": HRTIM_LONGEST,
        "enabling": bits("HRTIM_OENR", *(f"{output}OEN" for output in outputs)),
        "disabling": bits("HRTIM_ODISR", *(f"{output}ODIS" for output in outputs)),
        "counters": bits("HRTIM_MCR", "MCEN", *(f"T{unit}CEN" for unit in f"{units}E")),
    }


def _phase(plan: Plan, unit: str, scale: int) -> list[Setting]:
    timer = f"HRTIM1_TIM{unit}"
    outputs = bits("HRTIM_OUTR", "FAULT1_1", "FAULT2_1", "DTEN" * plan.complementary)
    return [
        _counter(unit, scale),
        Setting(f"{timer}->PERxR", f"{plan.timer.ticks}u"),
        Setting(f"{timer}->SETx1R", bits("HRTIM_SET1R", "CMP1", "CMP3")),
        Setting(f"{timer}->RSTx1R", bits("HRTIM_RST1R", "CMP2", "CMP4")),
        *[_dead_time(plan, timer)] * plan.complementary,
        Setting(f"{timer}->OUTxR", outputs, "a trip turns the gates off"),
        Setting(f"{timer}->FLTxR", f"HRTIM_FLTR_FLT{plan.spec.port.fault_input}EN"),
    ]


def _trigger(plan: Plan) -> list[Setting]:
    """Timer E is slowed until a whole sample period fits its counter.

    Timers that share an update need equal prescalers. So a slowed one shares nothing, and keeps in
    step by starting with the others and having the sample's period exactly.
    """
    slowing = trigger_slowing(plan.timer, plan.cycles)
    prescaler, ticks = slowing * plan.timer.prescaler, plan.cycles * plan.timer.ticks // slowing
    scale, least = int(log2(prescaler)), _least(prescaler)
    at = min(max(round(plan.trigger_at * ticks), least), ticks - least // 3)
    counting = [
        _counter("E", scale),
        Setting("HRTIM1_TIME->PERxR", f"{HRTIM_LONGEST:#x}u"),
        Setting("HRTIM1_TIME->RSTxR", "HRTIM_RSTR_UPDATE", "it counts from each update"),
    ]
    if slowing > 1:
        counting = [
            Setting("HRTIM1_TIME->TIMxCR", f"{scale}u | HRTIM_TIMCR_CONT", "it runs on its own"),
            Setting("HRTIM1_TIME->PERxR", f"{ticks}u", "one sample period"),
        ]
    return [
        *counting,
        Setting("HRTIM1_TIME->CMP3xR", f"{at}u", "to the ADC's trigger"),
        Setting("HRTIM1_COMMON->ADC1R", "HRTIM_ADC1R_AD1TEC3"),
    ]


def _counter(unit: str, scale: int) -> Setting:
    value = f"{scale}u | {bits('HRTIM_TIMCR', 'CONT', 'PREEN', 'MSTU')}"
    return Setting(f"HRTIM1_TIM{unit}->TIMxCR", value, "updated with the master")


def _dead_time(plan: Plan, timer: str) -> Setting:
    """Its shortest step is four of the finest ticks."""
    finest = plan.dead_time * plan.timer.clock * plan.timer.prescaler / 4
    scale = next((k for k in range(8) if finest <= _LONGEST_DEAD_TIME << k), 7)
    steps = min(ceil(finest / 2**scale - 1e-6), _LONGEST_DEAD_TIME)
    value = f"{steps}u | ({steps}u << HRTIM_DTR_DTF_Pos) | ({scale}u << HRTIM_DTR_DTPRSC_Pos)"
    return Setting(f"{timer}->DTxR", value, f"{format_quantity(plan.dead_time, 's')} of dead time")


def _least(prescaler: int) -> int:
    return max(HRTIM_LEAST // prescaler, 3)
