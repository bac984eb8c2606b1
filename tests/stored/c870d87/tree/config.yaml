# Every setting of this run, in SI units. Repeat it with spec=config.yaml.
format: 1
name: minimal_buck
description: ''
topology: synchronous_buck
circuit: {v_in: 12.0, inductance: 1.0e-05, capacitance: 0.0001, load: 1.65, inductor_resistance: 0.0,
  capacitor_esr: 0.0, switch_resistance: 0.0}
switching_frequency: 400000.0
sample_rate: 400000.0
reference: 3.3
limits:
  i_l: [-4.0, 4.0]
  v_out: [0.0, 4.29]
  duty: [0.0, 1.0]
tracking: {}
mpc:
  horizon: 3
  state_weights:
  - [0.01, 1.0]
  input_weight:
  - [0.45]
  cost: discrete
  terminal: lqr_cost
  enforce:
    i_l: [hard, hard]
    v_out: [none, none]
  soft_weight: 10.0
  unaided: false
  tighten: false
  backoff: {}
  max_regions: 20000
target: {name: generic, adc_bits: 12, adc_reference: 3.3}
sensing:
  adc_bits: 12
  adc_reference: 3.3
  sensors:
    i_l: {gain: 0.27499999999999997, offset: 1.65}
    v_out: {gain: 0.6153846153846154, offset: 0.0}
  current_sensor: true
  load_sensor: false
  instant: 0.5
  noise: 0.5
  median: 1
pwm: {counts: 4096, alignment: center, delay: 2.5e-06}
firmware:
  estimator: balance
  blend: 1.0
  observer_speed: 1.21
  input_rate: 0.0759
  surprise: 0.015
  integrator: false
  fallback: true
  fallback_state_weights:
  - [0.01, 1.0]
  fallback_input_weight:
  - [0.45]
  soft_start: 2.5e-05
hardware: {children: 2, pipeline: 2}
samples: {train: 300, test: 150}
network: {max_size: 16, coupling: auto, layer: exact, optimizer: lm}
deploy: exact
tolerance: 0.001
bits: 16
form: tree
table_budget: 16000
seed: 0
scenarios:
  start_up: {start: rest, duration: 0.000588}
  load_step:
    start: settled
    duration: 0.000619
    load: {start: 1.65, to: 1.1, at: 2.5e-05, over: 0.0}
  v_in_step:
    start: settled
    duration: 0.000619
    v_in: {start: 12.0, to: 13.2, at: 2.5e-05, over: 0.0}
monte_carlo:
  runs: 2
  tolerances: {inductance: 0.2, capacitance: 0.2}
acceptance: {margin: 0.01, band: 0.02, offset: 0.01, overcurrent: 0.1, excuse_inductor: false, settling: 0.1,
  overshoot: 0.05, load_edge: 0.0, envelope: true}
codesign:
  size: [0, 2, 3]
  fraction_bits: [3, 5, 8]
  children: [2, 4]
  pipeline: [1, 3]
  clock: [10000000.0, 20000000.0, 50000000.0, 100000000.0, 150000000.0, 200000000.0, 300000000.0]
  bits: [6, 8, 10, 12, 16]
  losses: {switch_power: 0.0, switch_energy: 0.0, adc_power: 0.0}
