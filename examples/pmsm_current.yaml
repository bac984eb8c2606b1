# The d-q current loop of a permanent-magnet motor, with the inverter's voltage circle.
# The motor's values are those of the default PMSM in gym-electric-motor (Paderborn University):
# 18 mohm, 0.37 mH and 1.2 mH, 66 mWb, on a bus of 300 V. docs/pmsm.md explains this file.
topology: state_space
circuit:
  states: {i_d: A, i_q: A}
  inputs: {u_d: V, u_q: V}
  disturbances: {emf: V} # the electrical speed times the magnets' flux
  a: [[-48.6486, 1945.95], [-185, -15]] # the axes are coupled as at 600 rad/s
  b: [[2702.70, 0], [0, 833.333]]
  e: [[0], [-833.333]]
sample_rate: 10 kHz
reference: {i_d: -30 A, i_q: 100 A}
tracking:
  reference: {i_d: [-100 A, 0 A], i_q: [-150 A, 150 A]}
limits: {i_d: 240 A, i_q: 240 A, u_d: 173.2 V, u_q: 173.2 V, emf: [0 V, 83 V]}
constraints:
  - {norm: [u_d, u_q], max: 173.2 V, sides: 12}
mpc: {horizon: 1, state_weights: 1, input_weight: 0.01, enforce: {i_d: none, i_q: none}}
deploy: exact
tolerance: 0.2
