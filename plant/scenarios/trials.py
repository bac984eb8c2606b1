"""The standard trials: what every controller is put through, whatever its spec lists."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Literal

import numpy as np

from conf.quantities import format_quantity
from plant.circuit.loads import SINK, Load, between, equivalent
from plant.envelope import OPEN_CIRCUIT, Envelope
from plant.scenarios.durations import (
    MAX_CYCLES,
    recovery_samples,
    settling_samples,
    start_up_samples,
)
from plant.scenarios.faults import sensors_of
from plant.scenarios.load_step import STANDARD_STEP, judged_step
from plant.scenarios.schedules import Schedule, input_ramp

Kind = Literal[
    "scenario",
    "start",
    "load",
    "input",
    "overload",
    "short",
    "brown_out",
    "sensor",
    "removal",
    "hand_over",
]

_LEAD = 10
"""Samples before the event."""

_SHORT = 0.005
"""At the current limit, a short leaves this share of the reference."""

_OVERLOADED = 0.6
_BROWN_OUT = 1 / 3
_LOWERED = 0.85
"""Of the current at full load."""

_LOAD_LEVELS = 24

_CHARGE = 6
"""A battery is taken from empty to full in this many times a start-up."""


@dataclass(frozen=True, eq=False)
class Trial:
    """A fault lasts from the plan's event until `release`, in seconds from the start."""

    kind: Kind
    plan: Schedule
    release: float = 0.0
    is_judged_step: bool = True
    """False for a step of the load that is only reported, as the spec has named another."""


def standard_trials(envelope: Envelope, loop_rate: float) -> dict[str, Trial]:
    """By a description of each."""
    maker = _Maker(envelope, loop_rate)
    groups = (
        maker.starts,
        maker.steps,
        maker.other_loads,
        maker.overloads,
        maker.hand_over,
        maker.lost_sensors,
    )
    return dict(trial for group in groups for trial in group())


def start_up_trial(envelope: Envelope, loop_rate: float, share: float, ramp: float) -> Trial:
    """At that share of full load, and long enough for a slow controller with that ramp."""
    maker = _Maker(envelope, loop_rate)
    length = 2 * maker.charge + envelope.samples(ramp)
    return Trial("start", maker.plan(length, settled=False, load=maker.ohms(share)))


def load_step_trial(envelope: Envelope, loop_rate: float, first: float, last: float) -> Trial:
    """Between two shares of full load, at the nominal input and reference."""
    return _Maker(envelope, loop_rate).load_step(first, last)


class _Maker:
    def __init__(self, envelope: Envelope, loop_rate: float) -> None:
        self.envelope, self.converter = envelope, envelope.converter
        converter = envelope.converter
        self.period, self.full = converter.timing.period, envelope.heaviest
        self.settle = recovery_samples(converter, loop_rate)
        self.charge = settling_samples(converter, loop_rate)
        self.start_up = start_up_samples(envelope, self.charge)
        self.edge = envelope.samples(converter.spec.acceptance.load_edge)
        # Behind a diode, only the load can bring the output down.
        self.drain = envelope.samples(
            self.full * envelope.circuit.capacitance * converter.has_diode
        )

    def starts(self) -> Iterator[tuple[str, Trial]]:
        def start(share: float, **given: Any) -> Trial:
            length = start_up_samples(self.envelope, self.charge, given.get("v_in"))
            length += 2 * self.drain if 0 < share < 1 else 0
            return Trial("start", self.plan(length, settled=False, load=self.ohms(share), **given))

        for (where, corner), share in product(self._corners(), (1, 0.02, 0)):
            yield f"start-up at {_load_name(share)}{where}", start(share, **corner)
        yield f"start-up at {_load_name(0.1)}", start(0.1)
        idle, reference = self.envelope.idle, self.converter.reference
        for level, share in ((0.5, 0), (0.95, 0), (0.5, 1))[: 3 - bool(self.envelope.battery)]:
            charge = idle + level * (reference - idle)
            title = f"start-up at {_load_name(share)} from {format_quantity(charge, 'V', 3)}"
            yield title, start(share, charge=charge)

    def steps(self) -> Iterator[tuple[str, Trial]]:
        envelope = self.envelope
        for where, corner in self._corners():
            yield from self._load_steps("load step", where, **corner)
        low, high = envelope.v_in
        edge = envelope.samples(
            max(input_ramp(self.converter, envelope.circuit, high - low), envelope.ring)
        )
        for ends in ((low, high), (high, low)) if low < high else ():
            volts = " to ".join(format_quantity(end, "V", 3) for end in ends)
            v_in = np.interp(np.arange(self.settle + edge), [_LEAD, _LEAD + edge], ends)
            title = f"input from {volts} in {format_quantity(edge * self.period, 's', 2)}"
            yield title, Trial("input", self.plan(len(v_in), load=self.full, v_in=v_in))

    def _load_steps(self, name: str, where: str = "", **given: Any) -> Iterator[tuple[str, Trial]]:
        """Up and down, by the standard step and by the spec's."""
        judged = judged_step(self.converter) or STANDARD_STEP
        for ends in dict.fromkeys([STANDARD_STEP, judged]):
            for first, last in ends, ends[::-1]:
                trial = replace(self.load_step(first, last, **given), is_judged_step=ends == judged)
                yield f"{name} from {100 * first:.3g}% to {100 * last:.3g}%{where}", trial

    def load_step(self, first: float, last: float, **given: Any) -> Trial:
        length = self.settle + self.edge + 4 * self.drain * (last < 1)
        if settling := self.converter.spec.acceptance.settling_time:
            length = max(length, min(self.envelope.samples(2 * settling), 4 * self.settle))
        load = self._load_course(length, self.ohms(first), self.ohms(last))
        return Trial("load", self.plan(length, load=load, **given))

    def other_loads(self) -> Iterator[tuple[str, Trial]]:
        """A resistor is also tried as a sink, and a battery is charged from empty to full."""
        envelope, battery = self.envelope, self.converter.load_kind
        if battery.kind == "resistor":
            start = self.plan(self.start_up + self.charge, settled=False, load=self.full, kind=SINK)
            yield "start-up into a sink of full load", Trial("start", start)
            yield from self._load_steps("step of a sink", kind=SINK)
        if not envelope.battery:
            return
        full = battery.like(self.ohms(0.1), self.converter.reference)
        times = np.cumsum([0, 1, _CHARGE, 1]) * self.start_up
        for where, corner in self._corners():
            start = self.plan(2 * self.start_up, settled=False, **corner)
            yield f"charging {battery}{where}", Trial("start", self._into(start, battery.row))
        rows = between(np.arange(times[-1]), times[1:3].tolist(), [battery, full])
        yield (
            "charging until full",
            Trial("start", self._into(self.plan(len(rows), settled=False), rows)),
        )
        if battery.ohms(self.converter.reference) < self.full:
            rows = np.where(np.arange(self.settle)[:, None] < _LEAD, battery.row, Load().row)
            removed = self._into(self.plan(self.settle), rows)
            yield "battery removed while charging", Trial("removal", removed)

    def _into(self, plan: Schedule, rows: np.ndarray) -> Schedule:
        """With these `Load.row`s. A battery holds the output at its voltage from the start."""
        rows = np.broadcast_to(
            rows[: len(plan.load)] if rows.ndim > 1 else rows, (len(plan.load), 4)
        )
        lead_in = plan.lead_in and plan.lead_in + self.envelope.ramp * bool(rows[0, 1])
        load, charge = equivalent(rows, plan.reference), rows[0, 1] or plan.charge
        return replace(plan, load=load, drawn=rows, charge=float(charge), lead_in=lead_in)

    def overloads(self) -> Iterator[tuple[str, Trial]]:
        envelope, converter = self.envelope, self.converter
        # A boost's output cannot sag under its input, so that one is left at its nominal value.
        size, high = (
            converter.output_scale,
            envelope.circuit.v_in if envelope.idle else envelope.v_in[1],
        )
        sagged = max(_OVERLOADED * size, (size + envelope.idle) / 2)
        # The same inductor current gives a boost's output more when it is lower.
        feeding = 1 + envelope.duty_gain[-3] * envelope.sign * (sagged - size)
        most = min(envelope.capacity / feeding, converter.output_limit or np.inf)
        overload = min(sagged / most, 0.9 * self.full)
        recovery = self.start_up + envelope.samples(converter.spec.firmware.hiccup or 0) + self.edge
        hold = self.settle + envelope.samples(4 * envelope.charging)
        faults: dict[Kind, float] = {
            "overload": overload,
            "short": _SHORT * size / envelope.capacity,
        }
        for kind, ohms in faults.items():
            load = np.full(_LEAD + hold, ohms)
            load[:_LEAD] = self.full
            if kind == "overload" or not envelope.idle:
                load = np.append(load, self._load_course(recovery, ohms, self.full, at=0))
            title = f"{kind} of {format_quantity(ohms, 'ohm', 2)}"
            plan = self.plan(len(load), load=load, v_in=high)
            yield title, Trial(kind, plan, (_LEAD + hold) * self.period)

        nominal, fall = (
            envelope.circuit.v_in,
            envelope.samples(2 * envelope.charging + envelope.ring),
        )
        rise = envelope.samples(envelope.ring * (2 if envelope.idle else 1))
        if not converter.spec.sensing.current_sensor:
            rise = max(rise, self.settle)
        times = np.cumsum([_LEAD, fall, hold, rise])
        recovery += start_up_samples(envelope, self.charge, _BROWN_OUT * nominal) - self.start_up
        samples = np.arange(times[-1] + recovery + envelope.pause + 2 * self.drain)
        v_in = np.interp(samples, times, nominal * np.array([1, _BROWN_OUT, _BROWN_OUT, 1]))
        for share in 1, 0.1:
            depth, edge = (
                format_quantity(v_in.min(), "V", 3),
                format_quantity(rise * self.period, "s", 2),
            )
            title = f"brown-out to {depth} at {_load_name(share)}, ending in {edge}"
            plan = self.plan(len(v_in), load=self.ohms(share), v_in=v_in)
            yield title, Trial("brown_out", plan, times[2] * self.period)

    def hand_over(self) -> Iterator[tuple[str, Trial]]:
        """The load grows slowly until a lowered limit holds the current, and then shrinks again."""
        envelope, converter = self.envelope, self.converter
        sags = envelope.idle < 0.8 * converter.output_scale
        if not (converter.spec.sensing.current_sensor and converter.kind.modulated and sags):
            return
        limit = _LOWERED * envelope.steady(envelope.circuit.v_in, converter.reference)[0]
        if converter.output_limit:
            limit = _LOWERED * converter.output_scale / self.full
        if converter.states.names[0] not in ("i_l", "i_l1") or limit < 0.05:
            return  # the limit is in whole milliamperes, and is that of a phase
        times = np.cumsum([_LEAD, self.settle, 2 * self.settle + 2 * self.drain, self.settle])
        share = np.interp(np.arange(times[-1] + self.settle), times, [0.5, 1, 1, 0.5])
        load = self.full / (np.round(share * _LOAD_LEVELS) / _LOAD_LEVELS)
        plan = replace(self.plan(len(load), load=load, kind=Load()), current_limit=limit)
        title = f"hand-over to a limit of {format_quantity(limit, 'A', 3)} and back"
        yield title, Trial("hand_over", plan, times[2] * self.period)

    def lost_sensors(self) -> Iterator[tuple[str, Trial]]:
        sensors = sensors_of(self.converter)
        moments = ("at full load", 1, True), ("at no load", 0, True), ("from the start", 0.1, False)
        for sensor, (when, share, settled) in product(sensors, moments):
            # A start that only stalls is reported once it has taken longer than a start-up may.
            length = self.start_up if settled else round(1.15 * self.start_up)
            for code in sensor.min, sensor.max:
                plan = self.plan(length, settled=settled, load=self.ohms(share))
                title = f"{sensor.name} stuck at code {code} {when}"
                yield title, Trial("sensor", replace(plan, stuck=(sensor.name, code)))

    def _corners(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """The nominal point, then each reference at each end of the input."""
        yield "", {}
        references = self.envelope.references
        for reference, v_in in product(
            references[1:] or references, dict.fromkeys(self.envelope.v_in)
        ):
            where = f", {format_quantity(v_in, 'V', 3)} in"
            where += f" and {format_quantity(reference, 'V', 3)} out" * (len(references) > 1)
            yield where, {"reference": reference, "v_in": v_in}

    def ohms(self, share: float) -> float:
        return self.full / share if share else OPEN_CIRCUIT

    def _load_course(self, length: int, first: float, last: float, at: int = _LEAD) -> np.ndarray:
        """Over `acceptance.load_edge`, in a few steps of equal ratio."""
        share = np.clip((np.arange(length) - at + 1) / max(self.edge, 1), 0, 1)
        levels = _LOAD_LEVELS * max(np.log10(max(first / last, last / first)), 1)
        share = np.minimum(np.ceil(share * levels) / levels, 1)
        return np.where(share == 1, last, first * (last / first) ** share)

    def plan(
        self,
        length: int,
        *,
        settled: bool = True,
        charge: float = 0.0,
        kind: Load | None = None,
        **given: Any,
    ) -> Schedule:
        """A load in ohms becomes one of the design's `kind`, unless it is an overload."""
        converter = self.converter
        most = 4 * MAX_CYCLES // converter.timing.cycles
        nominal = {name: converter.nominal(name) for name in ("reference", "v_in", "load")}
        values: dict[str, Any] = {
            name: np.broadcast_to(x, length)[:most] for name, x in (nominal | given).items()
        }
        plan = Schedule(
            **values,
            lead_in=self.settle * settled,
            event=_LEAD * self.period * settled,
            periodic=False,
            discharged=False,
            charge=charge,
        )
        if (kind := kind or converter.load_kind).kind == "resistor":
            return plan
        levels, which = np.unique(plan.load, return_inverse=True)
        reference, own = plan.reference[0], converter.load_kind
        ratio = reference / converter.reference
        loads = (
            kind.like(own.carried(x, ratio), reference) if x >= self.full else Load("resistor", x)
            for x in levels
        )
        return self._into(plan, np.array([load.row for load in loads])[which])


def _load_name(share: float) -> str:
    return {0.0: "no load", 1.0: "full load"}.get(share, f"{share:.0%} load")
