# hgholab/Forward-Converter. The capacitor and its ESR follow from the owner's ripple targets.
# Estimates: the two-switch variant, the diode's drop, the current limit. No processor is named.
topology: two-switch forward
circuit:
  v_in: 24-29 V
  turns_ratio: 25:15
  inductance: 25e-6
  capacitance: 1592 uF
  capacitor_esr: 10 mΩ
  diode_drop: 0.5 V
  load: 1 Ω
switching_frequency: 100e3
reference: 5 V
limits: {i_l: 12.5 A, duty: [0, 0.45]}
