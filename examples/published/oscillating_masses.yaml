# Karg and Lucia's two masses on springs, with the matrices of do-mpc's example.
# Leave out terminal_weight for the Riccati cost.
topology: state_space
circuit:
  states: {s1: m, v1: m/s, s2: m, v2: m/s}
  inputs: {u: N}
  a:
    - [0.763, 0.460, 0.115, 0.020]
    - [-0.899, 0.763, 0.420, 0.115]
    - [0.115, 0.020, 0.763, 0.460]
    - [0.420, 0.115, -0.899, 0.763]
  b: [0.014, 0.063, 0.221, 0.367]
  discrete: true
sample_rate: 2 Hz
limits: {s: 4, v: 10, u: 0.5}
mpc: {horizon: 7, state_weights: 1, input_weight: 1, terminal_weight: 1}
deploy: exact
form: min_max
tolerance: 0.05
