name: stm32g474
cpu: cortex-m4
clock: 170 MHz
timer_clock: 5440 MHz # the high-resolution timer: 184 ps a step
flash: 512 kB
ram: 128 kB
adc_bits: 12
adc_reference: 3.3 V
