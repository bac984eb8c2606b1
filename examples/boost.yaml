# A boost on a shipped board. The sample rate is chosen so that the processor keeps up.
topology: boost
circuit:
  v_in: 24 V
  inductance: 100 uH
  capacitance: 220 uF
  load: 24 ohm
  inductor_resistance: 40 mohm # parasitics default to zero
  capacitor_esr: 20 mohm
  switch_resistance: 15 mohm
  diode_drop: 0.5 V
switching_frequency: 200 kHz
reference: 48 V
limits:
  i_l: 8 A
  duty: [0, 85 %]
target: stm32g474
sensing:
  sensors: # volts at the ADC pin = offset + gain * signal
    i_l: {gain: 0.25 V/A, offset: 0.3 V}
    v_out: {gain: 0.047}
