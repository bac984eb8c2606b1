"""From the law's duties to compare values, within the current's limits.

Dividing a drive by the gain gives a duty. Here that is one step of Newton's method from the last
compare value: the new one is the last, plus the change of drive over the gain. So the
supervisor's reciprocal need only be rough and recent. It moves no equilibrium and no margin.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from compress.integer_law import IntegerLaw
from firmware.fast.model import CircuitModel, Estimate
from firmware.ir.arithmetic import Fixed, Format, known
from firmware.ir.constants import Setting
from firmware.ir.expressions import Expression, Sum, apply, clamp, constant
from firmware.ir.linear import Linear, Operand, dot
from firmware.ir.reciprocal import refined, rough_reciprocal
from firmware.ir.task_builder import TaskBuilder
from plant.converter import Converter
from plant.models.averaging import steady_state
from plant.signals import Encoding

_COARSE = 0.005
"""A timer is coarse if one count moves the output by more than this share of the reference."""

_WEAKEST = 0.2
"""A gain below this is not made up for."""

_SWIFT = 1.8
"""An input that can multiply the gain by this between two rounds would use up the gain margin."""

_REACH = 2**16
"""A change of drive has this many steps each way, which is twice the duty's range."""


class Modulator:
    """`most` is the largest compare value that the supervisor allows."""

    def __init__(self, builder: TaskBuilder, model: CircuitModel, law: IntegerLaw) -> None:
        self._builder, self._model = builder, model
        converter = self._converter = model.envelope.converter
        self.counts, self._pwm = Format.of(converter.pwm.signals[0]), converter.pwm.signals[0]
        self._asked = [_about(x, model.duty) for x in law.outputs.signals]
        self.drive, self._step = model.drive, self._asked[0].scale
        low, high = model.gain_range()
        spare = 0.1 * model.gain_slopes[:-2].any()  # a state may leave its range
        self._gains = max((1 - spare) * low, _WEAKEST), (1 + spare) * high
        per_step = max(self.drive.scale, self._step) / self.counts.scale / self._gains[0]
        self.shift = int(np.log2(min(2**12.99 / per_step, 2**28 * self.counts.scale)))
        self._per_drive = self._reciprocal("per_drive", self.drive.scale, "for a step of drive")
        self._per_duty = self._reciprocal("per_duty", self._step, "and of the law's duty")
        self.fine = Format(self.counts.scale / 2**self.shift)
        remark, top = "the compare value if the law asks for the nominal duty", self._fine_reach()
        self._bases = [
            builder.cell(f"{name}_base", self.fine, (-top, top), remark)
            for name in converter.inputs.names
        ]
        self._is_coarse = _volts_per_count(converter) > _COARSE * converter.output_scale
        span, remark = (self._pwm.min, self._pwm.max), "the largest compare value allowed"
        self.most = builder.parameter("most", self.counts, span, remark)
        span, remark = (-(self._pwm.max + 7 >> 3), self._pwm.max + 7 >> 3), "for a loop measurement"
        self.injected = builder.parameter("injected", self.counts.change, span, remark)
        self.off_time = None
        """Where a switch diverts the current: the share of it that reaches the output, at rest."""
        if model.diversion and (converter.output_limit or model.esr_bias):
            form, remark = Format(2.0**-13), "1 less the duty at which the current is still"
            self.off_time = builder.parameter("off_time", form, (0, 2**13 - 1), remark)

    def inject(self, counts: Fixed) -> Expression:
        """For a command. The next compare values move as `injected` does, by what is returned.

        From then on they carry it by themselves, as each is a step from the last. If a sample comes
        between reading a base and writing it, the next duty is that sample's, and is still guarded.
        """
        builder, injected = self._builder, self.injected.value
        kept = builder.name("kept", clamp(counts.value, injected.low, injected.high))
        change = builder.name("change", Sum(((1, kept), (-1, injected))))
        for base in self._bases:
            builder.store(base, Sum(((1, base.value), (2**self.shift, change))))
        builder.store(self.injected, kept)
        return change

    def gain(self, estimate: Estimate) -> Fixed:
        gain = self._model.gain(estimate).into(self._model.gain_format)
        return self._builder.let("gain", gain.clamped(0, 2**self._model.gain_bits - 1))

    def drives(self, duties: Sequence[Fixed], estimate: Estimate) -> list[Fixed]:
        """Without what is `injected`, which is to be a disturbance at the plant's input."""
        gain, shift = self.gain(estimate).value, self._model.gain_shift
        own = (Sum(((1, duty.value), (-1, self.injected.value))) for duty in duties)
        products = (apply("shift", apply("times", duty, gain), shift) for duty in own)
        pairs = zip(self._pwm_names, products, strict=True)
        return [self._builder.let(f"{name}_drive", Fixed(x, self.drive)) for name, x in pairs]

    @property
    def is_swift(self) -> bool:
        """Whether the reciprocal must follow in every sample. An estimated input moves slowly."""
        model, measured = self._model, "v_in" in self._converter.tracked.names
        low, high = (model.gain(replace(model.nominal, v_in=x)).offset for x in model.envelope.v_in)
        return measured and high > _SWIFT * low

    def start(self, estimate: Estimate) -> None:
        self._keep(lambda: self._rough(estimate))
        self.follow_off_time(estimate)

    def refresh(self, estimate: Estimate) -> None:
        """Move the reciprocal towards that of the gain now."""
        self._keep(lambda: refined(self._builder, "gain", self.gain(estimate), self._per_drive))

    def follow_off_time(self, estimate: Estimate) -> None:
        """For a slice, and for a start."""
        if self.off_time:
            (drive,) = self._model.resting_drives(estimate)
            self._builder.store(self.off_time, 1 - Linear.of(self.times(drive, "resting")))

    def resting(self, estimate: Estimate) -> list[Fixed]:
        """The compare values at which no current moves, with nothing prepared."""
        per_drive, drives = self._rough(estimate), self._model.resting_drives(estimate)
        fine = (self.times(dot(row, drives), "resting", per_drive) for row in self._model.unmixing)
        return [self.whole(x) for x in fine]

    def times(self, drive: Linear, name: str, per_drive: Fixed | None = None) -> Fixed:
        """A drive over the gain, in the `fine` steps of a compare value."""
        steps = self._builder.let(name, drive.into(self.drive).clamped(-_REACH, _REACH - 1))
        return Fixed(apply("times", steps.value, (per_drive or self._per_drive).value), self.fine)

    def prepare(
        self, duties: Sequence[Fixed], changes: Sequence[Linear], asked: Sequence[Fixed]
    ) -> None:
        """`changes` are the drives that the law's duties are added to, less the present ones.

        A coarse timer carries what rounding left of the values `asked` to the next sample. The duty
        is then right on average. Otherwise the loop could rest a whole count off.
        """
        for k, (base, duty, change) in enumerate(zip(self._bases, duties, changes, strict=True)):
            least = self._asked[k].offset + self.counts.scale / 2 * (not self._is_coarse)
            terms = [
                (2**self.shift, duty.value),
                (1, self.times(change + least, "change").value),
            ]
            if self._is_coarse:
                exact = self._builder.let("exact", asked[k].saturated(0, 1)).value
                whole = apply("shift", exact, self.shift)
                left = Fixed(Sum(((1, exact), (-(2**self.shift), whole))), self.fine)
                terms.append((1, left.clamped(0, 2**self.shift - 1).value))
            self._builder.store(base, Sum(tuple(terms)))

    def asked(self, wanted: Sequence[Operand]) -> list[Fixed]:
        """Before the write: the law's duties as compare values, in `fine` steps."""
        found = []
        for name, base, duty, form in zip(
            self._pwm_names, self._bases, wanted, self._asked, strict=True
        ):
            steps = Linear.of(duty).into(Format(self._step, form.offset))
            steps = steps.clamped(-_REACH, _REACH - 1)
            total = Sum(((1, base.value), (1, apply("times", steps.value, self._per_duty.value))))
            found.append(self._builder.let(f"{name}_asked", Fixed(total, self.fine)))
        return found

    def whole(self, fine: Fixed) -> Fixed:
        return Fixed(apply("shift", fine.value, self.shift), self.counts)

    def allowed(self, duty: Fixed) -> Fixed:
        """Within the duty's limits, and under `most`."""
        return duty.at_least(Fixed(constant(self._pwm.min), self.counts)).at_most(self.most)

    def deliverable(self, duty: Fixed) -> Fixed:
        """The driver drops a pulse that is too short, so take the nearer of that and none."""
        if not (shortest := self._converter.timing.shortest_pulse):
            return duty
        level = Setting(shortest * self.counts.scale, "shortest_pulse", "of the period")
        duty = self._builder.let("pulse", duty)
        return duty.at_least(known(level)).unless(duty.below(level / 2), 0)

    @property
    def _pwm_names(self) -> tuple[str, ...]:
        return self._converter.inputs.names

    @property
    def fine_span(self) -> tuple[int, int]:
        reach = self._fine_reach() + _REACH * self._per_duty.value.high
        return -reach, reach

    def _fine_reach(self) -> int:
        return (self._pwm.max + 1 << self.shift) + _REACH * self._per_drive.value.high

    def _reciprocal(self, name: str, step: float, remark: str) -> Fixed:
        """Of the gain, in the format that turns such a step into `fine` ones."""
        form = Format(2.0**-self.shift * self.counts.scale / step)
        if not self._model.gain_slopes.any():
            return Fixed(constant(form.nearest(1)), form)
        span, remark = form.covering(0, 1 / self._gains[0]), f"the compare value's rise {remark}"
        return self._builder.parameter(name, form, span, remark)

    def _keep(self, reciprocal: Callable[[], Fixed]) -> None:
        if self._model.gain_slopes.any():
            found = reciprocal().clamped(0, self._per_drive.value.high)
            found = self._builder.let("reciprocal", found)
            self._builder.store(self._per_drive, found)
            self._builder.store(self._per_duty, found)

    def _rough(self, estimate: Estimate) -> Fixed:
        gain, form = self.gain(estimate), self._per_drive.format
        if gain.value.low == gain.value.high:
            return Fixed(constant(form.nearest(1)), form)
        useful = self._builder.let("useful_gain", gain.limited(*self._gains))
        return rough_reciprocal(self._builder, "reciprocal", useful, form)


def _about(output: Encoding, duty: float) -> Format:
    """Of a law's duty, counted from about that one, so that at rest little is multiplied."""
    form = Format(output.scale * output.max / 2**15, output.offset)
    return replace(form, offset=form.offset + form.scale * form.threshold(Setting(duty, "")))


def _volts_per_count(converter: Converter) -> float:
    """How far one count of every duty moves the output at rest."""
    raised = steady_state(converter.power_stage, converter.dynamics.input + converter.pwm.scale)
    return abs(raised[-1] - converter.reference)
