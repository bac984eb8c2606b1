# No C2000 compiler is run, so the step's time on this part is not checked.
name: tms320f28027
clock: 60 MHz
timer_clock: 60 MHz
adc_bits: 12
adc_reference: 3.3 V
