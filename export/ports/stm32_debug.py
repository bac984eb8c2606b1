"""What makes an STM32's timers turn the gates off while a debugger has halted the core."""

from export.ports.plan import Setting

_USUAL = ("DBGMCU->APB1FZR1", "DBGMCU_APB1FZR1"), ("DBGMCU->APB2FZ", "DBGMCU_APB2FZ")
_REGISTERS = {
    "stm32f3": (("DBGMCU->APB1FZ", "DBGMCU_APB1_FZ"), ("DBGMCU->APB2FZ", "DBGMCU_APB2_FZ")),
    "stm32g0": (("DBG->APBFZ1", "DBG_APB_FZ1"), ("DBG->APBFZ2", "DBG_APB_FZ2")),
}
"""The register and the prefix of its bits: for TIM2, and for the timers that drive gates."""


def freezing(family: str | None, *timers: str) -> list[Setting]:
    clock = Setting("RCC->APBENR1", "RCC->APBENR1 | RCC_APBENR1_DBGEN", "the debug unit's clock")
    settings = [clock] * (family == "stm32g0")
    for timer in timers:
        register, prefix = _REGISTERS.get(family or "", _USUAL)[timer != "TIM2"]
        remark = "it stops with the core" if timer == "TIM2" else "a breakpoint turns the gates off"
        settings.append(Setting(register, f"{register} | {prefix}_DBG_{timer}_STOP", remark))
    return settings
