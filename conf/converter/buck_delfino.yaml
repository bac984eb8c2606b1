name: buck_delfino
description: Diode buck from 30 V under one-step MPC, for a TMS320F28379D (Harisyam et al. 2020)
topology: buck
circuit: {v_in: 30 V, inductance: 330 uH, capacitance: 47 uF, load: 7.5 ohm}
switching_frequency: 20 kHz
reference: 12 V
limits: {i_l: 5 A}
tracking: {reference: [10 V, 20 V], load: [7.5 ohm, 15 ohm]}
one_step: {method: improved}
target: tms320f28379d
sensing: {instant: 0, load_sensor: true}
pwm: {alignment: edge, counts: 5000}
firmware: {fallback: false}
compensator: {gain: 50, zeros: [2000, 6000], poles: [0, 60000]}
tolerance: 0.01
scenarios:
  reference_step: {duration: 8 ms, reference: {start: 10 V, to: 12 V, at: 0.2 ms}}
  load_release: {duration: 8 ms, reference: {start: 10 V}, load: {to: 15 ohm, at: 0.2 ms}}
  load_step: {duration: 8 ms, reference: {start: 10 V}, load: {start: 15 ohm, to: 7.5 ohm, at: 0.2 ms}}
  start_up: {start: rest, duration: 10 ms, reference: {start: 20 V}}
