name: stm32f334
cpu: cortex-m4
family: stm32f3
clock: 72 MHz
wait_states: 2
timer: hrtim
timer_clock: 4608 MHz # 217 ps a step
flash: 64 kB
ram: 12 kB
ccm_ram: 4 kB
adc_bits: 12
adc_reference: 3.3 V
adc_conversion: 236 ns # 4.5 + 12.5 cycles at 72 MHz
adc_ranks: 16
adcs: 2
