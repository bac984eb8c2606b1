# zeruns/Synchronous-Rectification-Buck-Boost-Digital-Power-Supply-Based-on-STM32: CC/CV, with buck, mixed and boost modes.
# Estimates: the inductor's resistance, the ESRs, the limit on i_l, the nominal load and reference.
topology: 4-switch buck-boost
target: STM32G474RET6
circuit:
  v_in: 12Vdc~48Vdc
  inductance: 22μH
  inductor_resistance: 20mΩ
  capacitance: [220μF, 470μF]
  capacitor_esr: [20mΩ, 80mΩ]
  switch_resistance: 6.2mΩ
  load: 5A
switching_frequency: 181.333kHz
reference: 12Vdc
tracking: {reference: [0.5Vdc, 48Vdc]}
limits: {i_out: 10A, i_l: 15A, duty: [0, 94%]}
pwm: {counts: 30000, alignment: edge}
sensing:
  sensors:
    v_in: {gain: 4.7k/75k}
    v_out: {gain: 4.7k/75k}
    i_out: {gain: 5mΩ*62}
