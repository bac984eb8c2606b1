# 700 mA into four white LEDs. With the string open, the output is held a tenth above their voltage.
topology: buck
circuit:
  v_in: 24 V
  inductance: 68 uH
  capacitance: 10 uF
  diode_drop: 0.4 V
  load: {voltage: 4 x 2.75 V, resistance: 1.5 ohm} # the string's knee, and its slope from there
switching_frequency: 300 kHz
reference: 700 mA # NAME_set_current_limit dims it
limits: {i_l: 1.2 A}
