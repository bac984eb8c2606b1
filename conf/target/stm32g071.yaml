name: stm32g071
cpu: cortex-m0plus
clock: 64 MHz
timer_clock: 128 MHz
flash: 128 kB
ram: 36 kB
adc_bits: 12
adc_reference: 3.3 V
