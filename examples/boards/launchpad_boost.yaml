# alphyajitcherian/boost-converter-c2000: 12 V to 24 V, with no current sensor and a 72 Hz filter on the output's divider.
# Estimates: the inductor's resistance, the alignment; the current limit is the owner's computed peak.
topology: synchronous boost
target: F280049C
circuit:
  v_in: 12V
  inductance: 300 µH
  inductor_resistance: 0.3 Ω
  switch_resistance: 150mΩ
  capacitance: 33 µF
  load: 400mA
switching_frequency: 50KHz
reference: 24V
tracking: {load: 50-400mA}
limits: {i_l: 2.2A, duty: [0.15, 0.65]}
pwm: {counts: 2000, alignment: edge, dead_time: 500ns}
firmware: {soft_start: 1 second}
sensing:
  current_sensor: false
  sensors:
    v_out: {gain: 22kΩ/(510kΩ+22kΩ), bandwidth: 72.34Hz}
