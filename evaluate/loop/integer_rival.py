"""A rival as firmware: an integer program, which is compiled and timed as the shipped step is.

It has a ramp, feed-forward of whatever voltages are measured, anti-windup, and pulse skipping
behind a diode. It has no protections. As in the shipped step, whatever can follow the write does.
"""

from dataclasses import dataclass

import numpy as np

from compress.integer_law import INT32_MAX, IntegerLaw
from evaluate.loop.classical import Gains, Start, duty_per_ampere, feed_forward
from firmware.ir.arithmetic import Fixed, Format, affine, known
from firmware.ir.expressions import NEVER, Expression, Name, Sum, any_of, apply, not_
from firmware.ir.linear import Linear, Operand, dot
from firmware.ir.program import Program
from firmware.ir.reciprocal import refined, rough_reciprocal
from firmware.ir.task_builder import TaskBuilder
from plant.envelope import Envelope
from plant.models.tracking import is_reference
from plant.signals import Port
from plant.simulation.simulator import sampling_bias

_SKIP = 1.02
"""Behind a diode, no pulse is given while the output is this many times its reference."""

_DUTY = Format(2.0**-15)
_ERROR_BITS, _RAMP_BITS, _GAIN_BITS = 3, 10, 12
"""Further bits: of the error over a code, of the ramp over the error, and of a reciprocal."""

_WEAKEST = 0.2
"""A duty's gain below this is not made up for."""


@dataclass(frozen=True, eq=False)
class _NoLaw(IntegerLaw):
    table_bytes = operations = largest_sum = 0

    def _evaluate(self, x: np.ndarray) -> np.ndarray:
        return np.zeros((len(x), len(self.outputs)), np.int64)


class IntegerRival:
    """The `ramp_settings` are parameters in its memory, so one build can try every ramp."""

    def __init__(self, envelope: Envelope, port: Port, gains: Gains, start: Start) -> None:
        converter = self._converter = envelope.converter
        builder = self._builder = TaskBuilder(converter.pwm)
        self._envelope, self._port, self._gains, self._start = envelope, port, gains, start
        output, self._counts = converter.adc.signals[converter.output], builder.pwm[0].format
        self._volts = Format(
            abs(output.scale) / 2 ** max(12 + _ERROR_BITS - output.max.bit_length(), 0)
        )
        reach = abs(output.scale) * output.max + abs(output.offset)
        self._target = builder.cell(
            "target", self._volts, self._volts.covering(0, reach), "its size"
        )
        fine = Format(self._volts.scale / 2**_RAMP_BITS)
        self._ramp = builder.cell("ramp", fine, fine.covering(0, reach), "the soft start")
        self._slope = builder.parameter("slope", fine, fine.covering(0, reach), "of the ramp")
        self._running = builder.counter("running", 1, "0 before the first step")
        self._make_voltage_loop(reach)
        self._make_modulator()
        with builder.task("respond", "All that must precede the compare write."):
            self._respond()
        with builder.task("update", "All that can follow it."):
            with builder.when(self._running.value):
                self._integrate()
            with builder.otherwise():
                self._begin()
            self._prepare()
        built = builder.finish(_NoLaw(port, converter.pwm), port, NEVER)
        self._built, self.program = built, built.starting_with(self.ramp_settings(start.ramp))

    def with_ramp(self, time: float) -> Program:
        return self._built.starting_with(self.ramp_settings(time))

    def ramp_settings(self, time: float) -> dict[str, int]:
        """The cascade also feeds forward the current that its ramp takes."""
        envelope, rise = self._envelope, abs(self._converter.reference - self._envelope.idle)
        slope = rise * self._converter.timing.period / time if time else self._slope.span[1]
        charging = time and envelope.circuit.capacitance * rise / time / envelope.feed.sum()
        values = {"s->slope": (self._slope, slope), "s->charging": (self._charging, charging)}
        return {
            name: min(max(round(x / cell.format.scale), bool(x)), cell.value.high)
            for name, (cell, x) in values.items()
        }

    def _make_voltage_loop(self, volts: float) -> None:
        builder, states, gains = self._builder, self._converter.states, self._gains
        self._limits = [-2.0, 2.0]
        if gains.inner:
            self._limits = states.ranges()[states.names[int(self._envelope.feed.argmax())]]
        size = max(map(abs, self._limits))
        form = self._demands = Format(size / 2**14) if gains.inner else _DUTY
        finest = max(4 * size, abs(gains.integral) * volts) / 2**29
        fine = Format(form.scale / 2 ** max(int(np.log2(form.scale / finest)), 0))
        span = fine.covering(-1.99 * size, 1.99 * size)
        self._integral = builder.cell("integral", fine, span, "of the voltage loop")
        self._charging = builder.parameter("charging", form, form.covering(0, size), "by the ramp")
        span = form.covering(-4 * size, 4 * size)
        self._ahead = builder.cell("ahead", form, span, "the demand, but for this sample's error")
        self._filter = [builder.cell("filter", form, span, "its delay line") for _ in range(2)]
        span = -(2**27), 2**27 - 1
        self._inner = [
            builder.cell(f"{name}_integral", Format(2.0**-26), span, "of the current loop")
            for name in self._converter.inputs.names
        ]

    def _make_modulator(self) -> None:
        self._forward, self._gain = (x.copy() for x in feed_forward(self._envelope))
        self._gain[:2] *= np.abs(self._gain[:2]) * self._envelope.circuit.v_in > 1e-6
        self._per_gain = None
        if self._gain[0] or (self._gain[1] and "v_in" in self._port.names):
            form = Format(2.0**-_GAIN_BITS)
            span, remark = form.covering(0, 1 / _WEAKEST), "1 over the switched voltage, scaled"
            self._per_gain = self._builder.parameter("per_gain", form, span, remark)

    def _respond(self) -> None:
        builder, gains, sign = self._builder, self._gains, self._envelope.sign
        now = self._read()
        error = builder.let("error", (self._target - sign * now["v_out"]).into(self._volts))
        asked = ((gains.numerator[0] + gains.integral) * Linear.of(error) + self._ahead).into(
            self._demands
        )
        asked = builder.let("asked", asked)
        demand = builder.let("demand", asked.limited(*self._limits)) if gains.inner else asked
        felt: list[Operand] = [demand] * len(builder.pwm)
        lacking = []
        if gains.inner:
            names, feeds = self._converter.states.names[:-1], self._envelope.feed > 0
            misses = [
                float(fed) * Linear.of(demand) - now[x] for fed, x in zip(feeds, names, strict=True)
            ]
            rows = gains.inner[0] * duty_per_ampere(self._envelope)
            lacking = [builder.let("lacking", dot(row, misses).into(_DUTY)) for row in rows]
            pairs = zip(lacking, self._inner, strict=True)
            felt = [(1 + gains.inner[1]) * Linear.of(x) + cell for x, cell in pairs]
        skipped, forward = self._skips(now, demand), dot(self._forward, self._voltages(now))
        cuts = []
        for pwm, own in zip(builder.pwm, felt, strict=True):
            duty = builder.let("duty", self._compare(forward + own))
            given = builder.let(
                "given", duty.clamped(pwm.value.low, pwm.value.high).unless(skipped, pwm.span[0])
            )
            builder.store(pwm, given)
            cuts.append(Fixed(Sum(((1, duty.value), (-1, given.value))), self._counts))
        builder.store(builder.ready, 1)
        self._error = builder.carry("error", error, "of the output")
        over = Fixed(Sum(((1, asked.value), (-1, demand.value))), self._demands)
        self._over = builder.carry("over", over, "what the limit took") if gains.inner else None
        self._cuts = [builder.carry("cut", x, "what its limit took off a duty") for x in cuts]
        self._lacking = [
            builder.carry("lacking", x, "a current's error, as a duty") for x in lacking
        ]

    def _read(self) -> dict[str, Linear]:
        """It also sets the same aside for `update`."""
        converter, builder = self._converter, self._builder
        bias = converter.states.named(sampling_bias(converter))
        fixed = {"v_in": self._envelope.circuit.v_in, "reference": converter.reference}
        now, self._later = ({name: Linear.of(x) for name, x in fixed.items()} for _ in range(2))
        for k, signal in reversed(list(enumerate(self._port.signals))):
            raw = Fixed(Name(f"in[{k}]", -INT32_MAX - 1, INT32_MAX), Format.of(signal))
            code = builder.let(f"{signal.name}_code", raw.clamped(signal.min, signal.max))
            name = "reference" if is_reference(signal.name) else signal.name
            kept = builder.carry(f"{signal.name}_code", code, "as it was read")
            now[name], self._later[name] = (Linear.of(x) - bias.get(name, 0) for x in (code, kept))
        return now

    def _voltages(self, read: dict[str, Linear]) -> list[Operand]:
        """Feeding its own output forward would undo the filter that a type III compensates."""
        seen = read["v_out"] if self._gains.inner else self._envelope.sign * Linear.of(self._target)
        return [seen, read["v_in"], 1]

    def _skips(self, now: dict[str, Linear], demand: Fixed) -> Expression:
        if not self._converter.has_diode:
            return NEVER
        high = (self._envelope.sign * (now["v_out"] - _SKIP * now["reference"])).is_positive()
        idle = not_(demand.above(0)) if self._gains.inner else NEVER
        return self._builder.name("skipped", any_of([high, idle]))

    def _compare(self, drive: Linear) -> Fixed:
        if self._per_gain:
            steps = drive.into(_DUTY).clamped(-(2**16), 2**16 - 1).value
            times = apply("times", self._builder.name("drive", steps), self._per_gain.value)
            drive = Linear.of(Fixed(apply("shift", times, _GAIN_BITS), _DUTY))
        return (drive + self._converter.dynamics.input[0]).into(self._counts)

    def _integrate(self) -> None:
        builder, gains, error = self._builder, self._gains, self._error
        (b0, b1, b2), (_, a1, a2), (first, second) = (
            gains.numerator,
            gains.denominator,
            self._filter,
        )
        if not gains.inner:
            filtered = affine([(b0, error), (1, first)], 0, _DUTY)
            filtered = builder.let("filtered", filtered.clamped(first.value.low, first.value.high))
            builder.store(first, affine([(b1, error), (-a1, filtered), (1, second)], 0, _DUTY))
            builder.store(second, affine([(b2, error), (-a2, filtered)], 0, _DUTY))
        for cell, lacking, cut in zip(self._inner, self._lacking, self._cuts, strict=False):
            with builder.when(not_(_winds_up(cut, lacking))):
                step = gains.inner[1] * Linear.of(lacking.saturated(-2, 2))  # type: ignore[index]
                builder.store(cell, step + cell)
        cuts = [*filter(None, [self._over]), *self._cuts]
        with builder.when(not_(any_of(_winds_up(cut, error) for cut in cuts))):
            builder.store(self._integral, gains.integral * Linear.of(error) + self._integral)
        with builder.otherwise():
            if self._start.tracking:
                past = Linear.of(cuts[0]) - gains.integral * Linear.of(error)
                excess = builder.let(
                    "excess", past.into(self._demands).saturated(0, self._limits[1])
                )
                with builder.when(error.above(0)):
                    builder.store(self._integral, Linear.of(self._integral) - excess)
        if self._per_gain:
            builder.store(
                self._per_gain, refined(builder, "gain", self._duty_gain(), self._per_gain)
            )

    def _begin(self) -> None:
        builder, size = self._builder, self._envelope.sign * self._later["v_out"]
        builder.store(self._ramp, size.into(self._volts).clamped(0, self._target.value.high))
        builder.store(self._running, 1)
        if self._per_gain:
            form = self._per_gain.format
            builder.store(
                self._per_gain, rough_reciprocal(builder, "gain", self._duty_gain(), form)
            )

    def _prepare(self) -> None:
        builder, form = self._builder, self._volts
        builder.store(self._ramp, Linear.of(self._ramp) + self._slope)
        ramp = builder.let("ramp", Linear.of(self._ramp).into(form))
        wanted = builder.let("wanted", (self._envelope.sign * self._later["reference"]).into(form))
        builder.store(self._target, ramp.at_most(wanted))
        more = self._filter[0]
        if self._gains.inner:
            more = self._charging.unless(not_(apply("less", ramp.value, wanted.value)), known(0))
        builder.store(self._ahead, Linear.of(self._integral) + more)

    def _duty_gain(self) -> Fixed:
        gain = dot(self._gain, self._voltages(self._later)).into(Format(2.0**-_GAIN_BITS))
        return self._builder.let("gain", gain.limited(_WEAKEST, 4))


def _winds_up(cut: Fixed, error: Fixed) -> Expression:
    """Whether a limit holds a loop back from where its error would take it."""
    first, second = (x.clamped(-(2**14), 2**14 - 1).value for x in (cut, error))
    return apply("less", 0, apply("times", first, second))
