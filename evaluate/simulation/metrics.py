"""Figures of a transient, on signals averaged over each cycle, and against the reference."""

from dataclasses import dataclass
from typing import Any, NamedTuple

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


class Followed(NamedTuple):
    """A regulated signal, its reference, and what its errors are shares of."""

    output: np.ndarray
    reference: np.ndarray
    scale: float


def followed(trace: Trace, converter: Converter) -> list[Followed]:
    if converter.general is None:
        goal, usual = abs(trace.reference[-1]), converter.output_scale
        scale = goal if goal > 0.05 * usual else usual
        return [Followed(trace.mean[:, converter.output], trace.reference, scale)]
    rows = converter.regulation.rows
    return [
        Followed(
            trace.along(row, with_inputs=row[len(converter.states) :].any()),
            trace.steady @ row,
            scale,
        )
        for row, scale in zip(rows, converter.scales, strict=True)
    ]


def measure(trace: Trace, plan: Schedule, converter: Converter) -> Metrics:
    """Of several regulated signals, each figure is the worst."""
    first, *others = (_measured(x, trace, plan, converter) for x in followed(trace, converter))
    if not others:
        return first
    worst: dict[str, Any] = {
        key: max(
            (x for each in (first, *others) if (x := getattr(each, key)) is not None), default=None
        )
        for key in vars(first)
    }
    if any(each.settling is None for each in (first, *others)):
        worst["settling"] = None
    return Metrics(**worst)


def _measured(signal: Followed, trace: Trace, plan: Schedule, converter: Converter) -> Metrics:
    during, reference, scale = trace.time >= plan.event, signal.reference, signal.scale
    time, output = trace.time[during] - plan.event, signal.output[during]
    tail, goal = max(round(_TAIL * len(time)), 1), reference[-1]
    before = signal.output[max(int(during.argmax()) - 1, 0)]

    outside = np.flatnonzero(np.abs(output - goal) > SETTLED * scale)
    settling: float | None = 0.0
    if outside.size:
        last = outside[-1]
        level = goal + np.sign(output[last] - goal) * SETTLED * scale
        settling = _crossing(time, output, last, level) if last < len(time) - tail else None
    rise, risen, direction = None, 0, np.sign(goal) or 1
    if abs(goal - before) > 2.5 * SETTLED * scale and (plan.from_rest or np.ptp(reference)):
        progress, direction = (output - before) / (goal - before), np.sign(goal - before)
        levels = 0.1, 0.9, min(progress.max(), 1)
        early, late, risen = (int(np.argmax(progress >= level)) for level in levels)
        if progress.max() >= 0.9:
            rise = _crossing(time, progress, late - 1, 0.9) - _crossing(
                time, progress, early - 1, 0.1
            )
    wanted = reference[during] if plan.periodic else goal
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
        offset=_offset(output, reference[during], plan, converter) / float(scale),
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
