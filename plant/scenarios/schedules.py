"""What a converter is put through: a spec's scenarios, completed, and sampled in time."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from conf.errors import InputError
from conf.names import nearest_name
from conf.quantities import format_quantity
from conf.sections import MonteCarlo, PlugIn, Scenario, SensorFault, Waveform
from conf.settled import SettledSpec
from plant.circuit.loads import OPEN_CIRCUIT, Load, equivalent
from plant.circuit.modes import Circuit
from plant.circuit.tolerances import FILTER, corner_parts, describe_parts
from plant.converter import Converter
from plant.envelope import Envelope
from plant.models.averaging import disturbance_effects, linearise
from plant.models.tracking import corners, steps_ahead
from plant.scenarios.durations import MAX_CYCLES as MAX_CYCLES
from plant.scenarios.durations import recovery_samples, rise_samples, start_up_samples
from plant.scenarios.durations import settling_samples as settling_samples
from plant.scenarios.faults import describe_faults, require_parts, require_possible
from plant.scenarios.load_profiles import completed_load, is_resistive, load_rows
from plant.scenarios.load_step import judged_step
from plant.scenarios.named_signals import (
    describe_named,
    initial_state,
    named_waves,
    with_named_signals,
)
from plant.scenarios.waveforms import after_settling, completed, extremes, require_seen, sampled

_QUANTITIES = ("reference", "v_in", "load")


@dataclass(frozen=True, eq=False)
class Schedule:
    """A scenario's quantities at each sample. `event` is when the first of them starts to move."""

    reference: np.ndarray
    v_in: np.ndarray
    load: np.ndarray
    lead_in: int
    """Samples at the first values that let the loop settle before the record starts."""
    event: float
    periodic: bool
    """Whether something still moves at the end, so that there is no final value."""
    discharged: bool
    preview: bool = True
    charge: float = 0.0
    """The output voltage that a start from rest finds, if something has charged it."""
    cycle: float = 0.0
    """The period of the slowest sine, if there is one."""
    stuck: tuple[str, int] | None = None
    """A sensor, and the code that it gives from the `event` on."""
    drawn: np.ndarray | None = None
    """A `Load.row` for each sample, unless all are resistors. `load` then has their equivalents."""
    sensor: SensorFault | None = None
    plug_in: PlugIn | None = None
    noise: float | None = None
    parts: Mapping[str, float] = field(default_factory=dict)
    current_limit: float | None = None
    """These five are as in a `Scenario`."""
    initial: np.ndarray | None = None
    courses: Mapping[str, np.ndarray] = field(default_factory=dict)
    """For a plant of matrices: the first state, and the values that `named_waves` names."""

    @classmethod
    def steady(
        cls,
        circuit: Circuit,
        reference: float,
        samples: int,
        lead_in: int,
        load: Load | None = None,
    ) -> "Schedule":
        """Nothing moves. A `load` takes the place of the circuit's resistor."""
        held = (np.full(samples, x) for x in (reference, circuit.v_in, circuit.load))
        drawn = None if load is None else np.tile(load.row, (samples, 1))
        return cls(next(held), next(held), next(held), lead_in, 0.0, False, False, drawn=drawn)

    @property
    def rows(self) -> np.ndarray:
        """`drawn`, for resistors too."""
        return np.outer(self.load, [1.0, 0, 0, 0]) if self.drawn is None else self.drawn

    @property
    def sensor_fault(self) -> SensorFault | None:
        if self.stuck:
            return SensorFault(name=self.stuck[0], code=self.stuck[1], at=self.event)
        return self.sensor

    @property
    def from_rest(self) -> bool:
        return not self.lead_in

    def ahead(self, name: str) -> np.ndarray:
        """`reference`, or `reference_K`: the reference K samples later."""
        steps = steps_ahead(name) if self.preview else 0
        return np.append(self.reference, np.full(steps, self.reference[-1]))[steps:]


def schedule(converter: Converter, scenario: Scenario, loop_rate: float) -> Schedule:
    """Sample a completed scenario."""
    period, duration = converter.timing.period, _duration(converter, scenario, loop_rate)
    ramp = envelope.ramp if (envelope := Envelope.of(converter)) else 0
    if envelope and scenario.start != "settled":
        settling, v_in = round(duration / period), scenario.v_in.start if scenario.v_in else None
        duration += (start_up_samples(envelope, settling, v_in) - settling) * period
    elif envelope and scenario.reference:
        duration += rise_samples(envelope, scenario.reference) * period
    times = period * (np.arange(max(round(duration / period), 4)) + 1e-6)
    values: dict[str, np.ndarray] = {}
    events, periodic, cycle, drawn = [], False, 0.0, None
    named, usual = named_waves(scenario), {name: getattr(scenario, name) for name in _QUANTITIES}
    for name, given in (usual | named).items():
        wave = given or Waveform(start=(x := _nominal(converter, name)), to=x)
        if name == "load" and not is_resistive(wave):
            drawn = load_rows(wave, times)
            values[name] = equivalent(drawn, values["reference"])
        else:
            values[name] = sampled(wave, times)
        if np.ptp(values[name]):
            events.append(wave.at)
            cycle = max(cycle, 1 / wave.frequency if wave.frequency else 0.0)
            periodic |= bool(wave.amplitude) or wave.at + wave.over > 0.8 * duration
    lead_in = recovery_samples(converter, loop_rate) if scenario.settles_first else 0
    if lead_in and np.abs(values["reference"]).max() > abs(values["reference"][0]):
        lead_in = max(lead_in, ramp)  # or the soft start would still hold the reference back
    if battery := 0.0 if drawn is None else float(drawn[0, 1]):
        lead_in += ramp * bool(lead_in)
    events += [each.at for each in (scenario.sensor, scenario.plug_in) if each]
    event = min(events, default=0.0) if lead_in else 0.0
    return Schedule(
        reference=values["reference"],
        v_in=values["v_in"],
        load=values["load"],
        lead_in=lead_in,
        event=event,
        periodic=periodic,
        cycle=cycle,
        discharged=scenario.start == "discharged",
        charge=battery,
        drawn=drawn,
        sensor=scenario.sensor,
        plug_in=scenario.plug_in,
        noise=scenario.noise,
        parts=scenario.parts or {},
        current_limit=scenario.current_limit,
        initial=initial_state(scenario, converter),
        courses={name: values[name] for name in named},
    )


def complete_scenarios(
    converter: Converter, loop_rate: float, *, stored: bool = False
) -> SettledSpec:
    """The spec with its scenarios and Monte Carlo study checked, in SI units, and filled in.

    A `stored` run opens even with a waveform that is too fast to be simulated.
    """
    spec, period = converter.spec, converter.timing.period
    given = _defaults(converter, 10 * period) if spec.scenarios is None else spec.scenarios
    scenarios: dict[str, Scenario] = {}
    study, longest = _monte_carlo(converter), MAX_CYCLES * converter.timing.switching_period
    limit = f"up to {format_quantity(longest, 's')}: {MAX_CYCLES:,} switching cycles"
    for key in "soft_start", "hiccup":
        if (getattr(spec.firmware, key) or 0) > longest:
            raise InputError(f"firmware.{key}", "too long to simulate", f"Give {limit}.")
    for name, scenario in given.items():
        if not re.fullmatch(r"[A-Za-z]\w{0,63}", name, re.ASCII):
            raise InputError(f"scenarios.{name}", "not a plain name", f"Try {nearest_name(name)}.")
        require_possible(scenario, converter, f"scenarios.{name}")
        waves = {
            key: _completed(converter, key, wave, f"scenarios.{name}.{key}")
            for key in _QUANTITIES
            if (wave := getattr(scenario, key))
        }
        if scenario.settles_first:
            waves = {key: after_settling(wave, period) for key, wave in waves.items()}
        scenario = with_named_signals(scenario.replace(**waves), converter, f"scenarios.{name}")
        scenario = scenario.replace(
            duration=(duration := _duration(converter, scenario, loop_rate))
        )
        if not _last_event(scenario) < duration <= longest:
            remedy = f"Let it outlast its events, {limit}."
            raise InputError(f"scenarios.{name}.duration", "too short or too long", remedy)
        plan, field = schedule(converter, scenario, loop_rate), f"scenarios.{name}"
        for key, wave in waves.items() if not stored else ():
            require_seen(wave, getattr(plan, key), period, f"{field}.{key}")
        for key, wave in named_waves(scenario).items() if not stored else ():
            require_seen(wave, plan.courses[key], period, f"{field}.{key}")
        if scenario.start == "settled":
            _require_equilibrium(converter, plan, study if len(scenarios) < 2 else None, field)
        scenarios[name] = scenario
    acceptance = spec.acceptance
    if not converter.circuit and not acceptance.model_fields_set & {"overshoot", "envelope"}:
        acceptance = acceptance.replace(envelope=False)  # it has no soft start to meet one with
    if spec.scenarios is None and not acceptance.envelope:
        acceptance = acceptance.replace(dip=None, settling_time=None)
    averaged = converter.kind.averaged and converter.kind.modulated
    acceptance = acceptance.with_defaults(excuse_inductor=not averaged)
    judged_step(converter)
    return spec.replace(scenarios=scenarios, monte_carlo=study, acceptance=acceptance)


def describe(scenario: Scenario, converter: Converter) -> str:
    """A completed scenario in words, such as `load from 10 ohm to 5 ohm at once`."""
    parts = [
        *([] if scenario.start == "settled" else ["a start-up"]),
        *describe_named(scenario, converter),
    ]
    for key in _QUANTITIES:
        if wave := getattr(scenario, key):
            start, to = (
                str(Load.read(x, key))
                if key == "load"
                else format_quantity(x, _unit(converter, key))
                for x in (wave.start, wave.to)
            )
            pace = f"in {format_quantity(wave.over, 's')}" if wave.over else "at once"
            course = f"at {start}" if start == to else f"from {start} to {to} {pace}"
            if start == to and wave.points and len(wave.points) > 2:
                between = wave.points[len(wave.points) // 2][1]
                level = (
                    format_quantity(between, _unit(converter, key))
                    if isinstance(between, float)
                    else between
                )
                course += f" but at {level} for {format_quantity(wave.over, 's', 3)}"
                course += f" from {format_quantity(wave.at, 's', 3)}"
            parts.append(f"{key} {course}{' with a sine' if wave.frequency else ''}")
    return ", ".join(parts + list(describe_faults(scenario))) or "the steady state"


def _last_event(scenario: Scenario) -> float:
    waves = [wave for key in _QUANTITIES if (wave := getattr(scenario, key))]
    waves += named_waves(scenario).values()
    faults = (each.at for each in (scenario.sensor, scenario.plug_in) if each)
    return max((*(wave.at + wave.over for wave in waves), *faults), default=0.0)


def _duration(converter: Converter, scenario: Scenario, loop_rate: float) -> float:
    upset = scenario.settles_first and not (scenario.reference or scenario.plug_in)
    samples = (recovery_samples if upset else settling_samples)(converter, loop_rate)
    settling = converter.timing.period * samples
    return scenario.duration or float(f"{1.25 * _last_event(scenario) + settling:.3g}")


def _nominal(converter: Converter, key: str) -> object:
    return (
        converter.load.to_spec() if key == "load" and converter.circuit else converter.nominal(key)
    )


def _unit(converter: Converter, key: str) -> str:
    regulated = converter.regulation.signals.units[0] if converter.matrices else "V"
    return {"v_in": "V", "load": "ohm"}.get(key, regulated)


def _completed(converter: Converter, key: str, wave: Waveform, field: str) -> Waveform:
    unit, nominal = _unit(converter, key), converter.nominal(key)
    if key == "reference" and key not in converter.ranges:
        remedy = "Give its range as tracking.reference: [min, max]."
        if converter.matrices and converter.regulation.ranges:
            example = f"reference: {{{next(iter(converter.regulation.ranges))}: {{to: ...}}}}"
            raise InputError(field, "it does not say which", f"Name the signal, as in {example}.")
        raise InputError(field, "this controller's reference is fixed", remedy)
    if key != "reference" and converter.circuit is None:
        raise InputError(field, "a state-space model has no such quantity", "Leave it out.")
    if key == "load":
        wave = wave.with_defaults(start=None if wave.points else converter.load.to_spec())
        if not is_resistive(wave):
            return completed_load(wave, field)
    lowest, highest = extremes(wave := completed(wave, unit, nominal, field))
    if key != "reference" and lowest <= 0:
        raise InputError(field, "it reaches down to zero", "Keep it positive.")
    if key == "reference":
        low, high = converter.ranges[key]
        if lowest < low or highest > high:
            problem = "it leaves the range of tracking.reference"
            raise InputError(field, problem, "Widen that range.")
    return wave


def _require_equilibrium(
    converter: Converter, plan: Schedule, study: MonteCarlo | None, field: str
) -> None:
    """A settled start must exist, also at the corners of the tolerances that `study` will run."""
    if converter.circuit is None or plan.charge:
        return
    first = converter.circuit.replace(v_in=plan.v_in[0], load=plan.load[0])
    lossy = study and {*(study.tolerances or ())} - {"inductance", "capacitance"}
    cases: list[dict[str, float]] = [{}, *(corner_parts(study) if study and lossy else ())]
    for factors in cases:
        try:
            linearise(first.varied(factors), plan.reference[0])
        except InputError as error:
            off = describe_parts(factors)
            load = converter.load_kind.like(first.load, plan.reference[0])
            problem = f"it cannot start settled at {load}{off and ' with '}{off}: {error.problem}"
            other = "narrow monte_carlo.tolerances" if off else "use start: rest"
            raise InputError(field, problem, f"Change its first values, or {other}.") from None


def _defaults(converter: Converter, at: float) -> dict[str, Scenario]:
    """Start-up, a step of each quantity that can move, and each corner of the tracked ranges."""
    scenarios, ranges = {"start_up": Scenario(start="rest")}, converter.ranges

    def drawing(ohms: float) -> Any:
        return converter.load_like(ohms).to_spec()

    def step(start: float, to: float, over: float = 0.0) -> Waveform:
        return Waveform(start=start, to=to, at=float(f"{at:.3g}"), over=over)

    if "reference" in ranges:
        scenarios["reference_step"] = Scenario(reference=step(*ranges["reference"]))
    if circuit := converter.circuit:
        lighter, heavier = _load_step(converter, circuit)
        scenarios["load_step"] = Scenario(load=step(drawing(lighter), drawing(heavier)))
        start, to = ranges.get("v_in", (circuit.v_in, _other_input(converter)))
        over = input_ramp(converter, circuit, to - start)
        scenarios["v_in_step"] = Scenario(v_in=step(start, to, over))
    if "load" in ranges:
        ends = (heavier, lighter) if judged_step(converter) else ranges["load"]
        scenarios["load_release"] = Scenario(load=step(*map(drawing, ends)))
    for number, corner in enumerate(corners(ranges) if len(ranges) > 1 else [], start=1):
        waves = {k: Waveform(start=drawing(x) if k == "load" else x) for k, x in corner.items()}
        scenarios[f"corner_{number}"] = Scenario(start="rest").replace(**waves)
    return scenarios


def _load_step(converter: Converter, circuit: Circuit) -> tuple[float, float]:
    """The one that the spec judges; or else to the heaviest load, from a lighter one."""
    heaviest, lightest = converter.ranges.get("load", (circuit.load, 2 * circuit.load))
    if shares := judged_step(converter):
        return min(heaviest / max(shares[0], 1e-30), OPEN_CIRCUIT), heaviest / shares[1]
    return circuit.load if circuit.load >= 1.25 * heaviest else lightest, heaviest


def input_ramp(converter: Converter, circuit: Circuit, volts: float) -> float:
    """No time at all, unless a jump would pass the current limit before any duty could answer."""
    model, blind = converter.dynamics, converter.timing.period + converter.timing.delay
    kick = np.abs(disturbance_effects(circuit, model)["v_in"][:-1] * volts) * blind
    share = (kick / (converter.states.high[:-1] - model.state[:-1])).max()
    return float(f"{4 * share * blind:.2g}") if share > 1 else 0.0


def _other_input(converter: Converter) -> float:
    """An input up to 10 % away at which the converter can still hold its reference."""
    circuit = converter.power_stage
    for factor in (1.1, 0.9, 1.03, 0.97):
        try:
            model = linearise(circuit.replace(v_in=factor * circuit.v_in), converter.reference)
        except InputError:
            continue
        scaled = [*converter.inputs.scaled(model.input), *converter.states.scaled(model.state)]
        if np.abs(scaled).max() < 0.95:
            return float(f"{factor * circuit.v_in:.4g}")
    return 1.01 * circuit.v_in


def _monte_carlo(converter: Converter) -> MonteCarlo:
    study, circuit = converter.spec.monte_carlo, converter.circuit
    require_parts(study.tolerances or {}, converter, "monte_carlo.tolerances")
    return study.with_defaults(tolerances=dict(FILTER) if circuit else {})
