"""A C2000's ePWM, ADC and PIE, around the port as it is compiled for this machine.

Each field of a register is a word of its own. A function's writes all act when it returns.
"""

import ctypes
import subprocess
from collections import defaultdict

from plant.board.processors import conversion_time, discarded_conversions
from tests.export.chips.board import HOLD, Bridge, Chip

_EPWM = {
    "TBCTL": "CTRMODE FREE_SOFT HSPCLKDIV CLKDIV",
    "CMPCTL": "LOADAMODE LOADBMODE SHDWAMODE SHDWAFULL",
    "AQCTLA": "ZRO PRD CAU CAD",
    "AQSFRC": "RLDCSF",
    "AQCSFRC": "CSFA",
    "HRCNFG": "EDGMODE EDGMODEB HRLOAD HRLOADB AUTOCONV",
    "HRPCTL": "HRPE",
    "TZSEL": "OSHT1 OSHT2 OSHT3 OSHT5 OSHT6",
    "TZCTL": "TZA TZB",
    "DBCTL": "OUT_MODE POLSEL",
    "ETSEL": "INTSEL INTEN SOCASEL SOCAEN",
    "ETPS": "INTPRD SOCAPRD",
    "ETCLR": "INT",
    **dict.fromkeys(("TZFRC", "TZCLR", "TZFLG"), "OST"),
    **dict.fromkeys(("CMPA", "CMPB"), ""),
}
_ADC = {
    **{f"ADCSOC{k}CTL": "CHSEL TRIGSEL ACQPS" for k in range(16)},
    **dict.fromkeys(("ADCINTFLGCLR", "ADCINTOVF", "ADCINTOVFCLR"), "ADCINT1"),
    "ADCCTL1": "INTPULSEPOS",
}
_PIE = {"PIEIER1": "INTx1", "PIEIER3": "INTx1 INTx2 INTx3 INTx4", "PIEACK": ""}
_CONSTANTS = """TB_COUNT_UP=0, TB_COUNT_UPDOWN=2, TB_DIV1=0, CC_CTR_ZERO=0, CC_CTR_ZERO_PRD=2,
CC_IMMEDIATE=1, AQ_CLEAR=1, AQ_SET=2, HR_REP=1, HR_FEP=2, HR_BEP=3, HR_CTR_ZERO=0,
HR_CTR_ZERO_PRD=2, TZ_FORCE_LO=2, DB_FULL_ENABLE=3, DB_ACTV_HIC=2, ET_CTR_ZERO=1, ET_CTR_PRD=2,
ET_CTRU_CMPA=4, ET_CTRD_CMPA=5, ET_1ST=1, PIEACK_GROUP1=1, PIEACK_GROUP3=4, M_INT1=1, M_INT3=4"""
_VECTORS = ["ADC", *(f"EPWM{k}_INT" for k in range(1, 5))]
_UNWRITTEN, _WRONG = 0xFFFF_FFFF, 4095
_ENTRY = """
#include "{name}_port.h"
#include "{name}_port.c"
void entry_enable(int on) {{ {name}_enable({name}_port_state(), on); }}
void entry_vector(int k) {{ ((void (**)(void))&PieVectTable)[k](); }}
void entry_write(int32_t x) {{ const int32_t pwm[] = {{x}}; {scaling} write_compare(); }}
"""


def _declarations(newer):
    """The device's header, and the name of each word in it."""
    dead = {"DBRED": "" if newer else None, "DBFED": "" if newer else None}
    epwm = _EPWM | dead | {"TBPRD": None, "TBCTR": None}
    select = {"ADCINTSEL1N2" if newer else "INTSEL1N2": "INT1SEL INT1CONT INT1E"}
    peripherals = {f"EPwm{k}Regs": epwm for k in range(1, 5)} | {
        "AdcaRegs" if newer else "AdcRegs": _ADC | select,
        "CpuSysRegs" if newer else "SysCtrlRegs": {"PCLKCR0": "TBCLKSYNC"},
        "PieCtrlRegs": _PIE,
    }
    results = ", ".join(f"ADCRESULT{k}" for k in range(16))
    vectors = ", ".join(
        f"(*{x})(void)" for x in ["ADCA1_INT" if newer else "ADCINT1", *_VECTORS[1:]]
    )
    lines = [
        f"#include <stdint.h>\nenum {{ {_CONSTANTS} }};\nunsigned IER;",
        "#define EALLOW\n#define EDIS\n#define __interrupt",
        f"volatile struct {{ uint16_t {results}; }} {'AdcaResultRegs' if newer else 'AdcResult'};",
        f"struct {{ void {vectors}; }} PieVectTable;",
    ]
    words = {}
    for peripheral, registers in peripherals.items():
        members, words[peripheral] = [], []
        for name, fields in registers.items():
            bits = (
                f"struct {{ struct {{ uint32_t {', '.join(fields.split())}; }} bit; }}"
                if fields
                else ""
            )
            members.append(
                f"{bits or ('uint32_t' if fields is None else 'struct { uint32_t all; }')} {name};"
            )
            words[peripheral] += (fields and [f"{name}.{x}" for x in fields.split()]) or [name]
        lines.append(f"volatile struct {{ {' '.join(members)} }} {peripheral};")
    return "\n".join(lines) + "\n", words


class _Registers:
    def __init__(self, library, peripheral, names):
        self._words = (ctypes.c_uint32 * len(names)).in_dll(library, peripheral)
        self._index = {name: k for k, name in enumerate(names)}

    def __getitem__(self, name):
        return self._words[self._index[name]]

    def __setitem__(self, name, value):
        self._words[self._index[name]] = value

    def take(self, name, idle=0):
        value, self[name] = self[name], idle
        return value


class C2000(Chip):
    def __init__(self, spec, files, pins, folder):
        super().__init__(spec, pins)
        self._newer, source = spec.target.family == "f2837x", files[f"{spec.name}_port.c"]
        header, words = _declarations(self._newer)
        scaling = next(x for x in source.splitlines() if "width = " in x and "pwm[0]" in x)
        files = files | {
            "F28x_Project.h" if self._newer else "DSP28x_Project.h": header,
            "entry.c": _ENTRY.format(name=spec.name, scaling=scaling),
        }
        folder.mkdir()
        for name, text in files.items():
            (folder / name).write_text(text)
        strict = [
            "-std=c99",
            "-Wall",
            "-Wextra",
            "-Werror",
            "-Wno-array-bounds",
            "-shared",
            "-fPIC",
        ]
        subprocess.run(["cc", *strict, "entry.c", "-o", "port.so"], cwd=folder, check=True)
        self._library = library = ctypes.CDLL(str(folder / "port.so"))
        *modules, self._adc, self._clocks, self._pie = (
            _Registers(library, *each) for each in words.items()
        )
        self._select = "ADCINTSEL1N2" if self._newer else "INTSEL1N2"
        results = "AdcaResultRegs" if self._newer else "AdcResult"
        self._results = (ctypes.c_uint16 * 16).in_dll(library, results)
        self.modules = {k: _Module(self, k, x) for k, x in enumerate(modules, 1)}
        self.bridges = {k: self.modules[k].bridge for k in (1, 2, 3)}
        self.pending, self._flag, self._sequences = set(), False, 0

    def call(self, function, *arguments):
        self._clocks["PCLKCR0.TBCLKSYNC"] = 2
        result = self._library[function.replace("NAME", self.spec.name)](*arguments)
        self._flag &= not self._adc.take("ADCINTFLGCLR.ADCINT1")
        self._adc["ADCINTOVF.ADCINT1"] *= not self._adc.take("ADCINTOVFCLR.ADCINT1")
        for module in self.modules.values():
            module.take_writes(start=self._clocks["PCLKCR0.TBCLKSYNC"] == 1)
        return result

    def write_compares(self, compares):
        self.call("entry_write", int(compares[0]))

    def run(self, seconds):
        end, spec = self.events.now + seconds, self.spec
        while self.events.now < end:
            if due := [k for k in sorted(self.pending) if self._is_unmasked(k)]:
                self.pending.remove(due[0])
                room = spec.pwm.delay - conversion_time(spec.target, len(self.pins))
                self.events.run_until(self.events.now + (0.8 * room if due[0] == 0 else 50e-9))
                self.call("entry_vector", due[0])
            else:
                self.events.run_until(min(self.events.next, end))

    def mask_handler(self):
        self._pie["PIEIER1.INTx1"] = 0

    def hold_off(self, samples):
        """Something else keeps the processor."""
        self.events.run_until(self.events.now + samples / self.spec.sample_rate)

    @property
    def status(self):
        return ctypes.c_int.in_dll(self._library, f"{self.spec.name}_status").value

    def halt(self):
        self.trip(6, 0)

    def trip(self, number, level):
        for module in self.modules.values():
            if module.registers[f"TZSEL.OSHT{number}"] and not level:
                module.set_trip(1)

    def trigger(self):
        each, last = conversion_time(self.spec.target, 1), self._adc[f"{self._select}.INT1SEL"]
        for k in range(last + 1):
            assert self._adc[f"ADCSOC{k}CTL.TRIGSEL"] == 11
            self.events.at(self.events.now + (k + HOLD) * each, self._hold, k)
        self.events.at(self.events.now + (last + 1) * each, self._interrupt)

    def _hold(self, rank):
        first = discarded_conversions(self.spec.target)
        self._sequences += rank == 0
        if rank == first and self.stage and self._sequences > 1:  # the port passes over the first
            self.stage.begin_sample()
        code = self.read_pin(self._adc[f"ADCSOC{rank}CTL.CHSEL"])
        self._results[rank] = _WRONG if rank == 0 and not self._newer else code

    def _interrupt(self):
        self._adc["ADCINTOVF.ADCINT1"] |= self._flag
        assert self._adc[f"{self._select}.INT1CONT"], "a badly timed clear would end the interrupts"
        self.pending.add(0)
        self._flag = True

    def _is_unmasked(self, vector):
        return self._pie[f"PIEIER3.INTx{vector}" if vector else "PIEIER1.INTx1"]


class _Module:
    """One ePWM. Its interrupt's counter counts while the interrupt is disabled."""

    def __init__(self, chip, number, registers):
        self._chip, self._events, self._number = chip, chip.events, number
        self.registers, self.bridge = registers, Bridge(chip.events)
        self._shadow, self._active = defaultdict(int), defaultdict(int)
        self._run, self._counted, self._flag = None, False, False
        registers["CMPA"] = registers["CMPB"] = _UNWRITTEN
        self.dead_times = set()
        """Those that the fine edges have left, in seconds."""

    def take_writes(self, *, start):
        registers = self.registers
        for name in "CMPA", "CMPB":
            if (value := registers.take(name, _UNWRITTEN)) != _UNWRITTEN:
                self._shadow[name], registers["CMPCTL.SHDWAFULL"] = value, 1
        self._shadow["CSFA"] = registers["AQCSFRC.CSFA"]
        if registers.take("TZCLR.OST"):
            assert not registers["CMPCTL.SHDWAFULL"], "the gates are released before the load"
            self.set_trip(0)
        if registers.take("TZFRC.OST"):
            self.set_trip(1)
        self._flag &= not registers.take("ETCLR.INT")
        self._raise()
        if start and registers["TBPRD"]:
            clock = self._chip.spec.target.clock
            self._tick = (1 << registers["TBCTL.CLKDIV"]) / (clock if clock <= 100e6 else clock / 2)
            self.bridge.complementary = registers["DBCTL.OUT_MODE"] == 3
            self.bridge.dead, self._run = registers["DBRED"] * self._tick, object()
            self._slope(self._run, self._events.now, 0)

    def set_trip(self, tripped):
        self.registers["TZFLG.OST"] = tripped
        low = self.registers["TZCTL.TZA"] == self.registers["TZCTL.TZB"] == 2
        self.bridge.enable(bool(self.registers["TBPRD"]) and not (tripped and low))

    def _raise(self):
        if self._counted and self.registers["ETSEL.INTEN"] and not self._flag:
            self._counted, self._flag = False, True
            self._chip.pending.add(self._number)

    def _slope(self, run, start, number):
        if run is not self._run:
            return
        registers, now = self.registers, self._events.now
        centred = registers["TBCTL.CTRMODE"] == 2
        ticks = registers["TBPRD"] + (not centred)
        falling = centred and (number + bool(registers["TBCTR"])) % 2
        for name, mode in (
            ("CMPA", "CMPCTL.LOADAMODE"),
            ("CMPB", "CMPCTL.LOADBMODE"),
            ("CSFA", "AQSFRC.RLDCSF"),
        ):
            if registers[mode] == 2 or not falling:
                self._active[name] = self._shadow[name]
        registers["CMPCTL.SHDWAFULL"] *= registers["CMPCTL.LOADAMODE"] != 2 and falling
        if registers["ETSEL.INTSEL"] == 1 + falling:
            self._counted = True
            self._raise()
        compare = self._active["CMPA"] / 65536
        edge = now + (ticks - compare if falling else compare) * self._tick
        if self._number == 4:
            if registers["ETSEL.SOCAEN"] and registers["ETSEL.SOCASEL"] == 4 + falling:
                self._events.at(edge, self._chip.trigger)
        else:
            self._qualify(falling, edge, ticks)
        self._events.at(
            start + (number + 1) * ticks * self._tick, self._slope, run, start, number + 1
        )

    def _qualify(self, falling, edge, ticks):
        registers, compare, bridge = self.registers, self._active["CMPA"], self.bridge
        if self._active["CSFA"]:
            bridge.drive(self._active["CSFA"] == 2)
            return
        if bridge.enabled:
            assert 3 <= compare >> 16 <= ticks - 3, "an edge is within three clocks of an end"
            assert compare & 0xFF00, "CMPAHR is 0"
            fine_b = registers["HRCNFG.EDGMODEB"] and self._active["CMPB"] == compare
            self.dead_times.add(
                bridge.dead - (not fine_b) * (compare & 0xFFFF) / 65536 * self._tick
            )
        if action := registers["AQCTLA.PRD" if falling else "AQCTLA.ZRO"]:
            bridge.drive(action == 2)
        if action := registers["AQCTLA.CAD" if falling else "AQCTLA.CAU"]:
            self._events.at(edge, bridge.drive, action == 2)
