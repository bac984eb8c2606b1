# The double integrator of Schwan, Jones and Kuhn's evanqp, regulated to the origin.
topology: state_space
circuit:
  states: {position: m, velocity: m/s}
  inputs: {u: N}
  a: [[1, 1], [0, 1]]
  b: [0, 1]
  discrete: true
sample_rate: 1 Hz
limits: {position: 10, velocity: 10, u: 1}
mpc: {horizon: 10, state_weights: 1, input_weight: 0.1, terminal: lqr_set}
