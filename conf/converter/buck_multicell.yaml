name: buck_multicell
description: Three arms on a coupled inductor, 350 V to 300 V (Maddalena et al. 2020)
topology: multiphase_buck
circuit:
  phases: 3
  currents: modes
  v_in: 350 V
  inductance: 4 mH
  mutual_inductance: -2 mH
  inductor_resistance: 10 mohm
  filter_inductance: 270 uH
  capacitance: 20 uF
  load: 6.25 ohm
switching_frequency: 15 kHz
reference: 300 V
limits:
  i_dm: [-5, 5]
  i_cm: [-10, 30]
  v_out: [-20, 400]
  duty: [0, 0.9]
mpc:
  horizon: 10
  state_weights: [10, 10, 0.1, 0.1]
  # 0.1 on each mode's voltage, as weights on the duties: 0.1 * 350^2 * T'T, where
  # T = [[2, -1, -1], [-1, 2, -1], [1, 1, 1]] / 3 takes the arms to the modes.
  input_weight:
    - [8166.667, -4083.333, 0]
    - [-4083.333, 8166.667, 0]
    - [0, 0, 4083.333]
  terminal: lqr_set
tolerance: 0.015
# 20 uF cannot take the loss of 48 A at once: the output would pass 700 V before any duty acted.
acceptance: {load_edge: 5 ms}
