"""The shipped controller and the baselines, each ready for the bench."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from conf.sections import Compensator
from conf.settled import SettledSpec
from data_gen.exact_mpc import ExactMpc
from data_gen.fallback import fallback_law
from data_gen.geometry.polyhedron import homogeneous
from evaluate.kinds.settling_times import TEACHER
from evaluate.simulation.loop import Controller, Step
from export.c.header import c_header
from export.c.host import HostBuild
from export.shipment import Shipment
from export.tools import MissingToolError, ToolError
from firmware.ir.program import Program
from firmware.step import build_step
from plant.converter import Converter
from plant.models.linear import integral_gain
from plant.models.tracking import is_reference
from plant.simulation.simulator import GATES_OFF

SHIPPED = "generated C"
STAND_IN = "integer reference"
_PATIENCE = 5
_LIMIT = "set_current_limit"


def shipped(
    exact_mpc: ExactMpc, program: Program, header: str | None = None
) -> tuple[str, Controller]:
    """The compiled C, or else the evaluator that defines it. `export.checks` reports a bad build.

    `header` is the program's, if that has been rendered already.
    """
    shipment = Shipment(exact_mpc.spec, program.law, program)
    with suppress(MissingToolError, ToolError):
        build = HostBuild(shipment, header or c_header(shipment))
        plain = Controller(program.inputs, build.start, build.native)

        def limited(milliamps: int) -> Controller:
            return replace(plain, native=partial(build.native, milliamps))

        return SHIPPED, replace(plain, limited=limited if _LIMIT in program.commands else None)
    return STAND_IN, evaluated(program)


def compiled(spec: SettledSpec, program: Program) -> Callable[[Program], Controller]:
    """One build, for all programs that differ from this one only in their initial memory."""
    shipment = Shipment(spec, program.law, program)
    try:
        function = HostBuild(shipment, c_header(shipment)).native
    except MissingToolError:
        return evaluated

    def controller(variant: Program) -> Controller:
        initial = np.array([cell.initial for cell in variant.fields], np.int32)
        return replace(
            evaluated(variant),
            native=lambda: (function()[0], initial.copy()),
            limited=lambda milliamps: controller(_with_limit(variant, milliamps)),
        )

    return controller


class _Rival(Protocol):
    @property
    def controller(self) -> Controller: ...


def baselines(
    exact_mpc: ExactMpc, program: Program, classical: Mapping[str, _Rival] = {}
) -> dict[str, Controller]:
    """The LQR and the exact MPC run in the shipped firmware, in place of its law.

    All but the exact MPC need a modulator. The `classical` rivals join them.
    """
    teacher = exact_mpc.teacher

    def exact(points: np.ndarray) -> np.ndarray:
        """Outside the feasible set, the MPC of the first feasible state on the way to rest."""
        rest = teacher.equilibrium[0]
        for pull in (0, 0.01, 0.03, 0.1, 0.3, 1):
            inputs, feasible = teacher(points.clip(-1, 1) + pull * (rest - points.clip(-1, 1)))
            if feasible.all():
                break
        return inputs

    def on_codes(law: Callable[[np.ndarray], np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
        inputs, outputs = program.law.inputs, program.law.outputs
        return lambda codes: outputs.codes(
            teacher.inputs.physical(law(teacher.parameters.scaled(inputs.physical(codes))))
        )

    found = {TEACHER: evaluated(program, on_codes(exact))}
    if teacher.problem is None:
        return found
    lqr = fallback_law(exact_mpc.converter, teacher.problem)
    firmware = build_step(exact_mpc, program.law, linear=lqr)
    found["LQR"] = evaluated(firmware, on_codes(lambda x: homogeneous(x) @ lqr.T))
    found |= {name: rival.controller for name, rival in classical.items()}
    if design := exact_mpc.spec.compensator:
        found["compensator"] = _compensator(exact_mpc.converter, program, design)
    if exact_mpc.converter.general:
        return found
    found["integrator"] = _feedforward(exact_mpc.converter, program, integrating=True)
    found["open loop"] = _feedforward(exact_mpc.converter, program, integrating=False)
    return found


def evaluated(
    program: Program, law: Callable[[np.ndarray], np.ndarray] | None = None
) -> Controller:
    """The program as Python evaluates it, with `law` in place of its own if that is given."""

    early = program.early or program.pwm
    wanted = *program.pwm, program.status, *early, program.ready

    def start() -> Step:
        memory = program.initial_memory()

        def step(codes: np.ndarray) -> np.ndarray:
            results = program.results(wanted, memory, codes, law)
            if not results[-1]:
                results[-1 - len(early) :] = GATES_OFF
            return results[:-1]

        return step

    return Controller(
        program.inputs, start, limited=lambda x: evaluated(_with_limit(program, x), law)
    )


def _with_limit(program: Program, milliamps: int) -> Program:
    memory = program.initial_memory()
    if _LIMIT in program.commands:
        program.command(_LIMIT, memory, milliamps)
    return program.starting_with(memory)


def _feedforward(converter: Converter, program: Program, *, integrating: bool) -> Controller:
    """The steady input for the reference; or a pure integrator, which starts from idle."""
    port = program.inputs
    model, inputs, output = converter.model, converter.inputs, converter.output
    per_volt, sizes = np.zeros(len(inputs)), (converter.states + inputs).half_range
    with suppress(np.linalg.LinAlgError):
        shift = model.balance(np.zeros((len(model.a), 1)), output, np.ones(1), sizes)
        per_volt = shift[len(model.a) :, 0]
    gain = integral_gain(model.a, model.b @ per_volt, output)

    def start() -> Step:
        u = converter.idle_input.copy()

        def step(codes: np.ndarray) -> np.ndarray:
            read = dict(zip(port.names, port.physical(codes), strict=True))
            reference = _reference(read, converter.reference)
            if integrating:
                error = reference - read[converter.states.names[output]]
                u[:] = np.clip(u + gain * per_volt * error, inputs.low, inputs.high)
            else:
                u[:] = model.input + per_volt * (reference - converter.reference)
            return converter.pwm.codes(u)

        return step

    return Controller(port, start, patience=_PATIENCE)


def _compensator(converter: Converter, program: Program, design: Compensator) -> Controller:
    """The spec's compensator by Tustin's rule. It remembers clipped outputs, so cannot wind up."""
    from scipy.signal import bilinear  # it takes half a second to load

    port = program.inputs
    numerator, denominator = np.array([design.gain]), np.ones(1)
    for zero in design.zeros:
        numerator = np.polymul(numerator, np.array([1 / zero, 1]))
    for pole in design.poles:
        denominator = np.polymul(denominator, np.array([1 / pole, 1] if pole else [1, 0]))
    b, a = bilinear(numerator, denominator, 1 / converter.timing.period)
    inputs, sensed = converter.inputs, converter.states.names[converter.output]

    def start() -> Step:
        errors, outputs = np.zeros(len(b)), np.full(len(a) - 1, converter.idle_input[0])

        def step(codes: np.ndarray) -> np.ndarray:
            read = dict(zip(port.names, port.physical(codes), strict=True))
            errors[:] = _reference(read, converter.reference) - read[sensed], *errors[:-1]
            u = np.clip(b @ errors - a[1:] @ outputs, inputs.low, inputs.high)
            outputs[:] = u[0], *outputs[:-1]
            return converter.pwm.codes(u)

        return step

    return Controller(port, start, patience=_PATIENCE)


def _reference(read: Mapping[str, float], fixed: float) -> float:
    """The earliest sample of the reference that the controller is given."""
    return next((value for name, value in read.items() if is_reference(name)), fixed)
