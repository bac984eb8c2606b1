# A bench supply: any voltage from 3 V to 20 V, and constant current from 5 A or a lower limit.
topology: synchronous buck
circuit:
  v_in: 24 Vdc
  inductance: 22 uH ±20%
  inductor_resistance: 20 mΩ
  capacitance: 220 uF
  capacitor_esr: 10 mΩ
  load: 4 A # the most that it must hold its voltage into. It is a sink at every reference
switching_frequency: 200 kHz
reference: 3-20 V # an input of the step
limits: {i_out: 5 A} # NAME_set_current_limit lowers it as the supply runs
sensing:
  sensors:
    v_out: {gain: 10k/(68k+10k)}
    i_l: {gain: 10mΩ*20, offset: 1.65 V}
