name: tms320f28027
cpu: c28x
family: f2802x
clock: 60 MHz
wait_states: 0 # the port runs from RAM
timer: epwm
timer_clock: 6667 MHz # the high-resolution edge: typically 150 ps a step
flash: 64 kB
ram: 12 kB
adc_bits: 12
adc_reference: 3.3 V
adc_conversion: 333 ns # 7 + 13 cycles at 60 MHz
adc_ranks: 16
