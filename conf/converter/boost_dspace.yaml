name: boost_dspace
description: Diode boost whose switch is set every 2.5 us, on a Spartan-6 FPGA (Karamanakos et al. 2014)
topology: boost
circuit: {v_in: 10 V, inductance: 450 uH, inductor_resistance: 0.3 ohm, capacitance: 220 uF, load: 73 ohm}
sample_rate: 400 kHz
reference: 15 V
limits: {i_l: 4 A, v_out: [0, 36]}
tracking: {reference: [15 V, 30 V], v_in: [10 V, 15 V], load: [36.5 ohm, 73 ohm]}
direct: {switch_weight: 0.1, fine_steps: 8, coarse_steps: 6, coarse_factor: 4}
target: spartan6
firmware: {observer_speed: 0.25} # much faster hunts at 30 V and full load, with L high and C low
sensing:
  sensors:
    i_l: {gain: 0.4 V/A} # reads the inrush of 6 A
scenarios:
  start_up: {start: discharged, duration: 6 ms}
  load_step: {duration: 4 ms, reference: {start: 30 V}, v_in: {start: 15 V}, load: {to: 36.5 ohm, at: 0.5 ms}}
  from_rest: {start: rest, duration: 3 ms}
  step_up: {duration: 6 ms, reference: {start: 15 V, to: 30 V, at: 0.5 ms}}
  step_down: {duration: 8 ms, reference: {start: 20 V, to: 15 V, at: 0.5 ms}}
  input_step: {duration: 4 ms, reference: {start: 30 V}, v_in: {to: 15 V, at: 0.5 ms}}
  input_ramp: {duration: 30 ms, reference: {start: 30 V}, v_in: {to: 15 V, at: 0.5 ms, over: 22 ms}}
acceptance: {offset: 0.5 %, overcurrent: 0}
