name: stm32l476
cpu: cortex-m4
family: stm32l4
clock: 80 MHz
wait_states: 4
timer: tim1
timer_clock: 80 MHz
flash: 1024 kB
ram: 128 kB
adc_bits: 12
adc_reference: 3.3 V
adc_conversion: 238 ns # 6.5 + 12.5 cycles at 80 MHz
adc_ranks: 16
