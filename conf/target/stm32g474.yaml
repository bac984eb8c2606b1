name: stm32g474
cpu: cortex-m4
family: stm32g4
clock: 170 MHz
wait_states: 4
timer: hrtim
timer_clock: 5440 MHz # 184 ps a step
flash: 512 kB
ram: 128 kB
ccm_ram: 32 kB
adc_bits: 12
adc_reference: 3.3 V
adc_conversion: 353 ns # 2.5 + 12.5 cycles at 42.5 MHz
adc_ranks: 16
adcs: 2
