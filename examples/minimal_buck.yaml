# The least that a spec needs: the circuit, its frequency, the reference and the current limit.
# Weights, horizon, sensors and scenarios are derived, and the report lists what was chosen.
topology: synchronous_buck
circuit:
  v_in: 12 V
  inductance: 10 uH
  capacitance: 100 uF
  load: 1.65 ohm
switching_frequency: 400 kHz
reference: 3.3 V
limits: {i_l: 4 A} # one number is the peak; this current may reverse, so it means -4 A to 4 A
