# No current sensor: a Kalman filter estimates the current from the voltage. The duty may change by
# only 0.1 a sample, and is held over blocks of the horizon.
topology: buck
circuit:
  v_in: 24 V
  inductance: 220 uH
  capacitance: 47 uF
  load: 6 ohm
  inductor_resistance: 80 mohm
  capacitor_esr: 30 mohm
  diode_drop: 0.4 V
switching_frequency: 100 kHz
reference: 9 V
limits: {i_l: 3 A, v_out: 11 V}
mpc:
  slew: 0.1
  blocks: [1, 2]
  enforce: {i_l: [none, soft], v_out: [none, soft]} # lower and upper: hard, soft or none
sensing: {current_sensor: false}
deploy: exact # ship the merged exact law, and train nothing
