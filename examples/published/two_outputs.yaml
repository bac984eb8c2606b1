# Example 7.2 of Bemporad, Morari, Dua and Pistikopoulos (Automatica 38, 2002):
# y = 10 / (100 s + 1) [[4, -5], [-3, 4]] u, with one move over 20 steps.
topology: state_space
circuit:
  a: [[-0.01, 0], [0, -0.01]]
  b: [[0.1, 0], [0, 0.1]]
  c: [[4, -5], [-3, 4]]
sample_rate: 1 Hz
reference: {y1: 0.63, y2: 0.79}
tracking: {reference: {y1: [-1, 1], y2: [-1, 1]}}
limits: {x: 12, u: 1}
mpc:
  horizon: 20
  blocks: [20]
  output_weights: 1
  input_weight: 0
  rate_weight: 0.1
  terminal: none
  enforce: {x: none}
deploy: exact
