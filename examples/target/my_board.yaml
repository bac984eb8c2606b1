# A board. A spec finds it by name in a `target` folder beside itself, or by its path.
cpu: cortex-m0plus # or cortex-m3, cortex-m4, c28x, dspic33; if left out, a 16-bit core is assumed
clock: 125 MHz
wait_states: 0 # this one runs its handler from RAM
timer_clock: 125 MHz # sets the PWM's resolution
flash: 2000 kB
ram: 264 kB
adc_bits: 12
adc_reference: 3.3 V
adc_conversion: 500 ns
