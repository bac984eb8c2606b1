name: stm32l476
cpu: cortex-m4
clock: 80 MHz
timer_clock: 80 MHz
flash: 1024 kB
ram: 128 kB
adc_bits: 12
adc_reference: 3.3 V
