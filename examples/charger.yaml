# A solar charger: at its current limit until the battery reaches 14.4 V, and then at that voltage.
topology: synchronous_buck
circuit:
  v_in: [17 V, 40 V] # a range is measured, and tracked
  inductance: 53 uH
  inductor_resistance: 8 mohm
  capacitance: 1360 uF
  capacitor_esr: 10 mohm
  switch_resistance: 4.5 mohm
  # With no blocking diode (input_blocking), the battery drives a large current back into a failing
  # input, and the run warns of that.
  load: {voltage: 12.6 V, resistance: 20 mohm} # the battery when it is empty
switching_frequency: 70 kHz
reference: 14.4 V
limits: {i_l: [0, 20 A], duty: [0, 97 %]}
pwm: {dead_time: 200 ns}
sensing:
  sensors:
    i_l: {gain: 0.1 V/A, offset: 0.6 V, bandwidth: 150 kHz} # it can read a reverse current
deploy: exact
