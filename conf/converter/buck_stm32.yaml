name: buck_stm32
description: Diode buck, 15 V to 5 V, on an STM32L476 (Specq 2020; Maddalena et al. 2021)
topology: buck
circuit:
  v_in: 15 V
  inductance: 10 mH
  capacitance: 56 uF
  load: 100 ohm
  inductor_resistance: 2 ohm
  capacitor_esr: 330 mohm
  switch_resistance: 5 mohm
  diode_drop: 0.1 V
switching_frequency: 20 kHz
sample_rate: 10 kHz
reference: 5 V
limits: {i_l: [0, 0.2], v_out: [0, 7], duty: [0, 1]}
mpc: {horizon: 10, state_weights: [90, 1], input_weight: 1, terminal: lqr_set}
target: stm32l476
sensing:
  sensors:
    i_l: {gain: 7.5 V/A}
    v_out: {gain: 0.282}
  median: 7
pwm: {counts: 4000, delay: 50 us} # TIM1 loads a compare value only at the ends of its count
# The published estimator is firmware.blend=0.25.
firmware: {fallback_state_weights: [500, 1], fallback_input_weight: 10}
scenarios:
  start_up: {start: rest, duration: 60 ms}
  load_step: {duration: 60 ms, load: {to: 50 ohm, at: 1 ms}}
