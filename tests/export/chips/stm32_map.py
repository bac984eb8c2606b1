"""The registers of four STM32 families that the ports use, and a C header that declares them.

The addresses and bits are those of RM0440, RM0364, RM0351 and RM0444.
"""

TYPES = {
    "Tim": "CR1 0 CR2 4 SMCR 8 SR 10 EGR 14 CCMR1 18 CCMR2 1C CCER 20 PSC 28 ARR 2C RCR 30 "
    "CCR1 34 CCR2 38 CCR3 3C CCR4 40 BDTR 44",
    "Adc": "ISR 0 IER 4 CR 8 CFGR C SQR1 30 SQR2 34 SQR3 38 SQR4 3C DR 40",
    "SmallAdc": "ISR 0 IER 4 CR 8 CFGR1 C CHSELR 28 DR 40",
    "AdcCommon": "CCR 8 CDR C",
    "Dma": "ISR 0 IFCR 4",
    "DmaChannel": "CCR 0 CNDTR 4 CPAR 8 CMAR C",
    "Mux": "CCR 0",
    "Select": "CSELR 0",
    "Master": "MCR 0 MISR 4 MICR 8 MDIER C MCNTR 10 MPER 14 MREP 18",
    "HRTIM_Timerx_TypeDef": "TIMxCR 0 CNTxR 10 PERxR 14 CMP1xR 1C CMP2xR 24 CMP3xR 28 CMP4xR 2C "
    "DTxR 38 SETx1R 3C RSTx1R 40 RSTxR 54 OUTxR 64 FLTxR 68",
    "Common": "CR2 4 ISR 8 ICR C OENR 14 ODISR 18 ADC1R 3C DLLCR 4C FLTINR1 50 FLTINR2 54",
    "Debug": "APB1FZR1 8 APB2FZ 10",
    "OldDebug": "APB1FZ 8 APB2FZ C",
    "SmallDebug": "APBFZ1 8 APBFZ2 C",
    "Rcc": "APBENR1 3C",
    "Nvic": "ENABLE 0 DISABLE 4 UNPEND 8",
}

_FLAGS = {
    "TIM_CR1": "CEN 0 CMS_0 5 ARPE 7 CKD_0 8 CKD_1 9",
    "TIM_CR2": "MMS_0 4 MMS_1 5 MMS_2 6",
    "TIM_SMCR": "SMS_2 2",
    "TIM_SR": "BIF 7 B2IF 8",
    "TIM_EGR": "UG 0",
    "TIM_CCER": "CC1E 0 CC1NE 2 CC3E 8 CC3NE 10",
    "TIM_BDTR": "OSSI 10 OSSR 11 BKE 12 BKP 13 AOE 14 MOE 15 BK2E 24 BK2P 25",
    "ADC_ISR": "ADRDY 0 EOC 2 EOS 3 OVR 4 CCRDY 13",
    "ADC_IER": "OVRIE 4",
    "ADC_CR": "ADEN 0 ADDIS 1 ADSTART 2 ADSTP 4",
    "ADC_CFGR": "DMAEN 0 DMACFG 1 EXTEN_0 10",
    "ADC_CFGR1": "DMAEN 0 DMACFG 1 EXTEN_0 10 CHSELRMOD 21",
    "ADC_CCR": "DUAL_1 1 DUAL_2 2 DMACFG 13 MDMA_1 15",
    "DMA_CCR": "EN 0 TCIE 1 CIRC 5 MINC 7 PSIZE_0 8 PSIZE_1 9 MSIZE_0 10 MSIZE_1 11 PL_1 13",
    "DMA_IFCR": "CGIF1 0",
    "HRTIM_MCR": "CONT 3 MCEN 16 TACEN 17 TBCEN 18 TCCEN 19 TDCEN 20 TECEN 21 PREEN 27 MREPU 29",
    "HRTIM_MICR": "MREP 4",
    "HRTIM_MDIER": "MREPIE 4",
    "HRTIM_TIMCR": "CONT 3 MSTU 24 PREEN 27",
    "HRTIM_SET1R": "CMP1 3 CMP2 4 CMP3 5 CMP4 6",
    "HRTIM_RST1R": "CMP1 3 CMP2 4 CMP3 5 CMP4 6",
    "HRTIM_RSTR": "UPDATE 1",
    "HRTIM_OUTR": "FAULT1_1 5 DTEN 8 FAULT2_1 21",
    "HRTIM_CR2": "MSWU 0 TASWU 1 TBSWU 2 TCSWU 3 TDSWU 4 TESWU 5",
    "HRTIM_ISR": "FLT1 0 FLT2 1 FLT3 2 FLT4 3 FLT5 4 DLLRDY 16",
    "HRTIM_ICR": "FLT1C 0 FLT2C 1 FLT3C 2 FLT4C 3 FLT5C 4",
    "HRTIM_FLTR": "FLT1EN 0 FLT2EN 1 FLT3EN 2 FLT4EN 3 FLT5EN 4",
    "HRTIM_FLTINR1": "FLT1E 0 FLT1P 1 FLT2E 8 FLT2P 9 FLT3E 16 FLT3P 17 FLT4E 24 FLT4P 25",
    "HRTIM_FLTINR2": "FLT5E 0 FLT5P 1",
    "HRTIM_ADC1R": "AD1TEC3 29",
    "HRTIM_DLLCR": "CAL 0 CALEN 1",
    "DBGMCU_APB1FZR1_DBG": "TIM2_STOP 0",
    "DBGMCU_APB2FZ_DBG": "TIM1_STOP 11 HRTIM1_STOP 26",
    "DBGMCU_APB1_FZ_DBG": "TIM2_STOP 0",
    "DBGMCU_APB2_FZ_DBG": "TIM1_STOP 0 HRTIM1_STOP 8",
    "DBG_APB_FZ1_DBG": "TIM2_STOP 0",
    "DBG_APB_FZ2_DBG": "TIM1_STOP 11",
    "RCC_APBENR1": "DBGEN 27",
}


def _pairs(text, base=10):
    words = text.split()
    return {name: int(number, base) for name, number in zip(words[::2], words[1::2], strict=True)}


BIT = {f"{x}_{name}": 1 << k for x, text in _FLAGS.items() for name, k in _pairs(text).items()}
BIT |= {"ADC_CCR_DUAL": 0x1F, "ADC_CCR_MDMA": 0xC000, "DMA_CSELR_C1S": 0xF}
BIT |= {"HRTIM_DTR_DTF_Pos": 16, "HRTIM_DTR_DTPRSC_Pos": 10, "ADC_CFGR1_EXTSEL_Pos": 6}
for _k in range(8):
    _output = f"T{'ABCD'[_k // 2]}{_k % 2 + 1}"
    BIT |= {f"HRTIM_OENR_{_output}OEN": 1 << _k, f"HRTIM_ODISR_{_output}ODIS": 1 << _k}
for _k in range(4):
    for _name, _bit in _pairs("PE 3 M_0 4 M_1 5 M_2 6 M_3 16").items():
        BIT[f"TIM_CCMR{_k // 2 + 1}_OC{_k + 1}{_name}"] = 1 << (_bit + _k % 2 * 8)

_SHARED = {
    "TIM1": ("Tim", 0x4001_2C00),
    "TIM2": ("Tim", 0x4000_0000),
    "DMA1": ("Dma", 0x4002_0000),
    "DMA1_Channel1": ("DmaChannel", 0x4002_0008),
    "NVIC": ("Nvic", 0x4002_F000),  # not the core's own, which the emulator lacks
}
_TWO_ADCS = {
    "ADC1": ("Adc", 0x5000_0000),
    "ADC2": ("Adc", 0x5000_0100),
    "ADC12_COMMON": ("AdcCommon", 0x5000_0300),
}
_MUX = {"DMAMUX1_Channel0": ("Mux", 0x4002_0800)}


def _hrtim(base):
    units = {
        f"HRTIM1_TIM{x}": ("HRTIM_Timerx_TypeDef", base + 0x80 * k)
        for k, x in enumerate("ABCDE", 1)
    }
    return units | {"MASTER": ("Master", base), "HRTIM1_COMMON": ("Common", base + 0x380)}


PERIPHERALS = {
    "stm32g4": _SHARED
    | _TWO_ADCS
    | _MUX
    | _hrtim(0x4001_6800)
    | {"DBGMCU": ("Debug", 0xE004_2000)},
    "stm32f3": _SHARED | _TWO_ADCS | _hrtim(0x4001_7400) | {"DBGMCU": ("OldDebug", 0xE004_2000)},
    "stm32l4": _SHARED
    | {
        "ADC1": ("Adc", 0x5004_0000),
        "DMA1_CSELR": ("Select", 0x4002_00A8),
        "DBGMCU": ("Debug", 0xE004_2000),
    },
    "stm32g0": _SHARED
    | _MUX
    | {
        "ADC1": ("SmallAdc", 0x4001_2400),
        "DBG": ("SmallDebug", 0x4001_5800),
        "RCC": ("Rcc", 0x4002_1000),
    },
}


def interrupts(family):
    if family == "stm32g0":
        return {"DMA1_Channel1": 9, "ADC1_COMP": 12}
    return {"DMA1_Channel1": 11, "ADC1_2": 18, "HRTIM1_Master": 67}


def trigger_field(family):
    """Where the ADC's configuration holds the number of its trigger."""
    return 5 if family == "stm32g4" else 6


def addresses(family):
    return {
        base + offset: f"{name}.{register}"
        for name, (kind, base) in PERIPHERALS[family].items()
        for register, offset in _pairs(TYPES[kind], 16).items()
    }


CORE = """
#define NVIC_REGISTERS ((volatile uint32_t *)0x4002F000u)
#define NVIC_EnableIRQ(irq) (NVIC_REGISTERS[0] = (irq))
#define NVIC_DisableIRQ(irq) (NVIC_REGISTERS[1] = (irq))
#define NVIC_ClearPendingIRQ(irq) (NVIC_REGISTERS[2] = (irq))
#define NVIC_SetPriority(irq, priority) ((void)(irq), (void)(priority))
#define __DSB() __asm__ volatile("dsb 0xF" ::: "memory")
"""


def header(family):
    lines = ["#include <stdint.h>", CORE, f"#define ADC_CFGR_EXTSEL_Pos {trigger_field(family)}"]
    for kind, text in TYPES.items():
        names = {offset: name for name, offset in _pairs(text, 16).items()}
        fields = (names.get(k, f"unused{k}") for k in range(0, max(names) + 1, 4))
        lines.append(f"typedef struct {{ volatile uint32_t {', '.join(fields)}; }} {kind};")
    lines.append("typedef struct { Master sMasterRegs; } Hrtim;\n#define HRTIM1 ((Hrtim *)MASTER)")
    lines += [f"#define {x} (({k} *){at:#x}u)" for x, (k, at) in PERIPHERALS[family].items()]
    lines += [f"#define {name} {value:#x}u" for name, value in BIT.items()]
    lines += [f"#define {name}_IRQn {number}u" for name, number in interrupts(family).items()]
    return "\n".join(lines) + "\n"
