name: tms320f28379d
cpu: c28x
family: f2837x
clock: 200 MHz
wait_states: 0 # the port runs from RAM
timer: epwm
timer_clock: 6667 MHz # the high-resolution edge: typically 150 ps a step
flash: 512 kB
ram: 100 kB
adc_bits: 12
adc_reference: 3.0 V
adc_conversion: 290 ns
adc_ranks: 16
