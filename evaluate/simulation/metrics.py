"""Figures of a transient, on signals averaged over each cycle, and against the reference."""

from dataclasses import dataclass

import numpy as np

from evaluate.simulation.loop import Trace
from plant.converter import Converter
from plant.models.averaging import unpowered_state
from plant.scenarios.schedules import Schedule

SETTLED = 0.02
_TAIL = 0.1


@dataclass(frozen=True)
class Metrics:
    """Times are in seconds from the event. Shares are of the reference, unless said otherwise."""

    settling: float | None
    """Until the output stays within 2 % of the reference. None if it never does."""
    rise: float | None
    """From 10 % to 90 % of the way. None if the reference stays, or the output never gets there."""
    overshoot: float
    undershoot: float
    """Both count from when the output has risen."""
    offset: float
    """Of the mean at the end; under a sine, of that over whole cycles."""
    peak_current: float
    peak_current_with_ripple: float
    overcurrent: float
    """How far a cycle-averaged current passes a hard limit, as a share of that limit.

    The three figures of the current count from the end of an inrush that no switch can stop.
    """

    @property
    def deviation(self) -> float:
        return max(self.overshoot, self.undershoot)


def measure(trace: Trace, plan: Schedule, converter: Converter) -> Metrics:
    during = trace.time >= plan.event
    time, output = trace.time[during] - plan.event, trace.mean[during, converter.output]
    tail, goal = max(round(_TAIL * len(time)), 1), trace.reference[-1]
    before = trace.mean[max(int(during.argmax()) - 1, 0), converter.output]
    scale = abs(goal) if abs(goal) > 0.05 * converter.output_scale else converter.output_scale

    outside = np.flatnonzero(np.abs(output - goal) > SETTLED * scale)
    settling: float | None = 0.0
    if outside.size:
        last = outside[-1]
        level = goal + np.sign(output[last] - goal) * SETTLED * scale
        settling = _crossing(time, output, last, level) if last < len(time) - tail else None
    rise, risen, direction = None, 0, np.sign(goal) or 1
    if abs(goal - before) > 2.5 * SETTLED * scale and (plan.from_rest or np.ptp(plan.reference)):
        progress, direction = (output - before) / (goal - before), np.sign(goal - before)
        levels = 0.1, 0.9, min(progress.max(), 1)
        early, late, risen = (int(np.argmax(progress >= level)) for level in levels)
        if progress.max() >= 0.9:
            rise = _crossing(time, progress, late - 1, 0.9) - _crossing(
                time, progress, early - 1, 0.1
            )
    wanted = trace.reference[during] if plan.periodic else goal
    swing = direction * (output - wanted)[risen:] / scale

    controlled, currents = slice(inrush(trace, plan, converter), None), converter.currents
    extremes = [trace.low[controlled, currents], trace.high[controlled, currents]]
    excesses = [
        (side * (trace.mean[controlled, k] - end)).max() / size
        for k, side, end, size in hard_limits(converter)
        if k in currents
    ]
    return Metrics(
        settling=None if plan.periodic else settling,
        rise=None if plan.periodic else rise,
        overshoot=float(max(swing.max(), 0)),
        undershoot=float(max(-swing.min(), 0)),
        offset=_offset(output, trace.reference[during], plan, converter) / float(scale),
        peak_current=float(np.abs(trace.mean[controlled, currents]).max(initial=0)),
        peak_current_with_ripple=float(np.abs(extremes).max(initial=0)),
        overcurrent=float(max([0.0, *excesses])),
    )


def hard_limits(converter: Converter) -> list[tuple[int, int, float, float]]:
    """Each one's state, side and value, and what an excess is a share of.

    That is the limit itself; or for one near zero, where that would mean nothing, the whole range.
    """
    states, found = converter.states, []
    for k, name in enumerate(states.names):
        ends, span = (states.low[k], states.high[k]), 2 * states.half_range[k]
        for side, end, how in zip((-1, 1), ends, converter.spec.mpc.enforce[name], strict=True):
            if how == "hard":
                found.append(
                    (k, side, float(end), float(abs(end) if abs(end) > 0.05 * span else span))
                )
    return found


def inrush(trace: Trace, plan: Schedule, converter: Converter) -> int:
    """Periods until the diode has charged the output, and the current is back within its limit."""
    if not plan.discharged or converter.circuit is None:
        return 0
    if not (idle := unpowered_state(converter.circuit)[-1]):
        return 0
    level = idle * plan.v_in[0] / converter.circuit.v_in
    charged = np.maximum.accumulate(trace.mean[:, -1] >= level)
    return int(np.argmax(charged & (trace.high[:, 0] <= converter.states.high[0])))


def _offset(
    output: np.ndarray, reference: np.ndarray, plan: Schedule, converter: Converter
) -> float:
    """An output may lag a reference that is still on its way, but not leave its recent course."""
    tail, cycle = max(round(_TAIL * len(output)), 1), plan.cycle / converter.timing.switching_period
    if cycle and (whole := max(len(output) / 2 // cycle, 1) * cycle) <= len(output):
        return float(abs(np.mean((output - reference)[-round(whole) :])))
    course = reference[len(reference) // 2 :] if plan.periodic else reference[-tail:].mean()
    final = output[-tail:].mean()
    return float(max(final - np.max(course), np.min(course) - final, 0))


def _crossing(time: np.ndarray, values: np.ndarray, index: int, level: float) -> float:
    """When the values pass `level`, between `index` and the next sample."""
    if index < 0:
        return float(time[0])
    share = (level - values[index]) / (values[index + 1] - values[index])
    return float(time[index] + share * (time[index + 1] - time[index]))
