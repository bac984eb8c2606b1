# yaml-language-server: $schema=spec.schema.json
# A converter for neural-empc. Write values as a datasheet does: 10 uH ±20%, 4k7, 3 x 22 uF.
# What is left out is derived, and the run's config.yaml lists all that it chose.

# buck (with a diode), synchronous_buck, multiphase_buck, boost, synchronous_boost,
# inverting_buck_boost, four_switch_buck_boost, forward, flyback or sepic
topology: synchronous_buck

circuit:
  v_in: 12 V # or a range, such as 9-16 V, which is then measured
  inductance: 10 uH
  capacitance: 100 uF # what is left of it at the output's voltage
  load: 1.65 ohm # the heaviest. Also 2 A, 6.6 W, or a battery: {voltage: 3 V, resistance: 50 mohm}
  # inductor_resistance: 15 mohm
  # capacitor_esr: 5 mohm
  # switch_resistance: 10 mohm

switching_frequency: 400 kHz
reference: 3.3 V # the output. Also a range that the firmware sets, or a current for an LED
limits:
  i_l: 4 A # the inductor's current, averaged over a switching period
  # i_out: 2.5 A # for constant-current operation

# The board sets the sample rate, the delay and the PWM's resolution, and gets a port of its own.
# `neural-empc train --help` lists the boards.
# target: stm32g474

# Your sensors: volts at the ADC's pin = offset + gain * signal.
# sensing:
#   sensors:
#     i_l: {gain: 0.25 V/A, offset: 1.65 V}
#     v_out: {gain: 10k/(10k+10k)}

# pwm: {dead_time: 30 ns}
# firmware: {soft_start: 2 ms}
# acceptance: {dip: 8 %} # the most that a load step may move the output
