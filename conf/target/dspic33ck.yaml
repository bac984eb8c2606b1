name: dspic33ck
cpu: dspic33
clock: 100 MHz
timer_clock: 4 GHz # 250 ps a step
flash: 256 kB
ram: 24 kB
adc_bits: 12
adc_reference: 3.3 V
adc_conversion: 290 ns
adcs: 2 # its two dedicated cores
