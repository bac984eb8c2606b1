# An isolated 48 V to 12 V supply. The inductance and the current are the core's, on the primary.
topology: flyback
circuit:
  v_in: 48 V
  turns_ratio: 3 # primary to secondary
  inductance: 220 uH
  switch_resistance: 200 mohm
  capacitance: [22 uF, 220 uF] # a ceramic beside an electrolytic
  capacitor_esr: [5 mohm, 45 mohm]
  diode_drop: 0.5 V
  load: 2 A
switching_frequency: 150 kHz
reference: 12 V
limits: {i_l: 2.2 A, duty: [0, 70 %]}
mpc: {backoff: {i_l: 100 mA}} # the current rings on the way out of a short
pwm: {min_on: 150 ns}
deploy: exact
