# The first example of Arnstrom's LinearMPC.jl, with one reference for both outputs.
topology: state_space
circuit:
  a: [[1, 0.5], [0, 1]]
  b: [0, 1]
  c: [[1, 0], [1, 1]]
  discrete: true
sample_rate: 1 Hz
pwm: {delay: 0}
reference: {y1: 0.5}
tracking: {reference: {y1: [0, 1]}}
limits: {x1: [0, 1], x2: [-1, 2], u1: 3, y2: [0, 2]}
constraints:
  - {terms: {x1: 2, x2: -1}, min: -1, max: 2}
mpc: {horizon: 10, output_weights: 1, input_weight: 0, rate_weight: 1, terminal: none}
