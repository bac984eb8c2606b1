"""From a spec to its converter, which checks the spec's physics."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from conf.errors import InputError
from conf.schema import quantity
from conf.sections import Tracking
from conf.settled import SettledSpec
from conf.spec import Spec
from plant.board.firmware_settings import complete_firmware
from plant.board.pins import require_pins
from plant.board.sample_rate import HandlerTime
from plant.board.sensing import adc_port, complete_sensing, filter_times
from plant.board.timing import complete_timing
from plant.circuit.constant_current import in_plain_terms
from plant.circuit.from_spec import circuit_settings, read_plant
from plant.circuit.limits import output_limit, read_limits, require_inside
from plant.circuit.loads import RESISTOR, Load, deciding
from plant.circuit.modes import Circuit, DiodeCircuit
from plant.converter import Converter
from plant.kinds import kind_of
from plant.matrices.problem import Matrices
from plant.models.averaging import linearise
from plant.models.tracking import (
    corner_models,
    previewed,
    reachable_corners,
    read_tracking,
    tracked_loads,
    tracked_model,
)
from plant.signals import Signals
from plant.topologies.state_space import StateSpace

_LEAST_DUTY = 1e-3


def repaced(spec: Spec, handler: HandlerTime, *, same_rate: bool = False) -> Converter:
    """The converter at the highest rate and the least delay that leave the `handler` its time."""
    free = {"sample_rate": spec.sample_rate if same_rate else None}
    pwm = spec.pwm.replace(delay=None)
    return build_converter(spec.replace(pwm=pwm, **free), handler)


def build_converter(spec: Spec, handler: HandlerTime | None = None) -> Converter:
    """Check the spec's physics and derive the converter's models.

    A rate or a delay that it leaves open is fitted to the `handler`, or else to a guess of that.
    """
    spec, notes = in_plain_terms(spec)
    plant = read_plant(spec)
    if isinstance(plant, StateSpace):
        return _from_matrices(Matrices.read(spec, plant), handler)
    _require_a_circuits_problem(spec)
    return replace(_from_circuit(spec, cast(Circuit, plant), handler), notes=tuple(notes))


def _from_matrices(matrices: Matrices, handler: HandlerTime | None) -> Converter:
    spec, plant, regulation = matrices.settings, matrices.plant, matrices.regulation
    _require_supported(matrices)
    ranges = dict(zip(["reference"] * regulation.lone, regulation.ranges.values(), strict=False))
    if not matrices.is_plain:
        spec = spec.replace(firmware=spec.firmware.with_defaults(estimator="kalman"))
    spec, timing = complete_timing(
        spec.replace(firmware=complete_firmware(spec, plant, ranges)),
        matrices.dynamics,
        filters=filter_times(spec.sensing, plant),
        handler=handler,
    )
    tracked = regulation.tracked_model(matrices.dynamics, previewed(spec, timing))
    states, inputs, read = (
        matrices.states,
        matrices.inputs,
        matrices.states + regulation.disturbances,
    )
    sensed = read.names if spec.sensing.current_sensor else read.names[len(states) - 1 :]
    require_pins(spec, sensed, len(inputs))
    sensing = complete_sensing(spec.sensing, spec.target, read)
    spec = SettledSpec.settled_from(spec, circuit=circuit_settings(plant, None), sensing=sensing)
    models = adc_port(sensing, read), matrices.dynamics, ranges, *tracked
    return Converter(spec, plant, states, inputs, timing, *models, matrices)


def _require_supported(matrices: Matrices) -> None:
    spec, regulation = matrices.settings, matrices.regulation
    if spec.sensing.load_sensor:
        raise InputError("sensing.load_sensor", "a state-space model has no load", "Leave it out.")
    if not regulation.is_one_state:
        problem = "it serves only a lone reference for a state"
        if spec.firmware.integrator or spec.firmware.estimator == "blend":
            remedy = "Leave out firmware.estimator and .integrator. The default has no offset."
            key = "integrator" if spec.firmware.integrator else "estimator"
            raise InputError(f"firmware.{key}", problem, remedy)
        if not spec.sensing.current_sensor:
            raise InputError("sensing.current_sensor", f"without it, {problem}", "Leave it out.")
    for key in ("preview", "compensator") if not matrices.is_plain else ():
        if getattr(spec, key):
            problem = "it takes only boxes, a lone reference for a state, and the plain cost"
            raise InputError(key, problem, "Leave it out.")


def _require_a_circuits_problem(spec: Spec) -> None:
    """Its step guards each current by itself, and is tuned on the LQR."""
    for key in ["constraints"] * bool(spec.constraints) + [
        f"mpc.{x}" for x in spec.mpc.further_costs
    ]:
        remedy = "Leave it out, or give the averaged model with topology: state_space."
        raise InputError(key, "a circuit's MPC has only boxes and the Riccati cost", remedy)


def _from_circuit(spec: Spec, plant: Circuit, handler: HandlerTime | None) -> Converter:
    reference = quantity(spec.reference, "V", "reference")
    ranges = read_tracking(spec.tracking, plant, reference)
    firmware = complete_firmware(spec, plant, ranges)
    highest = max(ranges.get("reference", [reference]), key=abs)
    dynamics = linearise(plant, reference)  # a reference out of reach is named before any limit
    states, inputs, enforce = read_limits(spec, plant, highest)
    load, ends = Load.read(spec.circuit["load"], "circuit.load"), tracked_loads(spec.tracking.load)
    kind, most = deciding([load, *ends]), output_limit(spec)
    if "reference" in ranges and kind.kind in ("sink", "power"):
        spec = spec.replace(mpc=spec.mpc.with_defaults(resistive_corners=False))
        kind = RESISTOR if spec.mpc.resistive_corners else kind
    corner_models(plant, reference, ranges, states, inputs, kind)  # the worst is named first
    require_inside(states, dynamics.state, load=load)
    require_inside(inputs, dynamics.input, load=load)
    if dynamics.input.min() < _LEAST_DUTY:
        problem = f"it takes a duty of only {dynamics.input.min():.2g}"
        raise InputError("reference", problem, "Check it and circuit.v_in, or use a transformer.")
    diode, filters = isinstance(plant, DiodeCircuit), filter_times(spec.sensing, plant)
    spec, timing = complete_timing(
        spec.replace(firmware=firmware),
        dynamics,
        diode=diode,
        filters=filters,
        corners=list(reachable_corners(plant, reference, ranges, kind)),
        handler=handler,
    )

    # Without a sensor of some current, the load cannot be told from an error in the model.
    estimated = firmware.estimator == "kalman" or (firmware.estimator == "balance" and bool(ranges))
    sees_load = spec.sensing.load_sensor or (estimated and spec.sensing.current_sensor)
    sees_load &= kind_of(spec).takes_load(spec)
    if sees_load and "load" not in ranges:
        ranges["load"] = plant.load, 2 * plant.load
    seen_at = corner_models(plant, reference, ranges, states, inputs, kind)
    known = {key: ends for key, ends in ranges.items() if key != "load" or sees_load}
    tracked, tracked_dynamics, rest = tracked_model(
        plant, dynamics, states + inputs, known, previewed(spec, timing), seen_at
    )
    read = states + tracked.only("v_in") + _load_current(spec, plant, states)
    sensed = read.names if spec.sensing.current_sensor else read.names[len(states) - 1 :]
    require_pins(spec, sensed, len(inputs))
    tracking: dict[str, Any] = {key: list(ends) for key, ends in ranges.items()}
    if ends:
        tracking["load"] = [end.to_spec() for end in ends]
    spec = SettledSpec.settled_from(
        spec,
        circuit=circuit_settings(plant, load),
        reference=reference,
        limits=(states + inputs).ranges() | ({"i_out": most} if most else {}),
        tracking=Tracking(**tracking),
        mpc=spec.mpc.replace(enforce=enforce),
        sensing=complete_sensing(spec.sensing, spec.target, read),
    )
    return Converter(
        spec=spec,
        plant=plant,
        states=states,
        inputs=inputs,
        timing=timing,
        adc=adc_port(spec.sensing, read),
        dynamics=dynamics,
        ranges=ranges,
        tracked=tracked,
        tracked_dynamics=tracked_dynamics,
        rest=rest,
    )


def _load_current(spec: Spec, plant: Circuit, states: Signals) -> Signals:
    """`i_out`, if it is sensed. It ranges up to its limit, or to all that the inductors carry."""
    if not spec.sensing.load_sensor:
        return Signals.of({})
    most = output_limit(spec) or states.high[:-1].max() * len(plant.input_units)
    most = float(most * np.sign(states.centre[-1]))
    return Signals.of({"i_out": ("A", min(most, 0), max(most, 0))})
