# Every setting of this run, in SI units. Repeat it with spec=config.yaml.
format: 1
name: buck_stm32
description: Diode buck, 15 V to 5 V, on an STM32L476 (Specq 2020; Maddalena et al. 2021)
topology: buck
circuit: {v_in: 15.0, inductance: 0.01, capacitance: 5.6e-05, load: 100.0, inductor_resistance: 2.0, capacitor_esr: 0.33,
  switch_resistance: 0.005, diode_drop: 0.1}
switching_frequency: 20000.0
sample_rate: 10000.0
reference: 5.0
limits:
  i_l: [0.0, 0.2]
  v_out: [0.0, 7.0]
  duty: [0.0, 1.0]
tracking: {}
mpc:
  horizon: 10
  state_weights:
  - [90.0, 1.0]
  input_weight:
  - [1.0]
  cost: discrete
  terminal: lqr_set
  enforce:
    i_l: [hard, hard]
    v_out: [hard, hard]
  soft_weight: 10.0
  tighten: false
  backoff: {}
  max_regions: 3000
target: {name: stm32l476, cpu: cortex-m4, clock: 80000000.0, timer_clock: 80000000.0, flash: 1024000,
  ram: 128000, adc_bits: 12, adc_reference: 3.3}
sensing:
  adc_bits: 12
  adc_reference: 3.3
  sensors:
    i_l: {gain: 7.5, offset: 0.0}
    v_out: {gain: 0.282, offset: 0.0}
  current_sensor: true
  load_sensor: false
  instant: 0.5
  noise: 0.5
  median: 7
pwm: {counts: 4000, alignment: center, delay: 6.0e-05}
firmware:
  estimator: blend
  blend: 0.25
  observer_speed: 1.0
  integrator: true
  fallback: true
  fallback_state_weights:
  - [500.0, 1.0]
  fallback_input_weight:
  - [10.0]
hardware: {children: 2, pipeline: 2}
samples: {train: 600, test: 600}
network: {size: 3, max_size: 16, layer: exact, optimizer: lm}
deploy: network
tolerance: 0.005
bits: 16
form: auto
table_budget: 16000
seed: 0
scenarios:
  start_up: {start: rest, duration: 0.06}
  load_step:
    start: settled
    duration: 0.06
    load: {start: 100.0, to: 50.0, at: 0.001, over: 0.0}
monte_carlo:
  runs: 2
  tolerances: {inductance: 0.2, capacitance: 0.2}
acceptance: {margin: 0.01, band: 0.02, offset: 0.01, overcurrent: 0.1}
codesign:
  size: [0, 2, 3]
  fraction_bits: [3, 5, 8]
  children: [2, 4]
  pipeline: [1, 3]
  clock: [10000000.0, 20000000.0, 50000000.0, 100000000.0, 150000000.0, 200000000.0, 300000000.0]
  bits: [6, 8, 10, 12, 16]
  losses: {switch_power: 0.0, switch_energy: 0.0, adc_power: 0.0}
