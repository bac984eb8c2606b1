# Every setting of this run, in SI units. Repeat it with spec=config.yaml.
format: 1
name: boost
description: ''
topology: boost
circuit: {v_in: 24.0, inductance: 0.0001, capacitance: 0.00022, load: 24.0, inductor_resistance: 0.04,
  capacitor_esr: 0.02, switch_resistance: 0.015, diode_drop: 0.5}
switching_frequency: 200000.0
sample_rate: 50000.0
reference: 48.0
limits:
  i_l: [0.0, 8.0]
  v_out: [11.730449251247924, 62.400000000000006]
  duty: [0.0, 0.85]
tracking: {}
mpc:
  horizon: 3
  state_weights:
  - [0.0432, 1.0]
  input_weight:
  - [13.8]
  cost: discrete
  terminal: lqr_cost
  enforce:
    i_l: [none, hard]
    v_out: [none, none]
  soft_weight: 10.0
  unaided: false
  tighten: false
  backoff: {}
  max_regions: 20000
target: {name: stm32g474, cpu: cortex-m4, family: stm32g4, timer: hrtim, clock: 170000000.0, timer_clock: 5440000000.0,
  flash: 512000, ram: 128000, adc_bits: 12, adc_reference: 3.3, adc_conversion: 3.53e-07, adc_ranks: 16,
  wait_states: 4}
sensing:
  adc_bits: 12
  adc_reference: 3.3
  sensors:
    i_l: {gain: 0.25, offset: 0.3}
    v_out: {gain: 0.047, offset: 0.0}
  current_sensor: true
  load_sensor: false
  instant: 0.5
  noise: 0.5
  median: 1
pwm: {counts: 13600, alignment: center, delay: 1.25e-05}
firmware:
  estimator: balance
  blend: 1.0
  observer_speed: 0.502
  input_rate: 0.245
  surprise: 0.084
  integrator: false
  fallback: true
  fallback_state_weights:
  - [0.0432, 1.0]
  fallback_input_weight:
  - [13.8]
  soft_start: 0.00067
hardware: {children: 2, pipeline: 2}
samples: {train: 300, test: 150}
network: {max_size: 16, coupling: auto, layer: exact, optimizer: lm}
deploy: exact
tolerance: 0.001
bits: 16
form: min_max
table_budget: 16000
seed: 0
scenarios:
  start_up: {start: rest, duration: 0.0088}
  load_step:
    start: settled
    duration: 0.00905
    load: {start: 24.0, to: 16.21, at: 0.0002, over: 0.0}
  v_in_step:
    start: settled
    duration: 0.00905
    v_in: {start: 24.0, to: 26.4, at: 0.0002, over: 0.0}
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
