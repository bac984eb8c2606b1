"""The envelope: every condition that a controller must handle, and the circuit's scales."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from conf.errors import InputError
from conf.schema import quantity
from conf.sections import Waveform
from plant.circuit.loads import OPEN_CIRCUIT as OPEN_CIRCUIT
from plant.circuit.modes import Circuit
from plant.converter import Converter
from plant.models.averaging import (
    current_ripple,
    disturbance_effects,
    duty_gain,
    linearise,
    unpowered_state,
)
from plant.models.linear import LinearModel

_INPUT_SPREAD = 0.1
_SAFE_KICK = 0.05
"""How far a returning input may lift the output before the loop can answer."""


@dataclass(frozen=True, eq=False)
class Envelope:
    """Loads from open circuit to `heaviest`, inputs over `v_in`, and each of `references`."""

    converter: Converter
    circuit: Circuit

    @classmethod
    def of(cls, converter: Converter) -> "Envelope | None":
        """None for a plant that was given as matrices."""
        return cls(converter, converter.circuit) if converter.circuit else None

    @property
    def heaviest(self) -> float:
        return self.converter.ranges.get("load", [self.circuit.load])[0]

    def heaviest_at(self, reference: float) -> float:
        """`heaviest` is in ohms at the nominal reference. A sink or a power stays what it is."""
        converter = self.converter
        return converter.load_kind.carried(self.heaviest, reference / converter.reference)

    @property
    def battery(self) -> float:
        """Its lowest voltage, if the load is one. The current limit is then no overload."""
        return self.converter.load_kind.voltage

    @property
    def references(self) -> tuple[float, ...]:
        """The nominal one first."""
        converter = self.converter
        return tuple(dict.fromkeys([converter.reference, *converter.ranges.get("reference", ())]))

    @property
    def smallest(self) -> float:
        """The reference of least magnitude."""
        return min(self.references, key=abs)

    @property
    def largest(self) -> float:
        return max(self.references, key=abs)

    @cached_property
    def lowest_duty(self) -> float:
        """The steady duty for that reference."""
        return float(linearise(self.circuit, self.smallest).input[0])

    def steady(self, v_in: float, reference: float) -> tuple[float, float]:
        """A current and its duty at the heaviest load, or their limits if none will do."""
        current, duty = self.converter.states.high[0], self.converter.inputs.high[0]
        with suppress(InputError):
            model = self._loaded(v_in, reference)
            current, duty = model.state[0], min(model.input[0], duty)
        return float(current), float(duty)

    def highest_duty(self, v_in: float) -> float:
        return max(self.steady(v_in, reference)[1] for reference in self.references)

    @cached_property
    def v_in(self) -> tuple[float, float]:
        """The tracked range; or else within 10 %, as far as the circuit can hold its reference."""
        if "v_in" in self.converter.ranges:
            return self.converter.ranges["v_in"]
        nominal, spreads = self.circuit.v_in, np.linspace(_INPUT_SPREAD, 0, 11)
        low, high = (
            next(filter(self._holds, nominal * (1 + side * spreads)), nominal) for side in (-1, 1)
        )
        return float(low), float(high)

    @cached_property
    def inputs_met(self) -> tuple[float, float]:
        """`v_in`, and the inputs at which the spec's scenarios end."""
        waves = [s.v_in for s in (self.converter.spec.scenarios or {}).values() if s.v_in]
        ends = [end for wave in waves for end in _final_swing(wave, self.circuit.v_in)]
        return min([*self.v_in, *ends]), max([*self.v_in, *ends])

    @cached_property
    def followed(self) -> tuple[float, float]:
        """The inputs that the step makes up for. Under them it lets the output sag.

        The duty that a low input needs is too much for a healthy one, which may return at once.
        So it follows only as far down as that is harmless, or as a scenario ends.
        """
        converter, nominal = self.converter, self.circuit.v_in
        blind = converter.timing.period + converter.timing.delay
        kick = abs(self.feed @ self.effects["v_in"][:-1]) * nominal * blind
        charge = _SAFE_KICK * converter.output_scale * self.circuit.capacitance / (2 * blind)
        harmless = (
            min(self.capacity - self.load_current, charge) * converter.spec.sensing.current_sensor
        )
        needed = 0.9 * self.inputs_met[0] - self.dead_volts * ("v_in" not in converter.ranges)
        lowest = min(
            max(nominal / (1 + harmless / kick), nominal / 2), max(needed, 0.1 * self.v_in[0])
        )
        return float(lowest), float(1.3 * self.inputs_met[1])

    @property
    def duty_per_volt(self) -> float:
        """The duty that does to the currents what a volt more of input does."""
        return float(self.effects["v_in"][:-1].sum() / self.converter.dynamics.b[:-1].sum())

    @property
    def dead_volts(self) -> float:
        """The error in the input that the dead time looks like, at most."""
        timing, most = self.converter.timing, self.v_in[1] / self.circuit.v_in
        return timing.driver[0] / timing.switching_period * most / self.duty_per_volt

    @property
    def duty_to_follow(self) -> float:
        """How much more duty than at the equilibrium the lowest followed input needs."""
        nominal = self.circuit.v_in
        sag = (self.followed[0] - nominal) * self.duty_gain[-2]
        largest = max(map(abs, self.references)) / self.converter.output_scale
        return float(largest * self.duty_per_volt * (nominal - self.followed[0]) / (1 + sag))

    @property
    def sign(self) -> float:
        """Of the output."""
        return float(np.sign(self.converter.reference))

    @cached_property
    def idle(self) -> float:
        """The output with the switches off. Where it is not zero, no switch can stop a short."""
        return float(unpowered_state(self.circuit)[-1])

    @cached_property
    def effects(self) -> dict[str, np.ndarray]:
        return disturbance_effects(self.circuit, self.converter.dynamics)

    @cached_property
    def feed(self) -> np.ndarray:
        """The output current that an ampere of each inductor current gives, at the equilibrium."""
        currents = self.converter.dynamics.state[:-1]
        carrying = currents > 1e-6 * currents.max()
        return carrying * self.converter.output_scale / self.circuit.load / currents[carrying].sum()

    @property
    def capacity(self) -> float:
        """The output current at the current limit."""
        return float(self.feed @ self.converter.states.high[:-1])

    @property
    def deliverable(self) -> float:
        """The `capacity`, or `limits.i_out` if that is less."""
        return min(self.capacity, self.converter.output_limit or np.inf)

    @property
    def load_current(self) -> float:
        """The most that the envelope's loads draw."""
        return max(abs(x) / self.heaviest_at(x) for x in self.references)

    @property
    def boundary(self) -> float:
        """The mean current under which a diode runs dry, at the equilibrium."""
        converter = self.converter
        return current_ripple(converter.dynamics, 1 / converter.timing.switching_period) / 2

    @cached_property
    def slew(self) -> np.ndarray:
        """How far each current falls in one sample at the equilibrium, with the switches off."""
        model = self.converter.dynamics
        return np.abs(model.b[:-1] @ model.input) * self.converter.timing.period

    @property
    def rises_at_once(self) -> bool:
        """Whether one sample can take a current from nothing to well past its limit."""
        rise = self.circuit.steepest_rise(self.v_in[1]) * self.converter.timing.period
        return bool(rise > 1.2 * self.converter.states.high[0])

    @property
    def reverses_at_once(self) -> bool:
        """Whether one sample with no duty can take a current from nothing to its reverse limit."""
        least = self.converter.states.low[0]
        return bool(not self.converter.has_diode and self.slew.max() > -0.8 * least > 0)

    @cached_property
    def duty_gain(self) -> np.ndarray:
        return duty_gain(self.circuit, self.converter.dynamics)

    @cached_property
    def ring(self) -> float:
        """The time that the output filter takes to ring once."""
        a = self.converter.dynamics.a
        return float(2 * np.pi / np.sqrt(abs(a[-1, :-1] @ a[:-1, -1])))

    @property
    def charging(self) -> float:
        """The time that the current limit takes to charge the unloaded output."""
        return self.circuit.capacitance * max(map(abs, self.references)) / self.deliverable

    @property
    def pause(self) -> int:
        """Samples enough for the output to be let down gently, and for any current to die away."""
        return self.samples(max(4 * self.charging, 2 * self.ring))

    @property
    def ramp(self) -> int:
        """The samples that the soft start takes to the highest reference."""
        rise = max(abs(reference - self.idle) for reference in self.references)
        time = self.converter.spec.firmware.soft_start or 0
        return self.samples(time * rise / abs(self.converter.reference - self.idle))

    def samples(self, time: float) -> int:
        return int(min(np.ceil(time / self.converter.timing.period), 2**24))

    def _loaded(self, v_in: float, reference: float) -> LinearModel:
        there = self.circuit.replace(v_in=v_in, load=self.heaviest_at(reference))
        return linearise(there, reference)

    def _holds(self, v_in: float) -> bool:
        converter = self.converter
        try:
            models = [self._loaded(v_in, reference) for reference in self.references]
        except InputError:
            return False
        limits = converter.states + converter.inputs
        return all(np.abs(limits.scaled(np.append(m.state, m.input))).max() < 0.995 for m in models)


def _final_swing(wave: Waveform, nominal: float) -> tuple[float, float]:
    """Between which voltages it ends. It may still be as the spec has typed it."""
    last = wave.points[-1][1] if wave.points else None
    level = next(x for x in (wave.to, last, wave.start, nominal) if x is not None)
    level, swing = (quantity(x, "V", "scenarios") for x in (level, wave.amplitude or 0))
    return level - swing, level + swing
