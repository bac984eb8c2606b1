# wele0612/PSP_supercapacitor: a two-phase four-switch stage that sets a current of either sign for a 6.77 F bank.
# Estimates: the filter capacitor, the bank's resistance, the limit on i_l, the nominal 10 A, and which current the sensor reads.
topology: FSBB
target: STM32G474RBT6
circuit:
  phases: 2
  v_in: ~23 V
  inductance: 3.3uH
  switch_resistance: 2.2mR
  capacitance: 200uF
  load: {capacitance: 6.7711F, voltage: 10V, resistance: 150mR}
switching_frequency: 350kHz
reference: 10A
tracking: {reference: [-13.8A, 13.8A]}
limits: {i_l: ±25A, v_out: [10V, 23.5V]}
sensing:
  adc_reference: 3.00
  sensors:
    v_out: {gain: 1/11}
    i_l: {gain: 50mV/A, offset: 1.25V}
