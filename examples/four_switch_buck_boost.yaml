# A 12 V rail from a battery that is sometimes above it and sometimes below.
topology: four_switch_buck_boost
circuit:
  v_in: 12 V
  inductance: 22 uH
  capacitance: 470 uF
  load: 8 ohm
  inductor_resistance: 15 mohm
  capacitor_esr: 10 mohm
  switch_resistance: 8 mohm
switching_frequency: 250 kHz
reference: 12 V
limits: {i_l: 8 A}
tracking: # measured, and a parameter of the law
  v_in: [9 V, 16 V]
scenarios: # in place of the derived ones
  start_up: {start: rest}
  discharge: {v_in: {start: 16 V, to: 9 V, at: 1 ms, over: 5 ms}}
  alternator: {duration: 10 ms, v_in: {amplitude: 1.5 V, frequency: 400 Hz}}
  load_step: {load: {to: 6 ohm, at: 0.2 ms}}
