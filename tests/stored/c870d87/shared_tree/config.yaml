# Every setting of this run, in SI units. Repeat it with spec=config.yaml.
format: 1
name: multiphase_buck
description: ''
topology: multiphase_buck
circuit: {v_in: 48.0, inductance: 2.2e-05, capacitance: 0.00033, load: 0.8, inductor_resistance: 0.008,
  capacitor_esr: 0.003, switch_resistance: 0.005, phases: 2, mutual_inductance: 0.0, filter_inductance: 0.0,
  currents: phases}
switching_frequency: 150000.0
sample_rate: 150000.0
reference: 12.0
limits:
  i_l1: [-14.0, 14.0]
  i_l2: [-14.0, 14.0]
  v_out: [0.0, 15.600000000000001]
  duty1: [0.0, 1.0]
  duty2: [0.0, 1.0]
tracking: {}
mpc:
  horizon: 3
  state_weights:
  - [0.013, 0.013, 1.0]
  input_weight:
  - [12.4, 12.4]
  cost: discrete
  terminal: lqr_cost
  enforce:
    i_l1: [hard, hard]
    i_l2: [hard, hard]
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
    i_l1: {gain: 0.07857142857142857, offset: 1.65}
    i_l2: {gain: 0.07857142857142857, offset: 1.65}
    v_out: {gain: 0.1692307692307692, offset: 0.0}
  current_sensor: true
  load_sensor: false
  instant: 0.5
  noise: 0.5
  median: 1
pwm: {counts: 4096, alignment: center, delay: 6.666666666666667e-06}
firmware:
  estimator: balance
  blend: 1.0
  observer_speed: 2.31
  input_rate: 0.0507
  surprise: 0.104
  integrator: false
  fallback: true
  fallback_state_weights:
  - [0.013, 0.013, 1.0]
  fallback_input_weight:
  - [12.4, 12.4]
  soft_start: 4.7e-05
hardware: {children: 2, pipeline: 2}
samples: {train: 300, test: 150}
network: {max_size: 16, coupling: auto, layer: exact, optimizer: lm}
deploy: network
tolerance: 0.01
bits: 16
form: auto
table_budget: 16000
seed: 0
scenarios:
  start_up: {start: rest, duration: 0.00139}
  load_step:
    start: settled
    duration: 0.00148
    load: {start: 0.8, to: 0.5581, at: 6.67e-05, over: 0.0}
  v_in_step:
    start: settled
    duration: 0.00148
    v_in: {start: 48.0, to: 52.8, at: 6.67e-05, over: 0.0}
monte_carlo:
  runs: 2
  tolerances: {inductance: 0.15, capacitance: 0.3, capacitor_esr: 0.5}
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
