"""What one simulation shows, each figure beside what is allowed of it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from conf.causes import Cause
from conf.quantities import format_quantity
from evaluate.simulation.excesses import excesses
from evaluate.simulation.loop import Trace
from evaluate.simulation.metrics import Metrics, followed, hard_limits, inrush
from firmware.slow.monitor import POWER_LOST, REGULATED
from firmware.slow.output_watch import FLAT_BATTERY
from firmware.status import OFF, TRIPPED, describe_status
from plant.circuit.loads import POWER_OFF
from plant.converter import Converter
from plant.envelope import Envelope
from plant.models.averaging import steady_state
from plant.scenarios.schedules import Schedule
from plant.scenarios.trials import Kind
from plant.simulation.linear_plant import Course

HELD, RECOVERY, PULLED_DOWN = 0.05, 0.1, 0.03
"""Allowed: over the limit in a lasting short; over the reference after a brown-out; and under a
pre-charged output, as a share of the reference."""

LOST_VOLTAGE, LOST_CURRENT = 0.2, 0.5
"""Allowed with a sensor lost, over the reference and over the limit."""

_BLIND_SAMPLES = 3
_FAULTS = "overload", "short", "brown_out"


@dataclass(frozen=True, eq=False)
class Transient:
    plan: Schedule
    trace: Trace
    metrics: Metrics
    allowance: float = 0.0
    """The overcurrent that a smaller inductor causes before any measurement can show it."""
    kind: Kind = "scenario"
    release: float = 0.0
    is_judged_step: bool = True
    load_factor: float = 1.0
    """The load's resistance over that of the plan."""


@dataclass(frozen=True)
class Finding:
    """A figure that is worse the larger it is. With nothing `allowed`, it is only reported."""

    topic: Cause
    value: float
    allowed: float | None
    text: str
    reached: float = 0.0
    """For a limit, the value in SI units."""

    @property
    def fails(self) -> bool:
        return self.allowed is not None and not self.value <= self.allowed


def findings(run: Transient, converter: Converter) -> list[Finding]:
    reader = _Reader(run, converter)
    if run.kind == "sensor":
        return [*reader.limits(), *reader.lost_sensor()]
    if run.kind == "hand_over":
        return [*reader.limits(), *reader.hand_over()]
    if run.kind == "removal":  # what the inductor holds goes into the capacitor, whatever the law
        peak = float(reader.error.max())
        return [
            *reader.limits(),
            Finding(Cause.REMOVAL, peak, None, f"it overshoots by {peak:.1%}"),
        ]
    faulted = run.kind in _FAULTS
    return [
        *reader.limits(),
        *_further_limits(run, converter),
        *(reader.fault() if faulted else reader.healthy()),
    ]


def _further_limits(run: Transient, converter: Converter) -> Iterator[Finding]:
    for share, text in excesses(run.trace, run.plan, converter) if converter.matrices else ():
        yield Finding(Cause.LIMIT, share, converter.spec.acceptance.margin, text)


def faults(run: Transient, converter: Converter) -> dict[Cause, str]:
    """What is unacceptable about a run, by topic."""
    return {each.topic: each.text for each in findings(run, converter) if each.fails}


def at_constant_current(plan: Schedule, converter: Converter) -> np.ndarray:
    """In each sample, whether a battery, or any load under a lowered limit, wants more than it."""
    if (envelope := Envelope.of(converter)) is None:
        return np.zeros(len(plan.reference), bool)
    most, wanted = converter.output_limit, np.abs(plan.reference) / plan.load
    if plan.current_limit and plan.current_limit < (most or converter.states.high[0]):
        return np.asarray(wanted > plan.current_limit * (1 if most else envelope.feed.sum()))
    return (plan.rows[:, 1] != 0) & (wanted > envelope.deliverable)


class _Reader:
    def __init__(self, run: Transient, converter: Converter) -> None:
        self.run, self.converter, self.trace = run, converter, run.trace
        self.acceptance, self.envelope = converter.spec.acceptance, Envelope.of(converter)
        self.sensed = converter.spec.sensing.current_sensor
        scale = np.where(run.trace.reference, run.trace.reference, converter.output_scale)
        self.error = (run.trace.mean[:, converter.output] - run.trace.reference) / scale
        """As a share of the reference, and positive if the output is too large."""
        self.output = "the output"
        if converter.general:
            errors = [(x.output - x.reference) / x.scale for x in followed(run.trace, converter)]
            k = int(np.argmax([np.ptp(x[-max(len(x) // 10, 1) :]) for x in errors]))
            self.error, self.output = errors[k], converter.regulation.signals.names[k]
        self.status = run.trace.status if len(run.trace.status) else np.zeros(1, int)
        self.regulating = run.kind == "scenario" or self.acceptance.envelope
        """Whether regulation is judged, or only reported."""
        self.at_constant_current = bool(at_constant_current(run.plan, converter)[-1])

    def healthy(self) -> Iterator[Finding]:
        run, metrics, acceptance = self.run, self.run.metrics, self.acceptance
        yield from self._charging() if self.at_constant_current else self._regulation("")
        if run.plan.rows[:, 3].any() and not run.plan.from_rest:
            text = "the output collapses under a load of constant power"
            yield Finding(Cause.COLLAPSE, float(-self.error.min()), 1 - POWER_OFF, text)
        if run.plan.from_rest:
            unstoppable = run.plan.discharged and self.envelope and self.envelope.idle
            judged = acceptance.envelope and not unstoppable and not np.ptp(run.plan.reference)
            text = f"it overshoots by {metrics.overshoot:.1%} (acceptance.overshoot)"
            yield Finding(
                Cause.OVERSHOOT, metrics.overshoot, acceptance.overshoot if judged else None, text
            )
        if run.plan.charge and run.plan.load.min() > 1e3 * self.converter.nominal("load"):
            sag = float(run.plan.charge / run.plan.reference[0] - 1 - self.error.min())
            yield Finding(
                Cause.PULL_DOWN,
                sag,
                self._if_judged(PULLED_DOWN),
                f"it pulls the output down by {sag:.1%}",
            )
        stepped = run.kind == "load" or (np.ptp(run.plan.load) and not run.plan.from_rest)
        if stepped and not at_constant_current(run.plan, self.converter).any():
            text = f"the output moves by {metrics.deviation:.1%} (acceptance.dip)"
            topic = Cause.DIP if run.plan.load[-1] < run.plan.load[0] else Cause.RISE
            judged = self.regulating and run.is_judged_step
            yield Finding(topic, metrics.deviation, acceptance.dip if judged else None, text)
            if judged and acceptance.settling_time and not run.plan.periodic:
                yield self._recovery(acceptance.settling_time)
        if run.plan.from_rest and run.plan.rows[:, 1].all() and self.converter.output_limit:
            over = float(self._output_excess().max())
            text = f"the load's current is {over:.1%} over its limit (acceptance.overcurrent)"
            yield Finding(Cause.OVERCURRENT, over, acceptance.overcurrent + run.allowance, text)
        if run.kind == "input":
            yield Finding(
                Cause.LINE, metrics.deviation, None, f"the output moves by {metrics.deviation:.1%}"
            )
        if run.kind != "scenario":  # a scenario may hold a fault of its own
            stops = self.status[self.status & OFF != 0]
            text = f"it stops with status {describe_status(int(stops[0]) if len(stops) else 0)}"
            yield Finding(Cause.TRIP, len(stops), 0, text)

    def fault(self) -> Iterator[Finding]:
        run, kind, time = self.run, self.run.kind, self.trace.time
        late = (time < run.release) & (time > (run.plan.event + 2 * run.release) / 3)
        battery = self.converter.load_kind.voltage / self.converter.reference
        charging = battery and self.error[late].max() + 1 > 0.95 * FLAT_BATTERY * battery
        sags = np.abs(self.error[late]).min() > REGULATED and not charging
        if (self.sensed or kind != "overload") and sags:
            silent = float(np.mean(self.status[late] == 0))
            yield Finding(Cause(f"{kind}_status"), silent, 0, "the status does not say so")
        if kind != "brown_out":
            excess = self._current_excess()
            judged = late & ~self._beyond_control()
            lasting = np.maximum(excess, self._output_excess())
            held = float(lasting[judged].max() if judged.any() else lasting[late][-1])
            text = f"the current stays at {1 + held:.2f} times its limit"
            if self.status[-1] & TRIPPED:
                text = "the board's own trip stops the stage, which stays off until the next start"
            limited = self.sensed and judged.any() and self._is_hard()
            yield Finding(Cause(kind), held, HELD if limited else None, text)
            peak = float(excess.max())
            yield Finding(
                Cause(f"{kind}_peak"),
                peak,
                None,
                f"the current peaks at {1 + peak:.2f} times its limit",
            )
        if not (after := time > run.release).any() or (kind == "short" and not self.sensed):
            return
        if self.status[-1] & TRIPPED:  # the board's own trip holds it until the next start
            return
        peak = float(self.error[after].max())
        text = f"the output recovers to {1 + peak:.2f} times the reference"
        yield Finding(
            Cause(f"{kind}_recovery"),
            peak,
            self._if_judged(RECOVERY) if kind == "brown_out" else None,
            text,
        )
        yield from self._regulation(f"{kind}_")

    def hand_over(self) -> Iterator[Finding]:
        run, time, currents = self.run, self.trace.time, self.converter.currents
        late = (time < run.release) & (time > 0.9 * run.release)
        if not late.any():  # the trial was too long to be simulated whole
            return
        excess = self.trace.mean[:, currents].mean(axis=1) - (run.plan.current_limit or 0)
        excess /= self.converter.states.high[0]
        if most := self.converter.output_limit:
            excess = self._output_excess() + 1 - (run.plan.current_limit or 0) / most
        off, over = float(abs(excess[late].mean())), float(max(excess.max(), self.error.max()))
        text = f"a lowered limit is missed by {off:.1%} of the spec's"
        yield Finding(Cause.CONSTANT_CURRENT, off, self._if_judged(HELD), text)
        yield Finding(Cause.HAND_OVER, over, None, f"the hand-over overshoots by {over:.1%}")
        last = int(np.bitwise_or.reduce(self.status[late] | self.status.max() & OFF))
        text = f"it holds a lowered limit with status {describe_status(last)}"
        yield Finding(Cause.TRIP, last, self._if_judged(0), text)

    def lost_sensor(self) -> Iterator[Finding]:
        after = self.trace.time >= self.run.plan.event
        peak, excess = float(self.error[after].max()), float(self._current_excess()[after].max())
        yield Finding(
            Cause.LOST_VOLTAGE,
            peak,
            LOST_VOLTAGE,
            f"the output reaches {1 + peak:.2f} times the reference",
        )
        yield Finding(
            Cause.LOST_CURRENT,
            excess,
            LOST_CURRENT,
            f"the current reaches {1 + excess:.2f} times its limit",
        )
        tail = slice(-max(len(self.error) // 10, 1), None)
        unnoticed = (self.status[tail] == 0) & (np.abs(self.error[tail]) > POWER_LOST)
        yield Finding(
            Cause.LOST_STATUS,
            float(unnoticed.mean()),
            0.2,
            "the output is off, and the status is 0",
        )

    def limits(self) -> Iterator[Finding]:
        """Each hard limit, as a share of itself; or of its range, if it is near zero."""
        converter, run, states = self.converter, self.run, self.converter.states
        controlled = np.arange(len(self.error)) >= inrush(self.trace, run.plan, converter)
        first = self.trace.mean[0]
        if converter.matrices:  # whose record begins a sample after its start
            first = Course.of(converter, run.plan).first_state(converter, run.plan)
        for k, side, end, size in hard_limits(converter):
            excess, current = side * (self.trace.mean[:, k] - end) / size, k in converter.currents
            # A signal that starts beyond a limit is held to it once it has come inside.
            judged = np.maximum.accumulate(excess <= 0) | (side * (first[k] - end) <= 0)
            allowed = self.acceptance.margin if size != abs(end) or not converter.circuit else 0.0
            if current:
                allowed = self.acceptance.overcurrent + run.allowance
                judged &= controlled & ~self._beyond_control()
                if run.kind == "sensor" or (run.kind in _FAULTS and not self.sensed):
                    continue
                if run.kind == "brown_out" and side < 0 <= end:
                    continue  # a synchronous stage feeds back into an input that falls unseen
            elif side * converter.reference < 0 and run.kind in (*_FAULTS, "sensor"):
                continue  # nothing can hold an output up through a fault
            if judged.any():
                worst = float(excess[judged].max())
                reached, limit = (
                    format_quantity(x, states.units[k]) for x in (end + side * worst * size, end)
                )
                text = f"{states.names[k]} reaches {reached}, against a limit of {limit}"
                if current:
                    text = (
                        f"the mean current is {worst:.1%} over its limit (acceptance.overcurrent)"
                    )
                yield Finding(
                    Cause.OVERCURRENT if current else Cause.LIMIT,
                    worst,
                    allowed,
                    text,
                    end + side * worst * size,
                )

    def _charging(self) -> Iterator[Finding]:
        tail = slice(-max(len(self.error) // 10, 1), None)
        most, lowered = self.converter.output_limit, self.run.plan.current_limit or np.inf
        limit = min(lowered / (most or self.converter.states.high[0]), 1)
        excess = self._current_excess()[tail].mean() + 1 - (1 if most else limit)
        excess = max(excess, self._output_excess()[tail].mean() + 1 - limit)
        off, side = float(abs(excess)), "over" if excess > 0 else "under"
        text = f"it charges {off:.1%} {side} the current limit (acceptance.current_offset)"
        yield Finding(Cause.CHARGE, off, self.acceptance.current_offset or HELD, text)
        last = int(np.bitwise_or.reduce(self.status[tail]))
        yield Finding(Cause.TRIP, last, 0, f"it charges with status {describe_status(last)}")

    def _regulation(self, prefix: str) -> Iterator[Finding]:
        metrics, plan, allowed = self.run.metrics, self.run.plan, self.acceptance.offset
        tail = self.error[-max(len(self.error) // 10, 1) :]
        stranded = self.converter.has_diode and plan.load[-1] > 1e3 * self.converter.nominal("load")
        topic, swing = Cause(f"{prefix}offset"), POWER_LOST if plan.periodic else 0.02
        if stranded and tail.min() > 0:  # with no load, nothing brings an overshoot back down
            topic, allowed = Cause.STRANDED, max(allowed, self.acceptance.overshoot)
        text = f"it ends {metrics.offset:.2%} off (acceptance.offset)"
        yield Finding(topic, metrics.offset, self._if_judged(allowed), text)
        moves = np.ptp(plan.reference) or any(map(np.ptp, plan.courses.values()))
        if not (plan.periodic and moves):
            text = f"{self.output} never settles within {swing:.0%}"
            yield Finding(
                Cause(f"{prefix}settling"),
                float(np.abs(tail - tail.mean()).max()),
                self._if_judged(swing),
                text,
            )
        if self.run.kind != "scenario" and np.abs(tail).max() < REGULATED / 2:
            last = int(np.bitwise_or.reduce(self.status[-len(tail) :]))
            yield Finding(
                Cause.TRIP, last, self._if_judged(0), f"it ends with status {describe_status(last)}"
            )

    def _recovery(self, allowed: float) -> Finding:
        """From a step of the load until the output stays within `acceptance.band`."""
        outside = self.trace.time[np.abs(self.error) > self.acceptance.band]
        time = max(float(outside.max(initial=0)) - self.run.plan.event, 0)
        taken, band = format_quantity(time, "s", 3), f"{100 * self.acceptance.band:.3g}%"
        text = f"the output takes {taken} to settle within {band} (acceptance.settling_time)"
        return Finding(Cause.SETTLING_TIME, time / allowed - 1, 0, text)

    def _if_judged(self, allowed: float) -> float | None:
        return allowed if self.regulating else None

    def _is_hard(self) -> bool:
        return any(
            k in self.converter.currents and side > 0 for k, side, *_ in hard_limits(self.converter)
        )

    def _current_excess(self) -> np.ndarray:
        """Of the largest current over its limit, in either direction."""
        states, currents = self.converter.states, self.converter.currents
        sizes = np.maximum(states.high, -states.low)[currents]
        return np.asarray((np.abs(self.trace.mean[:, currents]) / sizes).max(axis=1) - 1)

    def _output_excess(self) -> np.ndarray:
        """Of the load's current over `limits.i_out`. With no such limit it is far under."""
        if not (most := self.converter.output_limit):
            return np.full(len(self.error), -np.inf)
        rows = self.run.plan.rows.repeat(self.converter.timing.cycles, axis=0)
        (ohms, source, sink, power), output = rows.T, self.trace.mean[:, -1]
        drawn = np.sign(self.converter.reference) * (output - source) / ohms + sink
        return np.asarray(
            (drawn + power / np.abs(self.trace.reference)) / self.run.load_factor / most - 1
        )

    def _beyond_control(self) -> np.ndarray:
        """From a sudden overload until the controller, which cut the duty, lets it rise again.

        Those are the first samples of a short; and in a boost, all of it. A SEPIC's coupling
        capacitor rings on, and drives the current whenever the duty is cut.
        """
        converter, plan, envelope = self.converter, self.run.plan, self.envelope
        beyond, cycles = np.zeros(len(self.error), bool), converter.timing.cycles
        if envelope is None:
            return beyond
        overloaded = (np.abs(plan.reference) / plan.load > envelope.deliverable) & (
            plan.rows[:, 1] == 0
        )
        cut = self.trace.inputs.min(axis=1) <= converter.inputs.low.max() + 0.01
        for onset in np.flatnonzero(np.diff(overloaded.astype(int), prepend=0) > 0):
            circuit = envelope.circuit.replace(load=plan.load[onset:].min(), v_in=plan.v_in.max())
            least = steady_state(circuit, converter.inputs.low)[:-1]
            if (
                envelope.idle
                and abs(plan.reference[0]) / circuit.load > envelope.capacity
                and (least > converter.states.high[:-1]).any()
            ):
                beyond[onset * cycles :] = True
            elif (least <= converter.states.high[:-1]).all():
                seen = (onset + _BLIND_SAMPLES) * cycles
                holding = int(np.argmin(np.append(cut[seen:], False)))
                beyond[onset * cycles : seen + holding + 2 * cycles] = True
                if len(envelope.circuit.windings) > len(converter.inputs):
                    beyond |= np.convolve(cut, np.ones(_BLIND_SAMPLES * cycles))[: len(cut)] > 0
        return beyond
