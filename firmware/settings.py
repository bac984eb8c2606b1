"""The step's thresholds for a circuit, in SI units. The generated header lists them by name."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from firmware.fast.readings import Readings
from firmware.ir.constants import Setting
from firmware.ir.expressions import NEVER, Expression
from plant.board.firmware_settings import LOCKOUT_RELEASE
from plant.converter import Converter
from plant.envelope import Envelope

QUIET_CODES = 4
"""A reading within this many codes of a value, besides its noise, may be that value."""

OVERVOLTAGE = 1.3
"""Of the reference."""

_RAIL, _NARROW_RAIL = 0.025, 0.003
"""A reading within this share of the span from the end of its scale is railed, as an amplifier may
stop short of the end. The share is less where healthy operation comes near."""

_UNEXPLAINED = 1.15
"""Of a limit: a current that the guard would never have let come."""

_REVERSED = 0.1, 0.3
"""The same for a current that is not to reverse, behind a diode and in a synchronous stage."""

_SLOWEST_FADE = 0.006
"""Of the output, in a sample."""

_FIRST_CURRENT, _PROBE = 0.6, 0.6
"""Of the limit: how far a first pulse takes the current, at the highest input."""


def quiet(converter: Converter, name: str) -> float:
    """How far a healthy sensor's reading may be from its signal."""
    signal = converter.adc.signals[converter.adc.names.index(name)]
    return abs(signal.scale) * (QUIET_CODES + 4 * converter.spec.sensing.noise)


def sensor_span(converter: Converter, name: str) -> np.ndarray:
    """The least and the most that it can read."""
    signal = converter.adc.signals[converter.adc.names.index(name)]
    return np.sort(signal.offset + signal.scale * np.array([signal.min, signal.max]))


@dataclass(frozen=True, eq=False)
class Settings:
    """Levels of the output have its sign. Currents are those of one phase."""

    envelope: Envelope

    @property
    def _converter(self) -> Converter:
        return self.envelope.converter

    @cached_property
    def ohms(self) -> float:
        """How far an ampere more of load moves the output in one sample."""
        circuit = self.envelope.circuit
        return self._converter.timing.period / circuit.capacitance + circuit.capacitor_esr

    @cached_property
    def current_limit(self) -> float:
        return float(self.envelope.capacity / self.envelope.feed.sum())

    @cached_property
    def _slew(self) -> float:
        """How far a current falls in a sample with no pulse, at the smallest reference."""
        envelope = self.envelope
        return float(envelope.slew.max() * min(abs(envelope.smallest / envelope.references[0]), 1))

    @cached_property
    def current_noise(self) -> float:
        return quiet(self._converter, self._converter.states.names[0])

    @cached_property
    def output_jump(self) -> Setting:
        held_back = self._load_step if self.glitch_clamp else self.output_believed or 0
        level = max(self._load_jump, 2.2 * held_back)
        return Setting(level, "output_jump", "no load moves it this far in a sample")

    @cached_property
    def _load_jump(self) -> float:
        envelope, converter = self.envelope, self._converter
        step = 1.5 * max(envelope.capacity, self.current_limit) * self.ohms + 2 * quiet(
            converter, "v_out"
        )
        step += self.current_limit * envelope.circuit.capacitor_esr
        least = (0.02 if converter.spec.sensing.current_sensor else 0.3) * converter.output_scale
        return max(step, least)

    @cached_property
    def _load_step(self) -> float:
        """Of the output in a sample: a little more than a step of the heaviest load makes."""
        return 1.3 * self.envelope.load_current * self.ohms + quiet(self._converter, "v_out")

    @cached_property
    def glitch_clamp(self) -> Setting | None:
        """Noise must not reach it."""
        if level := self._converter.spec.firmware.glitch_clamp:
            level = max(level, quiet(self._converter, "v_out"))
            return Setting(level, "glitch_clamp", "a larger miss must repeat to be believed")
        return None

    @cached_property
    def output_believed(self) -> float | None:
        """The most of the output's miss that one sample corrects, unless that is nearly a jump.

        It covers a step of the heaviest load. What a wrong sample did is then undone by the next,
        whose miss is twice as large and would otherwise be left out as a jump.
        """
        converter, step = self._converter, self._load_step
        code = abs(converter.adc.scale[converter.output])
        level = float(code * 2 ** np.ceil(np.log2(step / code)))  # which one instruction clamps to
        return (
            level
            if converter.spec.sensing.current_sensor and level < 0.6 * self._load_jump
            else None
        )

    @property
    def collapse_is_a_jump(self) -> bool:
        """Whether an output that suddenly reads nothing has fallen by more than `output_jump`."""
        return self.output_jump < 0.7 * abs(self.envelope.smallest)

    @cached_property
    def output_fall(self) -> Setting:
        fall = max(
            0.3 * abs(self.envelope.smallest),
            min(self.output_jump, 0.5 * abs(self.envelope.smallest)),
        )
        return Setting(
            -self.envelope.sign * fall,
            "output_fall",
            "a fall in one sample that counts as a collapse",
        )

    @cached_property
    def output_none(self) -> Setting:
        envelope, ends = self.envelope, self.envelope.sign * sensor_span(self._converter, "v_out")
        level = max(ends.min(), 0) + max(
            0.03 * abs(envelope.smallest), quiet(self._converter, "v_out")
        )
        return Setting(envelope.sign * level, "output_none", "a reading of nothing")

    @property
    def rail_is_a_jump(self) -> bool:
        """Whether an output that reads the top of its scale must have jumped there."""
        top = self.rail("v_out", self.envelope.sign) or np.inf
        return bool(abs(top) - 1.1 * max(map(abs, self.envelope.references)) > self.output_jump)

    @cached_property
    def current_jump(self) -> Setting:
        jump = max(
            1.5 * self.envelope.slew.max(), 0.5 * self._whole_swing, 0.25 * self.current_limit
        )
        return Setting(jump, "current_jump", "a larger miss is not believed at once")

    @cached_property
    def current_miss(self) -> Setting:
        margin = self._converter.spec.firmware.fault_margin or 1
        miss = 0.1 * margin * self._slew + self.current_noise
        return Setting(miss, "current_miss", "the cause of a larger miss is looked for")

    @cached_property
    def current_denied(self) -> float:
        """A miss that takes the loss of about half of the input, or of more than the spec has."""
        envelope = self.envelope
        lost = 1 - envelope.inputs_met[0] / envelope.circuit.v_in
        half = 0.4 * envelope.slew.max()
        return float(max(half, 0.1 * self.current_limit, (lost - 0.2) * self._whole_swing))

    @cached_property
    def phase_drift(self) -> Setting:
        """Drivers differ, so healthy phases miss by a little of what a duty makes."""
        timing = self._converter.timing
        mismatch = (0.02 + 2 * timing.driver[0] / timing.switching_period) * self._whole_swing
        level = max(0.015 * self.current_limit, mismatch) + self.current_noise
        return Setting(level, "phase_drift", "a lasting miss, less the mean of all phases")

    @property
    def _whole_swing(self) -> float:
        """Of a current in a sample, between no duty and all of it."""
        return float(np.abs(self._converter.model.b[:-1]).sum(axis=1).max())

    @cached_property
    def load_change(self) -> Setting:
        change = min(0.15 * self.envelope.capacity, 5 * self.load_creep)
        return Setting(change, "load_change", "a move of the load's estimate that counts as one")

    @cached_property
    def load_feeding(self) -> Setting:
        """A small capacitor passes for a load that feeds a quarter of what charges it."""
        sinking = -self.envelope.feed @ self._converter.states.low[:-1]
        level = -max(0.45 * self.envelope.capacity, 0.85 * sinking)
        return Setting(level, "load_feeding", "no load feeds the output this much")

    @cached_property
    def load_creep(self) -> Setting:
        """A reading that fades hides the current that charges the output, which passes for load."""
        envelope, converter = self.envelope, self._converter
        per_volt = envelope.circuit.capacitance / converter.timing.period
        hidden = max(_SLOWEST_FADE * abs(envelope.smallest), quiet(converter, "v_out"))
        creep = max(min(per_volt * hidden, 0.1 * envelope.capacity), self.current_noise)
        return Setting(creep, "load_creep", "a rise of the load that may be a fading reading")

    @cached_property
    def current_unseen(self) -> Setting:
        boundary = self._converter.has_diode * self.envelope.boundary
        allowed = boundary / 2
        if boundary < 2 * self.current_silent:  # a sound sensor then reads light load as none
            allowed = min(6 * boundary, 0.2 * self.current_limit)
        level = 0.15 * self.current_limit + allowed
        return Setting(level, "current_unseen", "a current that a sound sensor would have shown")

    @cached_property
    def current_silent(self) -> Setting:
        ends = sensor_span(self._converter, self._converter.states.names[0])
        level = max(self.current_noise, ends[0] + _RAIL * np.ptp(ends))
        return Setting(level, "current_silent", "a reading of no current")

    def current_too_high(self, k: int) -> Setting:
        level = _UNEXPLAINED * self._converter.states.high[k]
        return Setting(level, "current_too_high", "far past the limit")

    def current_too_low(self, k: int) -> Setting | None:
        """None if the sensor reads no lower than a healthy current may be."""
        converter, name = self._converter, self._converter.states.names[k]
        low, high = converter.states.low[k], converter.states.high[k]
        level = min(_UNEXPLAINED * low, -_REVERSED[not converter.has_diode] * high)
        if (rail := self.rail(name, -1)) is None or rail > level:
            return rail
        return Setting(level, "current_too_low", "far past the lower limit")

    @cached_property
    def current_halved(self) -> Setting:
        return Setting(self.current_limit / 2, "current_halved", "half of the limit")

    @cached_property
    def current_draining(self) -> Setting:
        return Setting(
            -0.1 * self.current_limit,
            "current_draining",
            "a reverse current that empties the output",
        )

    @cached_property
    def output_low(self) -> Setting:
        """A boost's input holds its output up, so that is where its scale of levels starts."""
        envelope, ends = self.envelope, self.envelope.sign * sensor_span(self._converter, "v_out")
        size = abs(envelope.smallest) if not envelope.idle else 4 * envelope.v_in[0]
        level = max(ends.min(), 0) + max(0.1 * size, 2 * quiet(self._converter, "v_out"))
        remark = "under this, the output is empty or shorted, or its sensor is lost"
        return Setting(envelope.sign * level, "output_low", remark)

    @cached_property
    def output_halved(self) -> Setting:
        return Setting(self.envelope.smallest / 2, "output_halved", "half of the reference")

    @cached_property
    def overvoltage(self) -> Setting:
        """30 % high; or halfway to a nearer limit, or to the end of the sensor's scale."""
        converter, sign = self._converter, self.envelope.sign
        highest, states = max(map(abs, self.envelope.references)), converter.states
        room, side = (OVERVOLTAGE - 1) * highest, int(sign > 0)
        if converter.spec.mpc.enforce[states.names[-1]][side] != "none":
            room = min(room, (abs((states.low, states.high)[side][-1]) - highest) / 2)
        if (top := (sign * sensor_span(converter, "v_out")).max()) < 1.01 * (highest + room):
            room = min(room, (top - highest) / 2)
        return Setting(
            sign * (highest + room), "output_too_high", "an output past this is fed nothing"
        )

    @cached_property
    def overload(self) -> Setting:
        capacity, load = self.envelope.capacity, self.envelope.load_current
        level = min(max(0.85 * capacity, (capacity + load) / 2), 0.95 * capacity)
        return Setting(level, "load_too_heavy", "with more, a sagging output is an overload")

    @cached_property
    def input_lowest(self) -> Setting:
        return Setting(
            self.envelope.followed[0], "input_lowest", "the lowest input that the duty makes up for"
        )

    @cached_property
    def lockout(self) -> tuple[Setting, Setting]:
        """Of a measured input: where it stops the stage, and where that may start again."""
        converter, lowest = self._converter, self.envelope.v_in[0]
        gone = max(lowest / 2, sensor_span(converter, "v_in")[0] + quiet(converter, "v_in"))
        level = min(max(converter.spec.firmware.lockout or 0, gone), 0.95 * lowest)
        return (
            Setting(level, "input_lockout", "the stage stops under this"),
            Setting(level * LOCKOUT_RELEASE, "input_release", "the stage starts again above this"),
        )

    @cached_property
    def first_pulse(self) -> Setting | None:
        """With no ramp, an empty output need not wait a sample for its first current."""
        envelope, converter = self.envelope, self._converter
        if converter.spec.firmware.soft_start or envelope.idle:
            return None
        duty = min(self._duty_for(_FIRST_CURRENT), converter.inputs.high[0])
        return Setting(duty, "duty_first", "of a start with no ramp")

    @cached_property
    def probe(self) -> Setting | None:
        """A battery that reads too low would drive a synchronous stage's current backwards.

        So a start asks for a current at once, whose absence shows that."""
        if self._converter.has_diode or not self.envelope.battery:
            return None
        return Setting(self._duty_for(_PROBE), "duty_probe", "added to the first duty of a start")

    def _duty_for(self, share: float) -> float:
        """That adds this share of the limit to the current in a sample, at the highest input."""
        envelope = self.envelope
        whole = np.abs(self._converter.model.b[0, 0]) * envelope.v_in[1] / envelope.circuit.v_in
        return float(share * self.current_limit / whole)

    def is_railed(self, readings: Readings, name: str, side: float) -> Expression:
        if name not in readings or (level := self.rail(name, side)) is None:
            return NEVER
        return readings[name].past(level, side)

    def rail(self, name: str, side: float) -> Setting | None:
        """Where a reading is at that end of its scale. None if healthy operation reads there."""
        envelope, ends = self.envelope, sensor_span(self._converter, name)
        end, span = (side * ends).max(), np.ptp(ends)
        known = {"v_in": envelope.v_in[1], "v_out": 1.02 * max(map(abs, envelope.references))}
        healthy = known.get(name, 4 * quiet(self._converter, name))
        if end - _NARROW_RAIL * span <= healthy:
            return None
        if name in (limits := self._converter.states.ranges()) and name not in known:
            healthy = max(healthy, *(side * x for x in limits[name]))
        level = end - np.clip((end - healthy) / 2, _NARROW_RAIL * span, _RAIL * span)
        label = f"{name}_{'top' if side > 0 else 'bottom'}"
        return Setting(side * level, label, "the end of the sensor's scale", exact=True)
