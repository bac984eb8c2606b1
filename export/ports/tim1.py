"""TIM1 makes the pulses. TIM2, which each of its updates resets, triggers the ADC."""

from math import ceil
from typing import Any

from conf.quantities import format_quantity
from export.ports.plan import Plan, Setting, bits
from export.ports.stm32_adc import adc_settings
from export.ports.stm32_debug import freezing

_DEAD_TIME_CODES = (1, 0, 127, 0x00), (2, 64, 63, 0x80), (8, 32, 31, 0xC0), (16, 32, 31, 0xE0)
"""The ranges of BDTR's DTG: ticks for each step, the first step, how many follow, and the code."""


def context(plan: Plan) -> dict[str, Any]:
    spec, timer = plan.spec, plan.timer
    reload, uneven = timer.plain_steps, spec.pwm.counts > timer.plain_steps and plan.centred
    # In PWM mode 1 a pulse is centred on the counter's underflow, which is when it updates.
    inverted = [plan.centred and (k / plan.phases + 0.5) % 1 != plan.load_at for k in plan.bridges]
    breaking = "BK" if spec.port.fault_input == 1 else "BK2"
    dead, division = _dead_time(plan.dead_time * timer.clock * timer.prescaler)
    sides = 1 + plan.centred
    settings = [
        *freezing(spec.target.family, "TIM1", "TIM2"),
        Setting("TIM1->PSC", f"{timer.prescaler - 1}u"),
        Setting(
            "TIM1->ARR", f"{reload - (not plan.centred)}u", format_quantity(plan.frequency, "Hz", 5)
        ),
        Setting("TIM1->RCR", f"{sides * plan.cycles - 1}u", "one update in each sample period"),
        Setting(
            "TIM1->CR1",
            bits("TIM_CR1", "ARPE", "CMS_0" * plan.centred, f"CKD_{division - 1}" * bool(division)),
            "it counts up and down" if plan.centred else "it counts up",
        ),
        Setting("TIM1->CR2", "TIM_CR2_MMS_1", "TRGO is the update, and every gate idles low"),
        *(_mode(k, inverted=x, uneven=uneven) for k, x in enumerate(inverted)),
        Setting("TIM1->CCER", _outputs(plan)),
        Setting(
            "TIM1->BDTR",
            f"{dead}u | {bits('TIM_BDTR', 'OSSI', 'OSSR', f'{breaking}E')} | "
            f"({spec.name.upper()}_TRIP_ACTIVE_HIGH ? TIM_BDTR_{breaking}P : 0u)",
            "the dead time and the break input",
        ),
        Setting("TIM1->EGR", "TIM_EGR_UG", "load all of that"),
        *_trigger(plan),
        *adc_settings(plan, 2 if spec.target.family == "stm32g0" else 11, "TIM2's TRGO"),
    ]
    return {
        "source": "stm32_port.c.j2",
        "settings": settings,
        "inverted": inverted,
        "uneven": uneven,
        "reload": reload,
        "broken": "TIM_SR_BIF" if breaking == "BK" else "TIM_SR_B2IF",
    }


def _mode(bridge: int, *, inverted: bool, uneven: bool) -> Setting:
    """An asymmetric pulse takes the next channel's compare value while the counter falls."""
    register, channels = f"CCMR{bridge + 1}", range(2 * bridge + 1, 2 * bridge + 2 + uneven)
    fields = ["PE", "M_2", "M_1", *["M_0"] * inverted, *["M_3"] * uneven]
    value = bits(f"TIM_{register}", *(f"OC{k}{field}" for k in channels for field in fields))
    return Setting(f"TIM1->{register}", value, f"{'asymmetric ' * uneven}PWM mode {1 + inverted}")


def _outputs(plan: Plan) -> str:
    sides = ["E", "NE"] if plan.complementary else ["E"]
    channels = range(1, 2 * len(plan.bridges), 2)
    return bits("TIM_CCER", *(f"CC{k}{x}" for k in channels for x in sides))


def _trigger(plan: Plan) -> list[Setting]:
    """TIM2 has 32 bits, and runs at the processor's clock."""
    clock = plan.spec.target.clock or plan.timer.clock
    ticks = max(round(plan.trigger_at * plan.cycles * clock / plan.frequency), 1)
    return [
        Setting("TIM2->PSC", "0u"),
        Setting("TIM2->ARR", "0xFFFFFFFFu"),
        Setting("TIM2->CCR2", f"{ticks}u", "from TIM1's update to the ADC's trigger"),
        Setting("TIM2->CCMR1", bits("TIM_CCMR1", "OC2M_2", "OC2M_1", "OC2M_0"), "PWM mode 2"),
        Setting("TIM2->CR2", bits("TIM_CR2", "MMS_2", "MMS_0"), "TRGO is channel 2"),
        Setting("TIM2->SMCR", "TIM_SMCR_SMS_2", "reset by ITR0, which is TIM1's TRGO"),
        Setting("TIM2->EGR", "TIM_EGR_UG"),
    ]


def _dead_time(ticks: float) -> tuple[int, int]:
    """The code for at least that many of the timer's ticks, and the power of two that slows it."""
    for division in range(3):
        for step, first, more, code in _DEAD_TIME_CODES:
            if (steps := max(ceil(ticks / (step << division) - 1e-6) - first, 0)) <= more:
                return code | steps, division
    return 0xFF, 2
