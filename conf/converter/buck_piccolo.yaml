name: buck_piccolo
description: Synchronous buck from 12 V with reference preview, on a C2000 (Catalanotto 2010)
topology: synchronous_buck
circuit: {v_in: 12 V, inductance: 27 uH, capacitance: 10 uF, load: 2.7 ohm}
switching_frequency: 100 kHz
reference: 3.3 V
limits: {i_l: 4 A}
tracking: {reference: [1 V, 5 V]}
preview: {steps: 4, state_weights: [0.01, 0], input_weight: 0.5}
mpc: {horizon: 1}
target: tms320f28379d # the published F28027 has 600 cycles a sample, too few for the protections
pwm: {counts: 300}
sensing: {current_sensor: false}
firmware: {fallback: false}
scenarios:
  reference_step: {duration: 1 ms, reference: {start: 1 V, to: 3 V, at: 0.1 ms}}
  sine: {duration: 0.5 ms, reference: {amplitude: 1 V, frequency: 10 kHz, at: 0.05 ms}}
  load_step: {duration: 1 ms, load: {to: 2 ohm, at: 0.1 ms}}
  start_up: {start: rest, duration: 1 ms}
acceptance: {offset: 2 %} # with L and C 20 % low, 1.2 % more ripple is mistaken for the mean
