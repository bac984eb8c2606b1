"""The HRTIM, and TIM1 with TIM2, as far as the ports use them. A misuse fails an assertion."""

from tests.export.chips.board import Bridge
from tests.export.chips.stm32_map import BIT


class Hrtim:
    """Counters that start together, and whose compare values the master's repetition loads."""

    def __init__(self, chip):
        self._chip, self._events, self._registers = chip, chip.events, chip.registers
        chip.bridges = {unit: Bridge(chip.events) for unit in "ABCD"}
        self._active, self._run = {}, None
        self._registers["HRTIM1_COMMON.ISR"] = BIT["HRTIM_ISR_DLLRDY"]

    def write(self, name, value):
        registers, before = self._registers, self._registers[name]
        registers[name] = value
        if name == "MASTER.MCR" and (value ^ before) & BIT["HRTIM_MCR_MCEN"]:
            self._run = object() if value & BIT["HRTIM_MCR_MCEN"] else None
            if self._run:
                self._start()
        elif name == "HRTIM1_COMMON.CR2":
            self._active = dict(registers)
        elif name == "HRTIM1_COMMON.ICR":
            registers["HRTIM1_COMMON.ISR"] &= ~value
        elif name in ("HRTIM1_COMMON.OENR", "HRTIM1_COMMON.ODISR"):
            for k, bridge in enumerate(self._chip.bridges.values()):
                if value >> 2 * k & 1:
                    assert value >> 2 * k + 1 & 1 >= bridge.complementary
                    bridge.enable(name.endswith("OENR"))

    def trip(self, number, level):
        fields = self._registers[f"HRTIM1_COMMON.FLTINR{1 + (number > 4)}"] >> (number - 1) % 4 * 8
        if fields & 1 and fields >> 1 & 1 == level:
            self._registers["HRTIM1_COMMON.ISR"] |= 1 << number - 1
            self.freeze([x for x in "ABCD" if self._get(x, "FLTxR") >> number - 1 & 1])

    def freeze(self, units="ABCD"):
        """The fault state, for outputs that have one."""
        for unit in units:
            if self._chip.has(
                f"HRTIM1_TIM{unit}.OUTxR", "HRTIM_OUTR_FAULT1_1", "HRTIM_OUTR_FAULT2_1"
            ):
                self._chip.bridges[unit].enable(False)

    def _get(self, unit, register):
        name = f"HRTIM1_TIM{unit}.{register}"
        preloaded = self._chip.has(f"HRTIM1_TIM{unit}.TIMxCR", "HRTIM_TIMCR_PREEN")
        return (self._active if preloaded else self._registers).get(name, 0)

    def _tick(self, control):
        return (1 << (control & 7)) / self._chip.spec.target.timer_clock

    def _start(self):
        control, now = self._registers["MASTER.MCR"], self._events.now
        assert self._chip.has("MASTER.MCR", "HRTIM_MCR_CONT", "HRTIM_MCR_PREEN", "HRTIM_MCR_MREPU")
        self._units = [x for x in "ABCDE" if control & BIT[f"HRTIM_MCR_T{x}CEN"]]
        for unit in self._units:
            own = self._get(unit, "TIMxCR")
            shares = own & BIT["HRTIM_TIMCR_MSTU"] or self._get(unit, "RSTxR")
            assert not shares or own & 7 == control & 7, "shared updates need equal prescalers"
            if bridge := self._chip.bridges.get(unit):
                assert self._get(unit, "PERxR") == self._registers["MASTER.MPER"]
                dead = self._get(unit, "DTxR")
                bridge.complementary = bool(self._get(unit, "OUTxR") & BIT["HRTIM_OUTR_DTEN"])
                bridge.dead = (dead & 511) * 4 * self._tick(dead >> 10)
        self._period(self._run, now, 0)
        if not self._get("E", "RSTxR"):
            self._count_freely(self._run, now, 0)

    def _period(self, run, start, number):
        if run is not self._run:
            return
        registers, now = self._registers, self._events.now
        tick, ticks = self._tick(registers["MASTER.MCR"]), registers["MASTER.MPER"]
        if number % (registers["MASTER.MREP"] + 1) == 0:
            self._active = dict(registers)
            if number and self._chip.has("MASTER.MDIER", "HRTIM_MDIER_MREPIE"):
                self._chip.pending.add("HRTIM1_Master")
            if self._get("E", "RSTxR") == BIT["HRTIM_RSTR_UPDATE"]:
                self._trigger(now)
        for unit in self._units[:-1]:
            for at, level in self._edges(unit, ticks):
                self._events.at(now + at * tick, self._chip.bridges[unit].drive, level)
        self._events.at(start + (number + 1) * ticks * tick, self._period, run, start, number + 1)

    def _count_freely(self, run, start, number):
        if run is self._run:
            self._trigger(self._events.now)
            period = self._get("E", "PERxR") * self._tick(self._get("E", "TIMxCR"))
            self._events.at(
                start + (number + 1) * period, self._count_freely, run, start, number + 1
            )

    def _trigger(self, start):
        assert self._registers["HRTIM1_COMMON.ADC1R"] == BIT["HRTIM_ADC1R_AD1TEC3"]
        assert self._get("E", "CMP3xR") < self._get("E", "PERxR") <= 0xFFDF
        wait = self._get("E", "CMP3xR") * self._tick(self._get("E", "TIMxCR"))
        self._events.at(start + wait, self._chip.trigger)

    def _edges(self, unit, ticks):
        """Within one clock of the HRTIM, a reset cancels a set. A compare needs three clocks."""
        clock = max(32 >> (self._get(unit, "TIMxCR") & 7), 1)
        compares = {k: self._get(unit, f"CMP{k}xR") for k in range(1, 5)}
        assert all(x == 0 or 3 * clock <= x <= 0xFFFF for x in compares.values())
        sets, resets = (
            [
                x
                for k, x in compares.items()
                if self._get(unit, events) >> k + 2 & 1 and 0 < x < ticks
            ]
            for events in ("SETx1R", "RSTx1R")
        )
        kept = [x for x in sets if x // clock not in [reset // clock for reset in resets]]
        return [(x, True) for x in kept] + [(x, False) for x in resets]


class Tim1:
    """TIM1 counts up, or up and down. Its update resets TIM2, whose channel 2 triggers the ADC."""

    def __init__(self, chip):
        self._chip, self._events, self._registers = chip, chip.events, chip.registers
        chip.bridges = {channel: Bridge(chip.events) for channel in (1, 3)}
        self._active, self._run, self._frozen = {}, None, False

    def write(self, name, value):
        registers, before = self._registers, self._registers[name]
        registers[name] = value & before if name == "TIM1.SR" else value
        if name == "TIM1.EGR":
            self._active = dict(registers)
        elif name == "TIM1.CR1" and (value ^ before) & BIT["TIM_CR1_CEN"]:
            self._run = object() if value & BIT["TIM_CR1_CEN"] else None
            if self._run:
                self._start()
        elif name == "TIM1.BDTR":
            self._follow_enable()

    def trip(self, number, level):
        enable, polarity = (f"TIM_BDTR_{['BK', 'BK2'][number - 1]}{x}" for x in "EP")
        if self._chip.has("TIM1.BDTR", enable) and self._chip.has("TIM1.BDTR", polarity) == level:
            self._registers["TIM1.SR"] |= BIT[["TIM_SR_BIF", "TIM_SR_B2IF"][number - 1]]
            self.write("TIM1.BDTR", self._registers["TIM1.BDTR"] & ~BIT["TIM_BDTR_MOE"])

    def freeze(self):
        self._frozen = True
        self._follow_enable()

    def _follow_enable(self):
        on = self._chip.has("TIM1.BDTR", "TIM_BDTR_MOE") and not self._frozen
        for channel, bridge in self._chip.bridges.items():
            bridge.enable(on and self._chip.has("TIM1.CCER", f"TIM_CCER_CC{channel}E"))

    def _start(self):
        registers = self._registers
        code, slower = registers["TIM1.BDTR"] & 255, 1 << (registers["TIM1.CR1"] >> 8 & 3)
        steps = [code] * 4 + [2 * (64 + code % 64)] * 2 + [x * (32 + code % 32) for x in (8, 16)]
        for channel, bridge in self._chip.bridges.items():
            bridge.complementary = self._chip.has("TIM1.CCER", f"TIM_CCER_CC{channel}NE")
            bridge.dead = steps[code >> 5] * slower / self._chip.spec.target.timer_clock
        self._slope(self._run, self._events.now, 0)

    def _slope(self, run, start, number):
        if run is not self._run:
            return
        registers, now, target = self._registers, self._events.now, self._chip.spec.target
        centred = self._chip.has("TIM1.CR1", "TIM_CR1_CMS_0")
        tick, ticks = (registers["TIM1.PSC"] + 1) / target.timer_clock, registers["TIM1.ARR"]
        ticks, falling = ticks + (not centred), centred and number % 2
        if number % (registers["TIM1.RCR"] + 1) == 0:
            self._active = dict(registers)
            if self._chip.has("TIM1.BDTR", "TIM_BDTR_AOE"):
                self.write("TIM1.BDTR", registers["TIM1.BDTR"] | BIT["TIM_BDTR_MOE"])
            chain = [registers[x] for x in ("TIM1.CR2", "TIM2.SMCR", "TIM2.CR2", "TIM2.CCMR1")]
            assert chain == [2 << 4, 4, 5 << 4, 7 << 12]
            self._events.at(now + registers["TIM2.CCR2"] / target.clock, self._chip.trigger)
        for channel, bridge in self._chip.bridges.items():
            modes = registers[f"TIM1.CCMR{channel // 2 + 1}"]
            if modes >> 5 & 3 == 3:
                inverted, asymmetric = bool(modes >> 4 & 1), modes >> 16 & 1
                compare = self._active.get(f"TIM1.CCR{channel + asymmetric * falling}", 0)
                edge = ticks - compare if falling else compare
                bridge.drive(((edge <= 0) == bool(falling)) != inverted)
                if 0 < edge < ticks:
                    self._events.at(now + edge * tick, bridge.drive, bool(falling) != inverted)
        self._events.at(start + (number + 1) * ticks * tick, self._slope, run, start, number + 1)
