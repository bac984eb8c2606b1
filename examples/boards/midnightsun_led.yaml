# mrossini-ethz/MidnightSun: 1.25 A into a 40 V LED. On the board a MAX16834 closes the loop, not the ATmega328P.
# Estimates: the ESR; the LED's knee, which is 40 V - 1.25 A x 4.28 ohm; the limit, which is that of the owner's simulated supply.
topology: boost
target: atmega328p
circuit:
  v_in: 24 VDC
  inductance: 22 uH ±20%
  switch_resistance: 0.0265
  capacitance: 4 x 47 uF
  capacitor_esr: 0.1
  diode_drop: 0.7
  load: {voltage: 34.65 V, resistance: 4.28}
switching_frequency: 1e6
reference: 1.25 A
limits: {i_l: 4.5 A}
