name: stm32g071
cpu: cortex-m0plus
family: stm32g0
clock: 64 MHz
wait_states: 2
timer: tim1
timer_clock: 128 MHz
flash: 128 kB
ram: 36 kB
adc_bits: 12
adc_reference: 3.3 V
adc_conversion: 500 ns # 3.5 + 12.5 cycles at 32 MHz
adc_ranks: 8
