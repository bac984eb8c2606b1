# Every setting of this run, in SI units. Repeat it with spec=config.yaml.
format: 1
name: sensorless_buck
description: ''
topology: buck
circuit: {v_in: 24.0, inductance: 0.00022, capacitance: 4.7e-05, load: 6.0, inductor_resistance: 0.08,
  capacitor_esr: 0.03, switch_resistance: 0.0, diode_drop: 0.4}
switching_frequency: 100000.0
sample_rate: 100000.0
reference: 9.0
limits:
  i_l: [0.0, 3.0]
  v_out: [0.0, 11.0]
  duty: [0.0, 1.0]
tracking: {}
mpc:
  horizon: 3
  state_weights:
  - [30.4, 1.0]
  input_weight:
  - [3.74]
  cost: discrete
  terminal: lqr_cost
  enforce:
    i_l: [none, soft]
    v_out: [none, soft]
  soft_weight: 10.0
  unaided: false
  slew: 0.1
  blocks: [1, 2]
  tighten: false
  backoff: {}
  max_regions: 20000
target: {name: generic, adc_bits: 12, adc_reference: 3.3}
sensing:
  adc_bits: 12
  adc_reference: 3.3
  sensors:
    i_l: {gain: 0.88, offset: 0.0}
    v_out: {gain: 0.24, offset: 0.0}
  current_sensor: false
  load_sensor: false
  instant: 0.5
  noise: 0.5
  median: 1
pwm: {counts: 4096, alignment: center, delay: 1.0e-05}
firmware:
  estimator: kalman
  blend: 0.5
  observer_speed: 2.59
  integrator: false
  fallback: true
  fallback_state_weights:
  - [30.4, 1.0]
  fallback_input_weight:
  - [3.74]
  soft_start: 0.014
hardware: {children: 2, pipeline: 2}
samples: {train: 300, test: 150}
network: {max_size: 16, coupling: none, layer: exact, optimizer: lm}
deploy: network
tolerance: 0.01
bits: 16
form: auto
table_budget: 16000
seed: 0
scenarios:
  start_up: {start: rest, duration: 0.00622}
  load_step:
    start: settled
    duration: 0.00635
    load: {start: 6.0, to: 4.0, at: 0.0001, over: 0.0}
  v_in_step:
    start: settled
    duration: 0.00635
    v_in: {start: 24.0, to: 26.4, at: 0.0001, over: 0.0}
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
