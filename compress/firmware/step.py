"""The whole interrupt body, from ADC codes to PWM compare values."""

import numpy as np

from compress.arithmetic import Builder, Fixed, Format, affine, any_of, constant
from compress.firmware.direct import build_direct_step
from compress.firmware.integrator import Integrator
from compress.firmware.modulator import Modulator
from compress.firmware.observer import Observer
from compress.firmware.protection import fall_back, guard_current
from compress.firmware.readings import FALLBACK, SATURATED, read_inputs
from compress.integer_law import IntegerLaw
from compress.program import Expression, Program, Sum
from data_gen.truth import Truth
from plant.tracking import is_reference


def build_step(truth: Truth, law: IntegerLaw, *, linear: np.ndarray | None = None) -> Program:
    """The firmware around `law`.

    `linear` is for a baseline: it is the scaled linear law that will stand in for `law`. The
    integrator is then tuned for that, and nothing guards the limits.
    """
    if truth.spec.direct:
        return build_direct_step(truth, law)
    converter, builder = truth.converter, Builder()
    names, inputs = converter.states.names, converter.inputs
    readings = read_inputs(builder, truth)
    modulator, observer = Modulator(builder, converter), Observer(builder, truth, readings)
    states = observer.estimate(modulator.acting(readings.signals))

    last = {}
    for signal, idle in zip(law.outputs.signals, converter.idle_input, strict=True):
        name, form, remark = f"last_{signal.name}", Format.of(signal), "the law's previous output"
        last[name] = builder.cell(name, form, signal.min, signal.max, form.nearest(idle), remark)
    known = readings.signals | observer.constants | last | dict(zip(names, states, strict=True))
    parameters = {name: known[name] for name in truth.teacher.parameters.names}

    integrator, seen = None, parameters
    if converter.spec.firmware.integrator:
        integrator = Integrator(builder, truth, truth.problem.lqr_law if linear is None else linear)
        seen = parameters | dict(zip(names, integrator.trimmed(states), strict=True))
    builder.heading("The explicit law.")
    wanted = builder.call(law, seen.values())

    safe = wanted
    outside: Expression = constant(0)
    at_limit = outside
    if linear is None and converter.spec.firmware.fallback:
        wanted, outside = fall_back(builder, truth, parameters, wanted)
    if linear is None and (converter.spec.firmware.fallback or (integrator and truth.is_linear)):
        safe, at_limit = guard_current(builder, truth, parameters, wanted)
    for cell, u in zip(last.values(), safe, strict=True):
        builder.store(cell, u.value)
    if integrator:
        fixed = Fixed(constant(0), Format(1, converter.reference))
        reference = next((x for name, x in parameters.items() if is_reference(name)), fixed)
        limited = any_of([outside, at_limit])
        integrator.integrate(observer.samples[converter.output], reference, wanted, limited)

    builder.heading("Cancel what the model lacks.")
    commands = []
    for name, u, parts in zip(inputs.names, safe, observer.disturbances, strict=True):
        terms = [(1, u), *((-share, part) for share, part in parts)]
        commands.append(builder.let(f"{name}_command", affine(terms, 0, u.format)))
    pwm, applied = modulator.drive(commands, known)
    observer.predict(states, applied)
    status = Sum(((SATURATED, readings.saturated), (FALLBACK, outside)))
    return builder.finish(law, readings.port, converter.pwm, pwm, status)


def resting_codes(step: Program, truth: Truth) -> np.ndarray:
    """The step's inputs at the nominal equilibrium."""
    parameters = truth.teacher.parameters
    rest = parameters.named(parameters.physical(truth.teacher.equilibrium[0]))
    if circuit := truth.converter.circuit:
        rest["i_out"] = rest["v_out"] / circuit.load
    return step.inputs.codes(np.array([rest[name] for name in step.inputs.names]))
