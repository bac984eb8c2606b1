# A single-phase inverter: a full bridge on 400 V, with a filter of 1 mH and 20 uF, that makes
# 230 V at 50 Hz. The load's current is measured. docs/inverter.md explains this file.
topology: state_space
circuit:
  states: {i_l: A, v_out: V}
  inputs: {v_bridge: V} # its mean over a switching period
  disturbances: {i_load: A}
  a: [[-100, -1000], [50000, 0]] # with 0.1 ohm in the inductor
  b: [[1000], [0]]
  e: [[0], [-50000]]
sample_rate: 20 kHz
reference: 0 V
tracking: {reference: [-340 V, 340 V]}
limits: {i_l: 25 A, v_out: 420 V, v_bridge: 400 V, i_load: 20 A}
mpc: {horizon: 2, state_weights: [10, 1], input_weight: 0.05, enforce: {v_out: none}}
deploy: exact
tolerance: 0.4
scenarios:
  sine: {duration: 60 ms, reference: {amplitude: 325 V, frequency: 50 Hz}}
  load_step: {reference: {start: 325 V}, disturbances: {i_load: {to: 14 A, at: 1 ms}}}
