name: spartan6 # XC6SLX45
clock: 50 MHz
timer_clock: 300 MHz
adc_bits: 12
adc_reference: 3.3 V
fpga:
  family: spartan6
  luts: 27288
  flip_flops: 54576
  dsps: 58
  block_rams: 116
  power: {static: 23 mW}
