"""An STM32 around an emulated core: its interrupts, ADCs and DMA. A handler runs to its end."""

from collections import defaultdict

import numpy as np

from export.c.machine import IN, Machine
from plant.board.processors import code_wait_states, conversion_time, wait_states
from tests.export.chips import stm32_map
from tests.export.chips.board import HOLD, Chip
from tests.export.chips.stm32_map import BIT
from tests.export.chips.stm32_timers import Hrtim, Tim1

ENTRY = """
#define {NAME}_FAST
#include "{name}_port.h"
#include "{name}_port.c"
void entry_init(void) {{}}
void entry_write(const int32_t pwm[]) {{ write_compares(pwm); }}
int entry_told(void)
{{
    {name}_readings now;
    {name}_telemetry({name}_port_state(), &now);
    return now.status + now.power_good;
}}
void entry_enable(int on) {{ {name}_enable({name}_port_state(), on); }}
"""
_TRIGGERS = {
    "hrtim": {"stm32g4": 21, "stm32f3": 7},
    "tim1": {"stm32g4": 11, "stm32f3": 11, "stm32l4": 11, "stm32g0": 2},
}
_PAGES = (0x4000_0000, 0x3_0000), (0x5000_0000, 0x5_0000), (0xE004_2000, 0x1000)
_ENTRY_CYCLES = 12


class Stm32(Chip):
    def __init__(self, spec, files, pins):
        super().__init__(spec, pins)
        target, self.family = spec.target, spec.target.family
        entry = ENTRY.format(name=spec.name, NAME=spec.name.upper())
        files = {"main.h": stm32_map.header(self.family), "entry.c": entry} | files
        self._core = Machine(files, target.cpu, code_wait_states(target), wait_states(target))
        self._names, self.registers = stm32_map.addresses(self.family), defaultdict(int)
        self._numbers, self._unmasked, self.pending = (
            stm32_map.interrupts(self.family),
            set(),
            set(),
        )
        self._entered, self._moved, self.overruns_next = 0.0, 0, False
        self.timer = (Hrtim if target.timer == "hrtim" else Tim1)(self)
        self._core._cpu.mem_unmap(*_PAGES[0])
        for base, size in _PAGES:
            self._core._cpu.mmio_map(base, size, self._read, base, self._write, base)

    def call(self, function, *arguments):
        self._entered = self.events.now + _ENTRY_CYCLES / self.spec.target.clock
        result = self._core.call(function.replace("NAME", self.spec.name), *arguments)
        self._catch_up()
        return result

    def write_compares(self, compares):
        self._core.write(IN, np.array(compares))
        self.call("entry_write", IN)

    def run(self, seconds):
        end = self.events.now + seconds
        while self.events.now < end:
            if due := sorted(self.pending & self._unmasked, reverse=True):
                self.pending.remove(due[0])
                self.call(f"{due[0]}_IRQHandler")
            else:
                self.events.run_until(min(self.events.next, end))

    def mask_handler(self):
        self._unmasked.discard("DMA1_Channel1")

    @property
    def status(self):
        return self._core.read(self._core.symbols[f"{self.spec.name}_status"][0], 1)[0]

    def has(self, register, *bits):
        return all(self.registers[register] & BIT[bit] for bit in bits)

    def halt(self):
        """A debugger stops the core."""
        timer = self.spec.target.timer.upper().replace("HRTIM", "HRTIM1")
        register, prefix = {
            "stm32f3": ("DBGMCU.APB2FZ", "DBGMCU_APB2_FZ"),
            "stm32g0": ("DBG.APBFZ2", "DBG_APB_FZ2"),
        }.get(self.family, ("DBGMCU.APB2FZ", "DBGMCU_APB2FZ"))
        if self.has(register, f"{prefix}_DBG_{timer}_STOP"):
            self.timer.freeze()

    def trip(self, number, level):
        self.timer.trip(number, level)

    def trigger(self):
        """The timer starts a sequence."""
        small, registers = self.family == "stm32g0", self.registers
        settings = registers["ADC1.CFGR1" if small else "ADC1.CFGR"]
        source = (settings & 0x3FF) >> stm32_map.trigger_field(self.family)
        wanted = _TRIGGERS[self.spec.target.timer][self.family]
        if self.has("ADC1.CR", "ADC_CR_ADSTART") and source == wanted and settings >> 10 & 3 == 1:
            dual = registers["ADC12_COMMON.CCR"] & BIT["ADC_CCR_DUAL"] == 6
            ranks = zip(*map(self._sequence, ["ADC1", "ADC2"][: 1 + dual]), strict=True)
            each, now = conversion_time(self.spec.target, 1), self.events.now
            for k, channels in enumerate(ranks):
                self.events.at(now + (k + HOLD) * each, self._hold, k, channels, (1 - HOLD) * each)

    def _sequence(self, adc):
        if self.family == "stm32g0":
            fields = [self.registers["ADC1.CHSELR"] >> 4 * k & 15 for k in range(8)]
            return fields[: [*fields, 15].index(15)]
        fields = [self.registers[f"{adc}.SQR{k // 5 + 1}"] >> k % 5 * 6 & 31 for k in range(17)]
        return fields[1 : fields[0] + 2]

    def _hold(self, rank, channels, rest):
        if rank == 0 and self.stage:
            self.stage.begin_sample()
        self.events.at(self.events.now + rest, self._transfer, list(map(self.read_pin, channels)))

    def _transfer(self, codes):
        registers = self.registers
        if self.overruns_next:
            self.overruns_next = False
            registers["ADC1.ISR"] |= BIT["ADC_ISR_OVR"] | BIT["ADC_ISR_EOC"]
            if self.has("ADC1.IER", "ADC_IER_OVRIE"):
                self.pending.update(name for name in self._numbers if name.startswith("ADC"))
        if self.has("ADC1.ISR", "ADC_ISR_OVR") or not self.has("DMA1_Channel1.CCR", "DMA_CCR_EN"):
            return
        assert not self.has("ADC1.ISR", "ADC_ISR_EOC"), "a result from before is still unread"
        source = "ADC12_COMMON.CDR" if len(codes) > 1 else "ADC1.DR"
        assert self._names[registers["DMA1_Channel1.CPAR"]] == source
        assert 1 << (registers["DMA1_Channel1.CCR"] >> 10 & 3) == 2 * len(codes)
        assert self.family not in ("stm32g4", "stm32g0") or registers["DMAMUX1_Channel0.CCR"] == 5
        address = registers["DMA1_Channel1.CMAR"] + 2 * len(codes) * self._moved
        self._core.write(address, np.array(codes, "<u2"))
        self._moved = (self._moved + 1) % registers["DMA1_Channel1.CNDTR"]
        if not self._moved and self.has("DMA1_Channel1.CCR", "DMA_CCR_TCIE", "DMA_CCR_CIRC"):
            self.pending.add("DMA1_Channel1")

    def _catch_up(self):
        self.events.run_until(self._entered + self._core._spent[1] / self.spec.target.clock)

    def _read(self, _cpu, offset, _size, base):
        self._catch_up()
        return self.registers[self._names[base + offset]]

    def _write(self, _cpu, offset, _size, value, base):
        self._catch_up()
        name, registers = self._names[base + offset], self.registers
        peripheral, register = name.split(".")
        if peripheral == "NVIC":
            irq = next(irq for irq, number in self._numbers.items() if number == value)
            changed = self.pending if register == "UNPEND" else self._unmasked
            (changed.add if register == "ENABLE" else changed.discard)(irq)
        elif peripheral.startswith("ADC") and register == "ISR":
            registers[name] &= ~value
        elif peripheral.startswith("ADC") and register == "CR":
            ended = bool(value & BIT["ADC_CR_ADSTP"]) * (
                BIT["ADC_CR_ADSTP"] | BIT["ADC_CR_ADSTART"]
            )
            registers[name] = 0 if value & BIT["ADC_CR_ADDIS"] else value & ~ended
            registers[f"{peripheral}.ISR"] |= BIT["ADC_ISR_ADRDY"] * (registers[name] & 1)
        elif peripheral.startswith(("TIM", "HRTIM", "MASTER")):
            self.timer.write(name, value)
        elif peripheral != "DBG" or self.has("RCC.APBENR1", "RCC_APBENR1_DBGEN"):
            registers[name] = value
            registers["ADC1.ISR"] |= BIT["ADC_ISR_CCRDY"] * (register in ("CFGR1", "CHSELR"))
            self._moved *= register != "CNDTR"
