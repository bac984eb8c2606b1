"""The faults, and the upsets of a healthy board, among which a run searches.

Each is a function from a point of the unit cube to a `Scenario`, so whatever a search finds can be
pasted into a spec and replayed. Times are whole samples.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from conf.sections import PlugIn, Scenario, SensorFault, Waveform
from plant.circuit.loads import OPEN_CIRCUIT
from plant.circuit.tolerances import filter_tolerances
from plant.envelope import Envelope
from plant.scenarios.faults import sensors_of
from plant.scenarios.schedules import MAX_CYCLES, input_ramp, settling_samples

DIMENSIONS = 14

DECAYS = 0.4, 50.0
"""The time constants of a fading reading, in samples."""

NEAR_THE_END = 0.015
"""Of the ADC's range: how far from an end a reading may stick."""

SLOWEST_INPUT = 0.5
"""Seconds."""

_LEAD = 10
"""Samples before an event."""

_ABSENT = 1e-3
"""Of the nominal input: what stands for none."""

_Choice = TypeVar("_Choice")


class Draw:
    """Hands out the coordinates of a point, one to each choice."""

    def __init__(self, point: np.ndarray) -> None:
        self._left = iter(point.tolist())

    def one_of(self, options: Sequence[_Choice]) -> _Choice:
        return options[min(int(next(self._left) * len(options)), len(options) - 1)]

    def between(self, low: float, high: float) -> float:
        return low + (high - low) * next(self._left)

    def ratio(self, low: float, high: float) -> float:
        """Each factor of ten is as likely as another."""
        return float(low * (high / low) ** next(self._left))


@dataclass(frozen=True, eq=False)
class FaultSpace:
    """An input takes at most `longest` switching periods to rise."""

    envelope: Envelope
    loop_rate: float
    longest: int = MAX_CYCLES

    def scenario(self, kind: str, point: np.ndarray, *, nominal: bool = False) -> Scenario:
        """`kind` names one of the methods below."""
        draw, parts = Draw(point), {}
        tolerances = filter_tolerances(self.envelope.converter.spec.monte_carlo)
        for part, most in tolerances.items():
            if (off := draw.one_of((-most, most))) and not nominal:
                parts[part] = 1 + off
        make: Callable[[Draw], Scenario] = getattr(self, kind)
        made = make(draw)
        return made.replace(parts=parts | (made.parts or {}) or None)

    def sensor(self, draw: Draw) -> Scenario:
        """A reading sticks near an end of its scale, or fades there, at any moment."""
        base, at = self._moment(draw)
        sensor = draw.one_of(sensors_of(self.envelope.converter))
        inwards = round(max(draw.between(-0.25, 1), 0) * NEAR_THE_END * sensor.max)
        code = draw.one_of((inwards, inwards, sensor.max - inwards))
        decay = draw.ratio(DECAYS[0] / 4, DECAYS[1] * 1.3)
        decay = min(decay, DECAYS[1]) * (decay >= DECAYS[0])
        fault = SensorFault(
            name=sensor.name,
            code=code,
            at=self._time(at),
            decay=self._time(decay),
            connected=draw.one_of((False, True)) and bool(decay),
        )
        watched = self._start_up + 2 * self.envelope.pause + 4 * decay
        return base.replace(sensor=fault, duration=self._time(round(at + watched)))

    def short(self, draw: Draw) -> Scenario:
        """Anything from an overload to a dead short, at any moment, and its release."""
        (base, at), envelope = self._moment(draw), self.envelope
        ohms = _round(
            draw.ratio(0.005, 0.6) * envelope.converter.output_scale / envelope.deliverable
        )
        hold = round(draw.ratio(4, self.settling + 4))
        assert base.load
        usual, period = base.load.start, self._time(1)
        points = [(0.0, usual), (period, ohms), (self._time(hold), ohms)]
        points += [(self._time(hold + 1), usual)]
        hiccup = envelope.samples(envelope.converter.spec.firmware.hiccup or 0)
        duration = self._time(at + hold + self._start_up + hiccup)
        return base.replace(load=self._through(at, points), duration=duration)

    def brown_out(self, draw: Draw) -> Scenario:
        """The input sags to any depth, or goes, and comes back."""
        base, envelope = self._steady(draw), self.envelope
        assert base.v_in
        usual = base.v_in.start
        lowest = _round(max(draw.between(-0.1, 0.95), _ABSENT) * envelope.v_in[0])
        edge = max(input_ramp(envelope.converter, envelope.circuit, usual - lowest), envelope.ring)
        # A faster fall is a short on the input, into which the output's capacitor empties itself.
        edges = max(edge, 2 * envelope.charging + envelope.ring), edge
        fall, rise = (round(envelope.samples(x) * draw.ratio(1, 8)) for x in edges)
        times = np.cumsum([0, fall, round(draw.ratio(4, self.settling + 4)), rise]).tolist()
        points = [*zip(map(self._time, times), (usual, lowest, lowest, usual), strict=True)]
        duration = self._time(_LEAD + times[-1] + self._start_up + envelope.pause)
        return base.replace(v_in=self._through(_LEAD, points), duration=duration)

    def capacitor(self, draw: Draw) -> Scenario:
        """Up to three times the capacitance, from the start or plugged in."""
        base, envelope = self._steady(draw), self.envelope
        farads = _round(min(draw.between(0.5, 2.5), 2) * envelope.circuit.capacitance)
        at = draw.one_of((0, _LEAD))
        length = 3 * self._start_up + envelope.pause
        return base.replace(
            start="settled" if at else "rest",
            plug_in=PlugIn(capacitance=farads, at=self._time(at)),
            duration=self._time(length),
        )

    def slow_input(self, draw: Draw) -> Scenario:
        """The input rises from nothing, with the step running."""
        base, envelope = self._steady(draw), self.envelope
        assert base.v_in
        slowest = min(SLOWEST_INPUT, self.longest * envelope.converter.timing.switching_period)
        rise = envelope.samples(draw.ratio(min(1e-3, slowest / 4), slowest))
        first = _round(_ABSENT * envelope.circuit.v_in)
        wave = Waveform(start=first, to=base.v_in.start, over=self._time(rise))
        duration = self._time(rise + 2 * (self._start_up + envelope.pause))
        return base.replace(start="rest", v_in=wave, duration=duration)

    def glitch(self, draw: Draw) -> Scenario:
        """One sample of one sensor is anything at all, and most often railed."""
        base, sensor = self._steady(draw), draw.one_of(sensors_of(self.envelope.converter))
        share = draw.between(-0.5, 1.5)
        if sensor.name == "v_out" and 0 < share < 1:  # only one near the truth is believed
            reference = base.reference.start if base.reference else self.envelope.references[0]
            share = (reference * (0.8 + 0.4 * share) - sensor.offset) / sensor.scale / sensor.max
        code = round(float(np.clip(share, 0, 1)) * sensor.max)
        at = self._time(_LEAD + round(draw.between(0, 9)))
        fault = SensorFault(name=sensor.name, code=code, at=at, lasting=self._time(1))
        return base.replace(sensor=fault, duration=self._time(2 * _LEAD + self.settling))

    def noise(self, draw: Draw) -> Scenario:
        """Twice as much as the spec states."""
        noise = 2 * self.envelope.converter.spec.sensing.noise
        return self._steady(draw).replace(noise=noise, duration=self._time(self.settling + 1000))

    def _steady(self, draw: Draw) -> Scenario:
        """At a load, an input and a reference of the envelope."""
        envelope, converter = self.envelope, self.envelope.converter
        share = draw.one_of((0.0, 0.02, 0.1, 0.5, 1.0, 1.0))
        v_in = _round(draw.one_of((envelope.circuit.v_in, *envelope.v_in)), 6)
        reference = draw.one_of(envelope.references)
        ohms = _round(envelope.heaviest_at(reference) / share, 6) if share else OPEN_CIRCUIT
        load = converter.load_kind.like(ohms, reference)
        if share == 1 and envelope.battery:
            load = converter.load_kind
        return Scenario(
            load=_held(load.to_spec()),
            v_in=_held(v_in),
            reference=_held(reference) if "reference" in converter.ranges else None,
        )

    def _moment(self, draw: Draw) -> tuple[Scenario, int]:
        """In steady regulation, before a start-up, or during one."""
        base, moment = self._steady(draw), draw.between(-1.2, 1)
        if moment < -0.2:
            return base, _LEAD + int(-90 * moment) % 9
        rise = self.envelope.ramp + self.envelope.samples(1.5 * self.envelope.charging)
        return base.replace(start="rest"), round(max(moment, 0) * (rise + _LEAD))

    def _through(self, at: int, points: list[tuple[float, Any]]) -> Waveform:
        (_, start), (over, to) = points[0], points[-1]
        return Waveform(start=start, to=to, at=self._time(at), over=over, points=tuple(points))

    def _time(self, samples: float) -> float:
        return _round(samples * self.envelope.converter.timing.period, 9)

    @property
    def settling(self) -> int:
        return settling_samples(self.envelope.converter, self.loop_rate)

    @property
    def _start_up(self) -> int:
        return self.settling + self.envelope.ramp


def _held(value: Any) -> Waveform:
    return Waveform(start=value, to=value)


def _round(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")
