# The board of buck_stm32 with gentle weights and a horizon of 100 steps. The exact law has 189
# regions and 160 different gains, so merging cannot shrink it: here the network earns its place.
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
mpc: {horizon: 100, state_weights: [1, 1], input_weight: 100, terminal: lqr_set}

# The least mean squared error within 12 regions. The worst error sits in one steep corner.
network: {max_regions: 12}
tolerance: 0.1
samples: {train: 20000, test: 40000}
acceptance: {margin: 3 %}
