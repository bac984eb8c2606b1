# A 36 V bus that feeds other converters. They draw constant power, which undamps the filter.
topology: synchronous_buck
circuit:
  v_in: 72 V
  inductance: 68 uH
  inductor_resistance: 15 mohm
  capacitance: 220 uF
  capacitor_esr: 15 mohm
  load: 400 W
switching_frequency: 100 kHz
reference: 36 V
limits: {i_l: 18 A}
scenarios:
  start_up: {start: rest}
  full_step: {load: {start: 0 W, to: 400 W, at: 0.1 ms}}
acceptance: {dip: 8 %}
deploy: exact
