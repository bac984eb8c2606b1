name: buck_spartan6
description: Synchronous buck, 6 V to 1 V, on a Spartan-6 FPGA (Suardi et al. 2013)
topology: synchronous_buck
circuit:
  v_in: 6 V
  inductance: 1.5 uH
  capacitance: 68 uF
  load: 0.5 ohm
  inductor_resistance: 15.5 mohm
  capacitor_esr: 1.5 mohm
switching_frequency: 300 kHz
reference: 1 V
limits: {i_l: [0, 4], v_out: [0, 6]}
mpc: {horizon: 12, state_weights: [1, 1], input_weight: 1, cost: continuous} # 40 us
target: spartan6
codesign:
  switching_frequency: [300 kHz, 400 kHz]
  # The switches' published 188 mW at 300 kHz and 200 mW at 400 kHz, as a line.
  losses: {switch_power: 152 mW, switch_energy: 120 nJ, adc_power: 37 mW}
