"""Figures of a transient, as Specq (2020) defines them, on signals averaged over each cycle."""

from dataclasses import dataclass

import numpy as np

from evaluate.bench import Trace
from plant.averaging import unpowered_state
from plant.converter import Converter
from plant.scenarios import Schedule

SETTLED = 0.02
_TAIL = 0.1


@dataclass(frozen=True)
class Metrics:
    """Times are in seconds from the event. Shares are of the final value, unless said otherwise."""

    settling: float | None
    """Until the output stays within 2 % of its final value. None if it never does."""
    rise: float | None
    """From 10 % to 90 % of the way. None if the output ends where it began."""
    overshoot: float
    undershoot: float
    """Both count from when the output has risen."""
    offset: float
    """The final value's distance from the reference, as a share of the reference."""
    peak_current: float
    peak_current_with_ripple: float
    overcurrent: float
    """How far a cycle-averaged current passes a hard limit, as a share of that limit.

    The three figures of the current count from the end of an inrush that no switch can stop.
    """


def measure(trace: Trace, plan: Schedule, converter: Converter) -> Metrics:
    during = trace.time >= plan.event
    time, output = trace.time[during] - plan.event, trace.mean[during, converter.output]
    tail = max(round(_TAIL * len(time)), 1)
    final = output[-tail:].mean()
    before = trace.mean[max(int(during.argmax()) - 1, 0), converter.output]
    scale = abs(final) if abs(final) > 0.05 * converter.output_scale else converter.output_scale

    outside = np.flatnonzero(np.abs(output - final) > SETTLED * scale)
    settling: float | None = 0.0
    if outside.size:
        last = outside[-1]
        level = final + np.sign(output[last] - final) * SETTLED * scale
        settling = _crossing(time, output, last, level) if last < len(time) - tail else None
    rise, risen, direction = None, 0, np.sign(final) or 1
    if abs(final - before) > 2.5 * SETTLED * scale and (plan.from_rest or np.ptp(plan.reference)):
        progress, direction = (output - before) / (final - before), np.sign(final - before)
        early, late, risen = (int(np.argmax(progress >= level)) for level in (0.1, 0.9, 1 - 1e-9))
        rise = _crossing(time, progress, late - 1, 0.9) - _crossing(time, progress, early - 1, 0.1)
    swing = direction * (output[risen:] - final) / scale

    controlled, currents = slice(_inrush(trace, plan, converter), None), converter.currents
    extremes = [trace.low[controlled, currents], trace.high[controlled, currents]]
    offset = abs(final - trace.reference[-tail:].mean())
    return Metrics(
        settling=None if plan.periodic else settling,
        rise=None if plan.periodic else rise,
        overshoot=float(max(swing.max(), 0)),
        undershoot=float(max(-swing.min(), 0)),
        offset=float(offset / (abs(plan.reference[-1]) or converter.output_scale)),
        peak_current=float(np.abs(trace.mean[controlled, currents]).max(initial=0)),
        peak_current_with_ripple=float(np.abs(extremes).max(initial=0)),
        overcurrent=_overcurrent(trace.mean[controlled], converter),
    )


def _overcurrent(means: np.ndarray, converter: Converter) -> float:
    """A limit near zero is left out, as a share of it would mean nothing."""
    states, worst = converter.states, 0.0
    for k in converter.currents:
        ends = states.low[k], states.high[k]
        enforced = converter.spec.mpc.enforce[states.names[k]]
        for side, end, how in zip((-1, 1), ends, enforced, strict=True):
            if how == "hard" and abs(end) > 0.1 * states.half_range[k]:
                worst = max(worst, (side * means[:, k]).max() / abs(end) - np.sign(side * end))
    return float(worst)


def _inrush(trace: Trace, plan: Schedule, converter: Converter) -> int:
    """Periods until the diode has charged the output, and the current is back within its limit."""
    if not plan.discharged or converter.circuit is None:
        return 0
    if not (idle := unpowered_state(converter.circuit)[-1]):
        return 0
    level = idle * plan.v_in[0] / converter.circuit.v_in
    charged = np.maximum.accumulate(trace.mean[:, -1] >= level)
    return int(np.argmax(charged & (trace.high[:, 0] <= converter.states.high[0])))


def _crossing(time: np.ndarray, values: np.ndarray, index: int, level: float) -> float:
    """When the values pass `level`, between `index` and the next sample."""
    if index < 0:
        return float(time[0])
    share = (level - values[index]) / (values[index + 1] - values[index])
    return float(time[index] + share * (time[index + 1] - time[index]))
