# Two interleaved phases. `i_l` and `duty` stand for every phase; `i_l2` would name one.
topology: multiphase_buck
circuit:
  phases: 2
  v_in: 48 V
  inductance: 22 uH # of each phase
  capacitance: 330 uF
  load: 0.8 ohm
  inductor_resistance: 8 mohm
  capacitor_esr: 3 mohm
  switch_resistance: 5 mohm
switching_frequency: 150 kHz
reference: 12 V
limits: {i_l: 14 A}
monte_carlo:
  runs: 16
  tolerances: {inductance: 15 %, capacitance: 30 %, capacitor_esr: 50 %}
