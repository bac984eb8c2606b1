"""An observer, the law or the fall-back LQR, and a monitor, all in every sample."""

import numpy as np

from compress.integer_law import IntegerLaw
from data_gen.fallback import fallback_law
from data_gen.mpc import MpcProblem
from firmware import status
from firmware.fast.readings import Readings, read_inputs, step_inputs
from firmware.ir.arithmetic import Fixed, Format, flag
from firmware.ir.expressions import NEVER, Expression, Sum, all_of, any_of, clamp
from firmware.ir.linear import Linear, dot
from firmware.ir.program import Program
from firmware.ir.task_builder import TaskBuilder
from firmware.law_use import LawUse
from firmware.plain.integrator import Integrator
from firmware.plain.joint_limit import jointly_limited
from firmware.plain.observer import Observer, exactly
from firmware.slow.feasibility import is_outside
from firmware.slow.monitor import POWER_LOST, REGULATED, Monitor
from plant.converter import Converter


def plain_step(
    converter: Converter,
    problem: MpcProblem,
    law: IntegerLaw,
    use: LawUse,
    linear: np.ndarray | None,
) -> Program:
    """`linear` is the scaled law of a baseline, for which the integrator is then tuned."""
    builder, names = TaskBuilder(converter.pwm), converter.states.names
    firmware, local_law = converter.spec.firmware, problem.local_law if linear is None else linear
    observer = Observer(builder, converter, problem, local_law)
    running = builder.counter("running", 1, "0 before the first step")
    integrator = Integrator(builder, converter, problem, local_law) if firmware.integrator else None
    last = {
        f"last_{x.name}": builder.cell(
            f"last_{x.name}",
            form := Format.of(x),
            (x.min, x.max),
            "the law's",
            int(form.nearest(idle)),
        )
        for x, idle in zip(law.outputs.signals, converter.idle_input, strict=True)
    }
    before = [
        builder.cell(f"{x.name}_before", Format.of(x), (x.min, x.max), "as applied", int(idle))
        for x, idle in zip(
            converter.pwm.signals, converter.pwm.codes(converter.idle_input), strict=True
        )
        if converter.spec.mpc.slew
    ]
    with builder.task("respond", "All that must precede the compare write."):
        now, readings, saturated = read_inputs(builder, converter, use.parameters)
        ahead, errors = observer.estimate(now, running.value)
        seen = integrator.trimmed(ahead) if integrator else ahead
        true, shown = (
            [(now.codes | last | dict(zip(names, x, strict=True)))[k] for k in use.parameters.names]
            for x in (ahead, seen)
        )
        builder.heading("The explicit law.")
        codes = (
            exactly(Linear.of(x), Format.of(y))
            for x, y in zip(shown, law.inputs.signals, strict=True)
        )
        wanted, outside = builder.call(law, list(codes)), NEVER
        if use.guarded and firmware.fallback:
            builder.heading("Well outside the feasible set the law means nothing, and an LQR acts.")
            outside = builder.name("outside", is_outside(converter, use, true))
            wanted = _or_lqr(builder, converter, problem, wanted, true, outside)
        compares = [
            exactly(u - error, pwm.format).clamped(pwm.value.low, pwm.value.high)
            for pwm, u, error in zip(builder.pwm, wanted, errors, strict=True)
        ]
        if slew := converter.spec.mpc.slew:
            compares, wanted = _slewed(builder, slew, before, compares, wanted)
        if joint := converter.pwm.joint:
            compares = jointly_limited(builder, joint, compares)
        for pwm, compare in zip(builder.pwm, compares, strict=True):
            builder.store(pwm, compare)
        builder.store(builder.ready, running)
        applied = [builder.carry("input", x, "the compare value") for x in builder.pwm]
        wanted = [builder.carry("wanted", x, "the law's output") for x in wanted]
        outside = builder.carry("outside", flag(outside), "the LQR acts").value

    monitor = Monitor(builder, converter, use.loop_rate, saturated)
    with builder.task("update", "All that can follow it."):
        observer.predict(applied, readings)
        for cell, u in zip([*last.values(), *before], [*wanted, *applied], strict=False):
            builder.store(cell, u)
        output = readings[names[converter.output]]
        error = Linear.of(output) - readings.reference
        if integrator:
            integrator.integrate(error, wanted, outside)
        builder.heading("Power-good has hysteresis. A lasting error is reported.")
        if converter.regulation.is_one_state:
            monitor.follow(builder.let("error", exactly(error, output.format.change)), 1)
        else:
            _follow_outputs(builder, monitor, converter, readings, applied)
        builder.store(monitor.flag(status.FALLBACK), outside)
        monitor.report()
        builder.store(running, 1)
    inputs = step_inputs(converter, use.parameters)
    return builder.finish(law, inputs, monitor.status.value, [monitor.power_good])


def _slewed(
    builder: TaskBuilder,
    slew: float,
    before: list[Fixed],
    compares: list[Fixed],
    wanted: list[Fixed],
) -> tuple[list[Fixed], list[Fixed]]:
    """The compare values within `slew` of the last, and the law's outputs cut by as much."""
    builder.heading("The correction and the LQR know no slew limit, so it is kept here.")
    kept, cut = [], []
    for last, compare, u in zip(before, compares, wanted, strict=True):
        most, free = max(int(slew / last.format.scale + 1e-9), 1), builder.let("free", compare)
        move = clamp(Sum(((1, free.value), (-1, last.value))), -most, most)
        moved = Fixed(Sum(((1, last.value), (1, move))), last.format)
        kept.append(builder.let("slewed", moved.clamped(last.value.low, last.value.high)))
        shortened = exactly(Linear.of(u) + kept[-1] - free, u.format)
        cut.append(builder.let("shortened", shortened.clamped(0, u.value.high)))
    return kept, cut


def _follow_outputs(
    builder: TaskBuilder,
    monitor: Monitor,
    converter: Converter,
    readings: Readings,
    inputs: list[Fixed],
) -> None:
    """Power is good once every regulated signal is near its steady value."""
    regulation, tracked = converter.regulation, [readings[x] for x in converter.tracked.names]
    signals = [*(readings[name] for name in converter.states.names), *inputs]
    shares = []
    for name, row, scale in zip(
        regulation.references, regulation.rows, converter.scales, strict=True
    ):
        error = dot(row[: len(signals)], signals) - dot(row @ converter.at_rest, [*tracked, 1])
        shares.append(builder.let(f"{name}_off", exactly(error * (1 / scale), Format(2.0**-10))))
    near, far = (
        all_of(*(x.within(REGULATED) for x in shares)),
        any_of(x.beyond(POWER_LOST) for x in shares),
    )
    monitor.note(near, far, 1, NEVER)


def _or_lqr(
    builder: TaskBuilder,
    converter: Converter,
    problem: MpcProblem,
    wanted: list[Fixed],
    parameters: list[Fixed],
    outside: Expression,
) -> list[Fixed]:
    rows = problem.parameters.unscale(fallback_law(converter, problem))
    rows *= problem.inputs.half_range[:, None]
    chosen = []
    for k, (name, (_, low, high)) in enumerate(problem.inputs.listed().items()):
        lqr = exactly(dot(rows[k], [*parameters, 1]) + problem.inputs.centre[k], wanted[k].format)
        chosen.append(
            builder.let(f"{name}_wanted", wanted[k].unless(outside, lqr.limited(low, high)))
        )
    return chosen
