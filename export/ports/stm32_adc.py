"""The ADC and the DMA of an STM32: one sequence on each trigger, and one interrupt at its end."""

from export.ports.plan import Plan, Setting, bits

_REQUESTS = {
    "stm32g4": Setting("DMAMUX1_Channel0->CCR", "5u", "the request of ADC1"),
    "stm32g0": Setting("DMAMUX1_Channel0->CCR", "5u", "the request of ADC1"),
    "stm32l4": Setting("DMA1_CSELR->CSELR", "DMA1_CSELR->CSELR & ~DMA_CSELR_C1S", "that of ADC1"),
}


def adc_settings(plan: Plan, trigger: int, source: str) -> list[Setting]:
    """`trigger` is the ADC's number for the timer's signal `source`."""
    family, ranks, dual = plan.spec.target.family or "", plan.ranks, len(plan.sequences) > 1
    sizes = (f"{side}SIZE_{int(dual)}" for side in "PM")
    mode = bits("DMA_CCR", "MINC", "CIRC", *sizes, "PL_1", "TCIE", "EN")
    results = "ADC12_COMMON->CDR" if dual else "ADC1->DR"
    dma = [
        *filter(None, [_REQUESTS.get(family)]),
        Setting("DMA1_Channel1->CPAR", f"(uint32_t)(uintptr_t)&{results}"),
        Setting("DMA1_Channel1->CMAR", "(uint32_t)(uintptr_t)adc_buffer"),
        Setting("DMA1_Channel1->CNDTR", f"{len(ranks)}u", "conversions in a sample"),
        Setting("DMA1_Channel1->CCR", mode, "no half-transfer interrupt"),
    ]
    register = "CFGR1" if family == "stm32g0" else "CFGR"
    own_dma = ["DMAEN", "DMACFG"] * (not dual)
    flags = bits(f"ADC_{register}", "EXTEN_0", *own_dma, "CHSELRMOD" * (family == "stm32g0"))
    configured = Setting(
        f"ADC1->{register}",
        f"({trigger}u << ADC_{register}_EXTSEL_Pos) | {flags}",
        f"12 bits, on the rise of {source}",
    )
    first = _short_sequence(ranks) if family == "stm32g0" else _sequence("ADC1", ranks)
    adcs = range(1, 2 + dual)
    overrun = [Setting(f"ADC{k}->IER", "ADC_IER_OVRIE", "an overrun stops the stage") for k in adcs]
    return [*dma, *overrun, configured, *first, *(_second_adc(plan.sequences[1]) if dual else ())]


def _second_adc(ranks: list[str]) -> list[Setting]:
    """The first ADC triggers it, and the two results of a rank are one word for the DMA."""
    kept = f"ADC12_COMMON->CCR & ~({bits('ADC_CCR', 'DUAL', 'MDMA')})"
    together = bits("ADC_CCR", "DUAL_2", "DUAL_1", "MDMA_1", "DMACFG")
    return [
        Setting("ADC2->CFGR", "0u", "12 bits"),
        *_sequence("ADC2", ranks),
        Setting("ADC12_COMMON->CCR", f"({kept}) | {together}", "regular simultaneous mode"),
    ]


def _sequence(adc: str, ranks: list[str]) -> list[Setting]:
    """Five fields of six bits in each register. The very first holds the length."""
    fields = [f"{len(ranks) - 1}u", *ranks[:16]]
    return [
        Setting(f"{adc}->SQR{k // 5 + 1}", _packed(fields[k : k + 5], 6))
        for k in range(0, len(fields), 5)
    ]


def _short_sequence(ranks: list[str]) -> list[Setting]:
    return [Setting("ADC1->CHSELR", _packed([*ranks, "15u"][:8], 4), "15 ends the sequence")]


def _packed(fields: list[str], width: int) -> str:
    return " | ".join(f"({x} << {width * k})" if k else x for k, x in enumerate(fields))
