"""The step with no modulator: the switched filter, the decision, and the current guard."""

import numpy as np

from compress.integer_law import IntegerLaw
from data_gen.exact_mpc import ExactMpc
from data_gen.kinds.direct import GUARD_STEPS
from data_gen.teacher import Teacher
from firmware.fast.prediction import Terms
from firmware.fast.readings import read_inputs
from firmware.fast.setpoint import Setpoint
from firmware.ir.arithmetic import (
    NEVER,
    Builder,
    Fixed,
    Format,
    affine,
    all_of,
    any_of,
    apply,
    constant,
    flag,
)
from firmware.ir.program import Expression, Program, Sum
from firmware.kinds import linear as linear_kind
from firmware.kinds.switched_filter import switched_gains
from firmware.slow.faults import SensorWatch
from firmware.slow.monitor import Monitor
from firmware.slow.supervisor import Supervisor
from plant.converter import Converter
from plant.envelope import Envelope
from plant.kinds.four_modes import FourModes

_BITS = {"i_l": 16, "v_out": 20}
"""Over each ADC's range. In one sample the voltage moves by a fraction of a code."""
_ON, _CONDUCTING, _RUNNING_DRY, _BLOCKING = range(4)
_SKIP, _LIGHT_SKIP = 0.02, 0.003
"""How far above the reference the switch stays open: always, and at light load."""

_NOTHING = Fixed(constant(0), Format(1))


class Kind(linear_kind.Kind):
    def step(self, exact_mpc: ExactMpc, law: IntegerLaw, linear: np.ndarray | None) -> Program:
        return build_direct_step(exact_mpc.converter, exact_mpc.teacher, law)


def build_direct_step(converter: Converter, teacher: Teacher, law: IntegerLaw) -> Program:
    """The switch closes if the law's output is past the middle of its range, and that is safe."""
    builder = Builder()
    readings = read_inputs(builder, converter, teacher.parameters)
    nominal = {
        name: Fixed(constant(0), Format(1, converter.nominal(name)))
        for name in ("reference", "v_in")
    }
    given = nominal | readings.signals
    switch = builder.cell("switch_on", Format(1), 0, 1, 0, "the position that acts in this sample")
    observer = _SwitchedObserver(builder, converter, teacher, given)
    ahead = observer.predict(observer.correct(), switch)

    builder.heading("Score closing the switch.")
    target = given["reference"]
    target = affine([(1, target), (-1, ahead["v_out_offset"])], 0, target.format)
    known = given | ahead | {"reference": target, "last_duty": switch}
    (score,) = builder.call(law, (known[name] for name in teacher.parameters.names))

    builder.heading("Whatever the score, keep the current within its limit.")
    wanted = apply("less", score.format.nearest(0.5), score.value)
    too_high = _too_high(builder, converter, known)

    envelope = Envelope(converter, converter.power_stage)
    monitor = Monitor(builder, converter, readings, teacher.loop_rate)
    watch = SensorWatch(builder, envelope, readings, None)
    drawn = readings.samples[0]
    demand = affine([(envelope.feed[0], drawn)], 0, Format(drawn.format.scale))
    supervisor = Supervisor(
        builder, envelope, readings, monitor, watch, demand=demand, low_input=NEVER
    )
    setpoint = Setpoint(builder, converter, readings)
    setpoint.ramp(envelope, _lasting(builder, envelope, supervisor.held_down))
    high = _enough(
        builder, envelope, known, monitor.error, [(1, readings.reference), (-1, setpoint.target)]
    )
    forbidden = any_of([too_high, high, readings.blind, supervisor.off])
    closed = builder.name("closed", apply("choose", forbidden, 0, wanted))
    builder.store(switch, closed)
    watch.expect(flag(closed), flag(closed))
    return monitor.finish(law, [closed], supervisor.conditions)


def _too_high(builder: Builder, converter: Converter, known: dict[str, Fixed]) -> Expression:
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


def _lasting(builder: Builder, envelope: Envelope, held_down: Expression) -> Expression:
    """The current is at its limit on the way to a higher reference too, but not for this long."""
    patience = envelope.samples(2 * envelope.charging)
    held = builder.streak("held_down", held_down, patience, "samples at the current limit")
    return apply("less", patience - 1, held)


def _enough(
    builder: Builder, envelope: Envelope, known: dict[str, Fixed], error: Fixed, ramp_left: Terms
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
    left = builder.let("ramp_lag", affine(ramp_left, 0, error.format))
    light = any_of([light, left.above(_LIGHT_SKIP * size)])
    coming = affine([(1, error), (1, left), (lift, surplus)], 0, error.format).above(
        _LIGHT_SKIP * size
    )
    return builder.name("enough", any_of([error.above(_SKIP * size), all_of(light, coming)]))


def _total(state: Fixed, offset: Fixed) -> Fixed:
    return affine([(1, state), (1, offset)], 0, state.format)


class _SwitchedObserver:
    def __init__(
        self, builder: Builder, converter: Converter, teacher: Teacher, given: dict[str, Fixed]
    ) -> None:
        self._builder, self._converter, self._given = builder, converter, given
        self._model, self._loop_rate = FourModes.of(converter), teacher.loop_rate
        self._cells: dict[str, Fixed] = {}
        for signal in converter.adc.signals[:2]:
            top, bits = abs(signal.offset) + abs(signal.scale) * signal.max, _BITS[signal.name]
            self._add_cell(signal.name, top / 2**bits, 0, 2 ** (bits + 1), "at the next sample")
        amperes, volts = (cell.format.scale for cell in self._cells.values())
        if "i_extra" in teacher.parameters.names:
            self._add_cell("i_extra", amperes / 8, -(2**18), 2**18, "beyond the nominal load's")
        else:
            self._add_cell("i_l_offset", amperes, -(2**16), 2**16, "measured less modelled")
            self._add_cell("v_out_offset", volts * 16, -(2**16), 2**16, "measured less modelled")
        self._mode = builder.cell(
            "mode", Format(1), _ON, _BLOCKING, _BLOCKING, "on, conducting, running dry or blocking"
        )
        self._charging = builder.cell(
            "charging", Format(amperes), -(2**17), 2**17, 0, "the capacitor's current"
        )

    def correct(self) -> dict[str, Fixed]:
        """The estimates at this sample. A disturbance that this filter lacks is zero."""
        builder, converter = self._builder, self._converter
        builder.heading("Compare the samples with their prediction. The first step has none.")
        running = builder.running
        before = dict.fromkeys(("i_extra", "i_l_offset", "v_out_offset"), _NOTHING) | self._cells
        innovations = []
        for name, resistance in ("i_l", 0), ("v_out", converter.power_stage.capacitor_esr):
            form = before[name].format
            terms = [(1, self._given[name]), (-resistance, self._charging)]
            sample = builder.let(f"{name}_sample", affine(terms, 0, form))
            expected = apply("choose", running.value, before[name].value, sample.value)
            before[name] = builder.let(f"{name}_expected", Fixed(expected, form))
            terms = [(1, sample), (-1, before[name]), (-1, before[f"{name}_offset"])]
            innovation = affine(terms, 0, Format(form.scale * 2 ** (_BITS[name] - 16)))
            innovations.append(
                builder.let(f"{name}_innovation", innovation.clamped(-(2**15), 2**15))
            )

        builder.heading("Correct the prediction, with the gain of the mode that made it.")
        gains = switched_gains(converter, self._loop_rate).swapaxes(0, 1)
        for (name, cell), by_mode in zip(self._cells.items(), gains, strict=True):
            options = [
                affine(zip(row, innovations, strict=True), 0, cell.format) for row in by_mode
            ]
            change = builder.name(f"{name}_change", self._in_mode([x.value for x in options]))
            now = Fixed(Sum(((1, before[name].value), (1, change))), cell.format)
            before[name] = builder.let(f"{name}_now", now.clamped(cell.value.low, cell.value.high))
        return before

    def predict(self, now: dict[str, Fixed], switch: Fixed) -> dict[str, Fixed]:
        """The estimates one sample on, when the new position will act. They are stored too."""
        builder, model, period = self._builder, self._model, self._converter.timing.period
        builder.heading("Look one sample ahead, while the previous position still acts.")
        i, v, v_in, on = now["i_l"], now["v_out"], self._given["v_in"], switch.value
        coarse = builder.let(
            "v_out_coarse", Fixed(apply("shift", v.value, 5), Format(32 * v.format.scale))
        )

        def current(name: str, drop: float, *terms: tuple[float, Fixed]) -> Expression:
            across = [(1, v_in), (-model.inductor_resistance, i), *terms]
            changes = [(gain * period / model.inductance, term) for gain, term in across]
            drop *= period / model.inductance
            return builder.let(name, affine([(1, i), *changes], -drop, i.format)).value

        if_on = current("i_l_if_on", 0, (-model.switch_resistance, i))
        if_off = current("i_l_if_off", model.diode_drop, (-1, coarse))
        dry = builder.name("dry", apply("less", if_off, 0))
        when_off = apply("choose", dry, _BLOCKING, _CONDUCTING)
        when_off = Sum(((1, when_off), (-1, apply("min", dry, i.value))))
        builder.store(self._mode, apply("choose", on, _ON, when_off))
        # A current that runs dry is taken to last for half of the sample.
        diode = apply("choose", on, 0, apply("choose", dry, apply("shift", i.value, 1), i.value))
        terms = [
            (1, builder.let("i_diode", Fixed(diode, i.format))),
            (-1 / model.load, coarse),
            (-1, now["i_extra"]),
        ]
        charging = builder.let("i_capacitor", affine(terms, 0, i.format))
        builder.store(self._charging, charging.value)
        ahead = now | {
            "i_l": Fixed(apply("max", apply("choose", on, if_on, if_off), 0), i.format),
            "v_out": affine([(1, v), (period / model.capacitance, charging)], 0, v.format),
        }
        for name, cell in self._cells.items():
            ahead[name] = builder.let(f"{name}_ahead", ahead[name])
            builder.store(cell, ahead[name].value)
        return ahead | {"v_out_coarse": coarse}

    def _add_cell(self, name: str, scale: float, low: int, high: int, remark: str) -> None:
        self._cells[name] = self._builder.cell(name, Format(scale), low, high - 1, 0, remark)

    def _in_mode(self, options: list[Expression]) -> Expression:
        chosen = options[-1]
        for mode in reversed(range(len(options) - 1)):
            if options[mode] != options[mode + 1]:
                up_to_here = apply("less", self._mode.value, mode + 1)
                chosen = apply("choose", up_to_here, options[mode], chosen)
        return chosen
