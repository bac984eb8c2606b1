# A board. A spec finds it by name in a `target` folder beside itself, or by its path.
cpu: cortex-m0plus # or cortex-m3, cortex-m4; leave it out to skip the timing check
clock: 125 MHz
timer_clock: 125 MHz # sets the PWM's resolution
flash: 2000 kB
ram: 264 kB
adc_bits: 12
adc_reference: 3.3 V
