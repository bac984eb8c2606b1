"""The step with no modulator: the switched filter, the decision, and the current guard."""

import numpy as np

from compress.integer_law import IntegerLaw
from data_gen.exact_mpc import ExactMpc
from data_gen.kinds.direct import GUARD_STEPS
from data_gen.teacher import Teacher
from firmware import status
from firmware.bench.commands import write_enable
from firmware.fast.ramp import Ramp
from firmware.fast.readings import Readings, read_inputs, step_inputs
from firmware.fast.switched_observer import SwitchedObserver
from firmware.ir.arithmetic import Fixed, Format, affine, known
from firmware.ir.constants import Setting
from firmware.ir.expressions import NEVER, Expression, all_of, any_of, apply, not_, plus
from firmware.ir.linear import Linear
from firmware.ir.program import Program
from firmware.ir.task_builder import TaskBuilder
from firmware.kinds import linear as linear_kind
from firmware.settings import Settings
from firmware.slow.faults import Fault, Watch
from firmware.slow.monitor import Monitor
from firmware.slow.output_watch import OutputWatch
from firmware.slow.rails import Rails
from firmware.slow.supervisor import Slice, Supervisor
from plant.converter import Converter
from plant.envelope import Envelope
from plant.kinds.four_modes import FourModes

_SKIP, _LIGHT_SKIP = 0.02, 0.003
"""How far above the reference the switch stays open: always, and at light load."""

_UNANSWERED = 4
"""Samples with the switch closed, after which a current must have shown."""

_SLICES = 4


class Kind(linear_kind.Kind):
    def step(self, exact_mpc: ExactMpc, law: IntegerLaw, linear: np.ndarray | None) -> Program:
        return build_direct_step(exact_mpc.converter, exact_mpc.teacher, law)


def build_direct_step(converter: Converter, teacher: Teacher, law: IntegerLaw) -> Program:
    """The switch closes if the law's output is past the middle of its range, and that is safe."""
    builder, envelope = TaskBuilder(converter.pwm), Envelope(converter, converter.power_stage)
    settings, supervisor = Settings(envelope), Supervisor(builder, envelope)
    observer = SwitchedObserver(builder, converter, teacher)
    switch = builder.counter("switch_on", 1, "the position that acts in this sample")
    ramp = Ramp(builder, envelope, abs(converter.adc.scale[converter.output]) / 8)
    with builder.task("respond", "All that must precede the switch's move."):
        now, readings, saturated = read_inputs(builder, converter, teacher.parameters)
        closed = _decision(builder, settings, law, observer, now, switch, ramp)
        supervisor.respond(
            lambda: builder.store(builder.pwm[0], closed), lambda: ([known(0)], NEVER)
        )
    monitor = Monitor(builder, converter, teacher.loop_rate, saturated)
    rails, current = Rails(settings, readings), readings["i_l"]
    demand = (envelope.feed[0] * Linear.of(current)).in_steps_of(
        Format(envelope.feed[0] * abs(current.format.scale), 0.0, "A")
    )
    output = OutputWatch(builder, settings, monitor, readings, readings["v_out"], demand)
    pulses = builder.counter("unanswered", 7, "pulses that have shown no current")
    unanswered = apply("less", _UNANSWERED - 1, pulses.value)
    lost, meaning = (
        status.SENSOR_FAULT | status.LOW_INPUT,
        "the switch closes, and no current shows",
    )
    faults = [*rails.faults(output.overloaded)]
    faults.append(Fault("current_lost", meaning, lost, Watch.ANY, (unanswered,), rails.pause))
    meaning, low = "the current reads far under zero", rails.current_bottom
    faults.append(
        Fault(
            "current_too_low", meaning, lost, Watch.ROUND, (low,), lasting=rails.pause / 8, bars=low
        )
    )
    supervisor.table(faults, monitor, recovered=not_(rails.output_low))
    patience = envelope.samples(2 * envelope.charging) // _SLICES
    held = builder.counter("held_down", 2 ** patience.bit_length() - 1, "rounds at the limit")

    def observe() -> list[Expression]:
        observer.store()
        pulse = envelope.circuit.steepest_rise(envelope.v_in[0]) * converter.timing.period
        level = max(min(settings.current_silent, 0.6 * pulse), settings.current_noise)
        silent = current.within(Setting(level, "current_silent", "less than one pulse makes"))
        builder.store(pulses, apply("choose", silent, plus(pulses.value, switch.value), 0))
        builder.store(switch, builder.pwm[0].value)
        return [unanswered]

    def find_overload() -> None:
        """The current is at its limit on the way to a higher reference too, but not for long."""
        output.find_overload(NEVER)
        builder.store(held, apply("choose", output.is_held_down, plus(held.value, 1), 0))
        ramp.hold(apply("less", max(patience - 1, 0), held.value), readings["v_out"], _SLICES)

    def start() -> None:
        observer.start(readings.codes)
        output.start()
        ramp.start(readings["v_out"])
        for cell in switch, pulses, held:
            builder.store(cell, 0)

    def report() -> None:
        output.find_overvoltage()
        monitor.report()

    rounds = [row for row in faults if Watch.ROUND in row.watch]
    slices = [
        Slice("find_overload", "Is the output held down?", find_overload),
        Slice("find_power_good", "Is it in regulation?", lambda: output.find_power_good(_SLICES)),
        Slice(
            "hear_faults",
            "The faults that must last.",
            lambda: supervisor.hear_rounds(rounds, _SLICES),
        ),
        Slice("report", "Gather the status.", report),
    ]
    monitor.flag(status.OVERVOLTAGE)
    inputs = step_inputs(converter, teacher.parameters)
    with builder.task("update", "All that can follow it."):
        supervisor.update(observe, lambda: supervisor.hear(Watch.ANY), slices, start)
        ramp.rise()
    write_enable(builder, supervisor, lambda: None)
    return builder.finish(law, inputs, monitor.status.value, [monitor.power_good])


def _decision(
    builder: TaskBuilder,
    settings: Settings,
    law: IntegerLaw,
    observer: SwitchedObserver,
    readings: Readings,
    switch: Fixed,
    ramp: Ramp,
) -> Expression:
    envelope, converter = settings.envelope, settings.envelope.converter
    given = {x: known(converter.nominal(x)) for x in ("reference", "v_in")} | readings.codes
    ahead = observer.predict(observer.correct(given), switch, given["v_in"])

    builder.heading("Score closing the switch.")
    target = given["reference"]
    target = affine([(1, target), (-1, ahead["v_out_offset"])], 0, target.format)
    values = given | ahead | {"reference": target, "last_duty": switch}
    (score,) = builder.call(law, (values[name] for name in law.inputs.names))

    builder.heading("Whatever the score, keep the current within its limit.")
    too_high, output = _too_high(builder, converter, values), readings["v_out"]
    error = (Linear.of(output) - readings.reference).into(Format(output.format.scale / 8, 0.0, "V"))
    left = readings.reference - ramp.target(readings)
    high = _enough(builder, envelope, values, builder.let("error", error), left)
    forbidden = any_of([too_high, high, output.below(settings.output_low)])
    return builder.name("closed", apply("choose", forbidden, 0, score.above(0.5)))


def _too_high(builder: TaskBuilder, converter: Converter, known: dict[str, Fixed]) -> Expression:
    """Whether closing the switch could pass the limit: `DirectTeacher._peak` in integers."""
    model = FourModes.of(converter)
    i = builder.let("i_l_real", _total(known["i_l"], known["i_l_offset"]))
    v_in, v = known["v_in"], known["v_out_coarse"]
    terms = [(1, v_in), (-model.inductor_resistance, i), (-1, v), (-1, known["v_out_offset"])]
    across = affine(terms, -model.diode_drop, Format(v.format.scale))
    ringing = builder.let("ringing", Fixed(apply("max", across.value, 0), across.format))
    terms = [
        (1, i),
        (GUARD_STEPS * converter.timing.period / model.inductance, v_in),
        (np.sqrt(model.capacitance / model.inductance), ringing),
    ]
    peak = builder.let("i_l_peak", affine(terms, 0, i.format))
    limit = i.format.nearest(converter.states.high[0])
    return builder.name("too_high", apply("less", limit, peak.value))


def _enough(
    builder: TaskBuilder,
    envelope: Envelope,
    known: dict[str, Fixed],
    error: Fixed,
    ramp_left: Linear,
) -> Expression:
    """Whether the output is high; or will be, on the ramp or at a load that the law has not seen.

    The inductor's surplus current lifts the output with its square. This takes the chord of that.
    """
    converter, circuit, size = envelope.converter, envelope.circuit, envelope.converter.output_scale
    builder.heading("At light load, leave room for what the inductor holds.")
    lightest, v, i = (
        converter.ranges.get("load", [circuit.load])[-1],
        known["v_out_coarse"],
        known["i_l"],
    )
    amperes = Format(i.format.scale)
    load = builder.let("i_load", affine([(1, known["i_extra"]), (1 / circuit.load, v)], 0, amperes))
    light = affine([(1, load), (-0.6 / lightest, v)], 0, amperes).below(0)
    across = max(envelope.smallest - circuit.v_in, 0.1 * size)
    lift = circuit.inductance * converter.states.high[0] / (circuit.capacitance * across) / 1.5
    ratio = max(envelope.references) / envelope.v_in[0]
    surplus = builder.let(
        "i_surplus", affine([(1, i), (-1.25 * ratio, load)], 0, amperes).limited(0, 1e9)
    )
    left = builder.let("ramp_lag", ramp_left.into(error.format))
    light = any_of([light, left.above(_LIGHT_SKIP * size)])
    coming = affine([(1, error), (1, left), (lift, surplus)], 0, error.format).above(
        _LIGHT_SKIP * size
    )
    return builder.name("enough", any_of([error.above(_SKIP * size), all_of(light, coming)]))


def _total(state: Fixed, offset: Fixed) -> Fixed:
    return affine([(1, state), (1, offset)], 0, state.format)
