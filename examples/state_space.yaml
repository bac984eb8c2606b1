# Any linear plant, as matrices. Here two sources feed one DC bus through their own inductors.
topology: state_space
circuit:
  states: {i_battery: A, i_supercap: A, v_bus: V} # the last is regulated, unless `output` says
  inputs: {v_battery: V, v_supercap: V}
  a: # continuous time; add `discrete: true` for a model at the sample rate
    - [-200, 0, -2000]
    - [0, -500, -10000]
    - [1000, 1000, -100]
  b:
    - [2000, 0]
    - [0, 10000]
    - [0, 0]
sample_rate: 20 kHz
reference: 48 V
limits:
  i_battery: [-6, 6]
  i_supercap: [-15, 15]
  v_bus: [0, 60]
  v_battery: [-10, 70]
  v_supercap: [-10, 70]
mpc: {horizon: 2, state_weights: [1, 0.3, 1], input_weight: 0.05, enforce: {v_bus: none}}
tolerance: 0.08 # in the inputs' own unit
