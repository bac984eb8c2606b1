name: ice40hx8k
clock: 20 MHz
timer_clock: 60 MHz # with room under what place and route reaches
adc_bits: 12
adc_reference: 3.3 V
fpga:
  family: ice40
  luts: 7680
  flip_flops: 7680
  dsps: 0
  block_rams: 32
  delays: {lut: 1.2 ns, carry: 0.15 ns}
  power: {static: 1.4 mW}
