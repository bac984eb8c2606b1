"""A spec turned into a converter: its circuit, limits, models, timing and ADC codes."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from conf.errors import InputError
from conf.quantities import format_quantity
from conf.settled import SettledSpec
from plant.board.shortfalls import adc_shortfalls, timer_shortfalls
from plant.board.timing import Timing
from plant.circuit.loads import Load, deciding
from plant.circuit.modes import Circuit, Plant
from plant.kinds import kind_of
from plant.kinds.linear import Kind
from plant.matrices.constraints import Faces, joint_rows
from plant.matrices.joint_limit import JointLimit
from plant.matrices.problem import Matrices
from plant.matrices.regulation import Regulation
from plant.models.averaging import current_ripple, linearise, steady_state, unpowered_state
from plant.models.linear import LinearModel
from plant.models.tracking import (
    Ranges,
    at_corner,
    corners,
    tracked_loads,
)
from plant.signals import Encoding, Port, Signals

_HEADROOM = 1.1

_SLOWEST_FILTER = 10_000
"""Switching periods in one cycle of the resonance. More suggests a slip of the pen."""


@dataclass(frozen=True, eq=False)
class Converter:
    """`spec` has the plant's settings filled in and in SI units."""

    spec: SettledSpec
    plant: Plant
    states: Signals
    inputs: Signals
    timing: Timing
    adc: Port
    """An encoding for every state, sensed or not, then for `v_in` and `i_out` if they are read."""
    dynamics: LinearModel
    """The states alone, at the nominal operating point."""
    ranges: Ranges
    tracked: Signals
    tracked_dynamics: LinearModel
    """The states, followed by the tracked parameters."""
    rest: np.ndarray
    """How the equilibrium [x, u] moves with each tracked parameter."""
    matrices: Matrices | None = None
    """The rest of the problem, if the plant is no circuit."""
    notes: tuple[str, ...] = ()
    """What was made of the spec's own terms."""

    @property
    def circuit(self) -> Circuit | None:
        """The switched circuit, unless the plant was given as matrices."""
        return self.plant if isinstance(self.plant, Circuit) else None

    @property
    def power_stage(self) -> Circuit:
        """The `circuit`, for what cannot do without one."""
        if self.circuit is None:
            raise InputError("topology", "a state-space model has no switches", "Give a circuit.")
        return self.circuit

    @cached_property
    def load(self) -> Load:
        """The nominal load as it is. `circuit.load` is the resistor that stands for it."""
        return Load.read(self.spec.circuit["load"], "circuit.load") if self.circuit else Load()

    @cached_property
    def load_kind(self) -> Load:
        """A load of the kind that the design is judged with."""
        return deciding([self.load, *tracked_loads(self.spec.tracking.load)])

    def load_like(self, ohms: float) -> Load:
        """Of that kind, and drawing what that resistor does at the nominal reference."""
        return self.load_kind.like(ohms, self.reference)

    def describe_load(self, ohms: float, digits: int = 3) -> str:
        """That resistor, in the unit in which the spec gives its load."""
        amperes = self.output_scale / ohms
        sizes = {"resistor": (ohms, "ohm"), "power": (amperes * self.output_scale, "W")}
        return format_quantity(*sizes.get(self.load_kind.kind, (amperes, "A")), digits)

    @property
    def output_limit(self) -> float | None:
        """A circuit's `limits.i_out`."""
        return self.spec.limits.get("i_out") if self.circuit else None

    @cached_property
    def kind(self) -> Kind:
        return kind_of(self.spec)

    @property
    def output(self) -> int:
        """The regulated state. With matrices, that which the first regulated signal has most of."""
        if self.matrices is None:
            return self.plant.regulated
        row = self.matrices.regulation.rows[0, : len(self.states)]
        return int(np.abs(row * self.states.half_range).argmax())

    @property
    def reference(self) -> float:
        """The nominal one. With matrices, that of the first regulated signal."""
        if self.matrices is None:
            return float(self.spec.reference)
        return next(iter(self.matrices.regulation.references.values()))

    def regulated_by(self, reference: str) -> str:
        """The name of the signal that follows that parameter of the law."""
        if self.matrices is None:
            return self.states.names[self.output]
        regulation = self.matrices.regulation
        return (
            regulation.signals.names[0] if regulation.lone else reference.removeprefix("reference_")
        )

    @property
    def general(self) -> Matrices | None:
        """The `matrices`, if they pose more than boxes and a lone reference for a state."""
        return None if self.matrices is None or self.matrices.is_plain else self.matrices

    @property
    def regulation(self) -> Regulation:
        """That of the `matrices`, for what serves only those."""
        assert self.matrices
        return self.matrices.regulation

    @property
    def constraints(self) -> tuple[Faces, ...]:
        return self.matrices.constraints if self.matrices else ()

    @cached_property
    def at_rest(self) -> np.ndarray:
        """The steady [x, u, measured disturbances], as functions of [the tracked parameters, 1]."""
        count = len(self.matrices.regulation.disturbances) if self.matrices else 0
        nominal, size = self.tracked_dynamics.state[len(self.states) :], len(self.tracked)
        slopes = np.vstack([self.rest, np.eye(count, size, size - count)])
        values = np.concatenate([self.dynamics.state, self.dynamics.input, nominal[size - count :]])
        return np.column_stack([slopes, values - slopes @ nominal])

    def jointly_limited(self, port: Port) -> Port:
        """A port for the inputs, with the hard constraints that are on them alone."""
        if not len(rows := joint_rows(self.constraints, len(self.states), port)):
            return port
        inside = [port.max // 2, port.codes(self.dynamics.input)]
        return replace(port, joint=JointLimit.of(rows, port.max, inside))

    def nominal(self, name: str) -> float:
        """The nominal `reference`, `v_in` or `load`. It is 0 for whatever the plant lacks."""
        return self.reference if name == "reference" else getattr(self.circuit, name, 0.0)

    @cached_property
    def model(self) -> LinearModel:
        """The nominal model from one sample to the next."""
        return self.dynamics.sampled(self.timing.period)

    @cached_property
    def pwm(self) -> Port:
        """Compare values within the limits. For a circuit, `counts` of them are a whole period."""
        counts = self.timing.counts
        if self.circuit is None:
            return self.jointly_limited(self.inputs.spanned(counts))
        low = np.ceil(self.inputs.low * counts - 1e-9).astype(int).tolist()
        high = np.floor(self.inputs.high * counts + 1e-9).astype(int).tolist()
        ends = zip(self.inputs.names, low, high, strict=True)
        return Port(tuple(Encoding(name, "", 1 / counts, 0.0, a, b) for name, a, b in ends))

    @property
    def currents(self) -> list[int]:
        """The states that are inductor currents."""
        return list(range(len(self.states) - 1)) if self.circuit else []

    @property
    def sensed(self) -> list[int]:
        """The states that the ADC reads."""
        return list(range(len(self.states))) if self.spec.sensing.current_sensor else [self.output]

    @property
    def start_up(self) -> np.ndarray:
        """The state when the controller is first enabled, or as near to it as the limits allow."""
        idle = unpowered_state(self.circuit) if self.circuit else 0.0
        return np.clip(idle, self.states.low, self.states.high)

    @property
    def idle_input(self) -> np.ndarray:
        """The inputs before the controller is enabled."""
        return np.clip(0.0, self.inputs.low, self.inputs.high)

    @property
    def has_diode(self) -> bool:
        return bool(self.circuit and self.circuit.has_diode)

    @property
    def output_scale(self) -> float:
        """What a share of the output is a share of: the reference, or its range if that is zero."""
        return float(self.scales[0])

    @cached_property
    def scales(self) -> np.ndarray:
        """The `output_scale` of each regulated signal."""
        if self.general:
            return self.general.scales(self.adc)
        return np.array([abs(self.reference) or self.states.half_range[self.output]])

    @property
    def lightest_load(self) -> float | None:
        """Behind a diode, about the load resistance above which the current runs dry."""
        if self.circuit is None or not self.has_diode or not self.kind.modulated:
            return None
        ripple = current_ripple(self.dynamics, 1 / self.timing.switching_period)
        return float(self.circuit.load * self.dynamics.state[0] / (ripple / 2))

    def describe(self) -> str:
        """The derived facts that a user is most likely to be surprised by."""
        timing = self.timing
        facts = [self.spec.topology, f"sampled at {format_quantity(1 / timing.period, 'Hz')}"]
        if timing.cycles > 1:
            facts.append(f"once in {timing.cycles} switching periods")
        if timing.delay < timing.period:
            facts.append(f"acting {format_quantity(timing.delay, 's')} later")
        if self.kind.modulated:
            facts.append(f"{timing.counts:,} PWM counts")
        if edge := self.lightest_load:
            facts.append(f"continuous conduction to {self.describe_load(edge)}")
        return ", ".join(facts)

    def settling_samples(self, loop_rate: float) -> int:
        """Ample time to charge the output at the current limit, and for a loop to settle."""
        return int(min(self.charging_samples() + 30 / min(loop_rate, 0.2), 50_000))

    def charging_samples(self) -> float:
        """Over the output's whole range, with the current that the nominal load leaves.

        A tracked corner that leaves much less current sets it instead.
        """
        if self.circuit is None:
            return 100.0
        model, period = self.dynamics, self.timing.period
        slope = abs(model.a[-1, :-1] @ self._spare(model, self.circuit.load)) * period
        return max(float(2 * self.states.half_range[-1] / slope), self._slowest_corner / period)

    @cached_property
    def _slowest_corner(self) -> float:
        """Seconds. A resistor draws less on the way up, which about halves the time."""
        circuit, times = self.power_stage, [0.0]
        for corner in corners(self.ranges) if not self.load_kind.voltage else ():
            there, reference = at_corner(circuit, self.reference, corner, self.load_kind)
            with suppress(InputError):
                model = linearise(there, reference)
                rate = abs(model.a[-1, :-1] @ self._spare(model, there.load))
                times.append(abs(reference) / rate / (1 + (self.load_kind.kind == "resistor")))
        return max(times)

    def _spare(self, model: LinearModel, load: float) -> np.ndarray:
        """What each inductor's current may still rise by, at that equilibrium."""
        currents = model.state[:-1]
        spare = np.where(currents > 1e-9, self.states.high[:-1] - currents, 0)
        if most := 0.97 * (self.output_limit or 0):  # the guard holds it a little under
            return np.minimum(spare, (most * load / abs(model.state[-1]) - 1) * currents.clip(0))
        return spare

    def warnings(self) -> list[str]:
        """Reasons to doubt that the model describes this circuit."""
        found, timing = [*self.notes], self.timing
        lightest = self.ranges.get("load", (0, self.nominal("load")))[1]
        if (edge := self.lightest_load) and lightest > edge:
            side = "above" if self.load_kind.kind == "resistor" else "under"
            found.append(
                f"with a load {side} about {self.describe_load(edge)} the converter leaves "
                f"continuous conduction, where no proof applies, and yours reaches "
                f"{self.describe_load(lightest, 4)}"
            )
        poles = np.linalg.eigvals(self.dynamics.a)
        turns = np.abs(poles.imag).max() * timing.period / (2 * np.pi)
        if turns > 1 / 8 and not self.dynamics.discrete:
            resonance = format_quantity(turns / timing.period, "Hz", 3)
            found.append(
                f"the circuit resonates at {resonance}, which is sampled only {1 / turns:.1f} "
                "times a cycle: the model may miss what happens between samples"
            )
        if circuit := self.circuit:
            cycle = 2 * np.pi * np.sqrt(circuit.inductance * circuit.capacitance)
            if (periods := cycle / timing.switching_period) > _SLOWEST_FILTER:
                found.append(
                    f"a filter of {format_quantity(circuit.inductance, 'H')} and "
                    f"{format_quantity(circuit.capacitance, 'F')} takes {periods:,.0f} switching "
                    "periods to ring once: is a unit's prefix missing?"
                )
        if self.circuit and not self.spec.sensing.current_sensor:
            found.append(
                "with no current sensor, the current limit holds only at the nominal load: any "
                "current that the load draws beyond that goes unseen"
            )
        if matrices := self.matrices:
            found += matrices.regulation.left_free(self.dynamics)
            found += matrices.out_of_reach(self.tracked, self.at_rest)
        return found + self._short_sensors() + self.defeated_limit() + undeliverable(self)

    def defeated_limit(self) -> list[str]:
        """A warning, if the least duty alone passes the current limit in a short."""
        circuit, least = self.circuit, self.inputs.low
        if circuit is None or not least.any() or unpowered_state(circuit)[-1]:
            return []
        v_in = self.ranges.get("v_in", [1.1 * circuit.v_in])[-1]
        shorted = steady_state(circuit.replace(v_in=v_in, load=1e-3 * circuit.load), least)
        share = (shorted / self.states.high)[:-1].max()
        return [
            f"in a dead short, the minimum duty of {least.max():.3g} alone drives {share:.2g} "
            "times the current limit. Start limits.duty at 0, and let the driver drop pulses "
            "that are too short"
        ] * bool(share > 1)

    def _short_sensors(self) -> list[str]:
        found = []
        for k in self.currents if self.spec.sensing.current_sensor else ():
            sensor, limit = self.adc.signals[k], max(self.states.high[k], -self.states.low[k])
            ends = sensor.offset + sensor.scale * np.array([sensor.min, sensor.max])
            reach = min(ends.max(), -ends.min() if self.states.low[k] == -limit else np.inf)
            if reach < _HEADROOM * limit:
                found.append(
                    f"the sensor of {sensor.name} ends at {format_quantity(reach, 'A', 3)}, with "
                    f"no headroom past the limit of {format_quantity(limit, 'A')}. The step holds "
                    "the current inside what it can read; use a sensor that reads 25 % further"
                )
        return found


def undeliverable(converter: Converter) -> list[str]:
    """Each setting that the board's timer or ADC cannot deliver, with the nearest that it can."""
    duties = converter.inputs if converter.circuit and converter.kind.modulated else None
    sensors = len(converter.sensed) + len(converter.adc) - len(converter.states)
    spec = converter.spec
    return [*timer_shortfalls(spec, converter.timing, duties), *adc_shortfalls(spec, sensors)]
