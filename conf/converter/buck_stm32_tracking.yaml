name: buck_stm32_tracking
description: The buck_stm32 board, following its reference through changes of load and input voltage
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
limits: {i_l: 200 mA, v_out: 7 V}
tracking:
  reference: [3.3 V, 6 V]
  v_in: [12 V, 18 V]
  load: [50 ohm, 200 ohm]
mpc:
  horizon: 6
  state_weights: [90, 1]
  input_weight: 1 # at 0.1 the duty hunts at light load, with the inductance low
  enforce: {v_out: [none, soft]}
  # The new duty arrives in the middle of a pulse, which carries the current 7 mA past its plan.
  backoff: {i_l: 5 mA}
target: stm32l476
sensing:
  sensors:
    i_l: {gain: 7.5 V/A}
    v_out: {gain: 0.282}
    v_in: {gain: 0.15}
  median: 5 # three bursts must fit the ADC's 16 ranks
pwm: {counts: 4000, delay: 50 us} # TIM1 loads a compare value only at the ends of its count
