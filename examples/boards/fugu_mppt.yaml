# fl4p/fugu-mppt-firmware, configuration fmetal: an MPPT charger that senses its output current, and not the inductor's.
# Estimates: the capacitor, the resistances, the 8 cells and their empty voltage. 10.5 V is the board's own least supply.
topology: synchronous buck
target: esp32s3
circuit:
  v_in: [10.5, 85]
  inductance: 40e-6
  inductor_resistance: 5e-3
  capacitance: 940e-6
  capacitor_esr: 20e-3
  load: {voltage: 8 x 3.2 V, resistance: 20e-3}
switching_frequency: 39000
reference: 8 x 3.55 V
limits: {i_out: 32, v_out: 60}
sensing:
  sensors:
    v_in: {gain: 7.5e3/(200e3+7.5e3)}
