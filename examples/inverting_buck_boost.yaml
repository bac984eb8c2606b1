# A negative rail, on a board of your own: `target` names examples/target/my_board.yaml.
topology: inverting_buck_boost
circuit:
  v_in: 12 V
  inductance: 330 uH
  capacitance: 100 uF
  load: 30 ohm
  inductor_resistance: 0.2 ohm
  diode_drop: 0.4 V
switching_frequency: 50 kHz
reference: -15 V
limits: {i_l: 2.5 A}
target: my_board
mpc: {tighten: true} # pull the MPC's limit in until the certified margin is zero
