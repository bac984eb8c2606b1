"""Making a law for one operating point serve the whole envelope, by shifting what it is shown.

The law's model is linear, so another load, input or reference only moves its equilibrium. Whatever
of those the law cannot take as a parameter is taken off the states that it sees, and added to the
duties that it asks for. The loop is then the one that the law was made for. The law's limits move
with it, so the modulator keeps the real ones.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from compress.integer_law import IntegerLaw
from firmware.fast.estimates import Estimates
from firmware.fast.model import CircuitModel, Estimate
from firmware.fast.ramp import Ramp
from firmware.fast.readings import Readings, codes_at_rest
from firmware.ir.arithmetic import Fixed, Format, known
from firmware.ir.constants import Setting
from firmware.ir.linear import Linear, Operand, dot
from firmware.ir.slopes import law_slopes
from firmware.ir.task_builder import TaskBuilder
from plant.models.tracking import is_reference

_ROOM = 0.15
"""The law is never told of a load that leaves a current less of its range to fall by."""

_FORCED = 0.7
"""Of the reference: an output that makes the law ask for far more duty than at rest."""

_HELD = 0.8
"""Of the highest duty: the most that the law may need at rest, by its own model."""

NEGLIGIBLE = 0.02
"""A term is left out if it adds under this share of what the others do, in a step of the load."""

Swings = Mapping[Fixed, float]


class Setpoint:
    """`shown` are the law's states at the next sample, but for what that sample will correct."""

    def __init__(
        self,
        builder: TaskBuilder,
        model: CircuitModel,
        estimates: Estimates,
        ramp: Ramp,
        law: IntegerLaw,
    ) -> None:
        self._builder, self._model, self._ramp, self._law = builder, model, ramp, law
        envelope = self._envelope = model.envelope
        converter = self._converter = envelope.converter
        self.shown = []
        for state, signal in zip(estimates.states, law.inputs.signals, strict=False):
            form = replace(state.format, offset=signal.offset)
            span, remark = (
                (4 * state.value.low, 4 * state.value.high + 3),
                "as the law is to see it",
            )
            self.shown.append(builder.cell(f"{signal.name}_shown", form, span, remark))
        self._told: dict[str, Fixed] = {}
        for signal in law.inputs.signals[len(self.shown) :]:
            span, remark = (signal.min, signal.max), "as the law is told it"
            if not is_reference(signal.name):
                make = builder.cell if signal.name.startswith("last_") else builder.parameter
                self._told[signal.name] = make(
                    f"{signal.name}_told", Format.of(signal), span, remark
                )
        still = np.zeros(len(converter.states))
        self._columns = {name: self._column(x, 0) for name, x in envelope.effects.items()}
        self._columns["reference"] = self._column(still, 1)
        volts, reach = self.shown[-1].format.change, 1.3 * max(map(abs, envelope.references))
        span, remark = volts.covering(-reach, reach), "what the law is to see less of the output"
        self._less = builder.parameter("shown_less", volts, span, remark)
        self._trim = builder.parameter("shown_trim", volts, span, "the same in a closed loop")

    def force(self, output: Fixed | None, readings: Readings) -> None:
        """For a slice. Show the law this `output` as far too low, or with None as it is."""
        forced = None
        if output:
            forced = Linear.of(output) - self._left(readings)
            forced -= _FORCED * Linear.of(self._reference(readings))
        self._builder.store(self._less, forced or self._trim)

    def trim(self, shift: Linear) -> None:
        """Move the reference by what the output's sensor reads too much.

        Only the output that the law sees is shifted, by as much as gives the duty that shifting
        every state and the duty would.
        """
        self._builder.store(self._ramp.trim, shift)
        law, column, count = self._law, self._columns["reference"], len(self.shown)
        slopes = law_slopes(law, codes_at_rest(self._converter, law.inputs)).mean(axis=0)
        slopes *= law.outputs.scale[0] / law.inputs.scale
        held = sum(
            x for x, name in zip(slopes, law.inputs.names, strict=True) if name.startswith("last_")
        )
        duty = slopes[:count] @ column[:count] + (held - 1) * column[count:].mean()
        factor = np.clip(duty / slopes[count - 1], 0, 20) if slopes[count - 1] else 1
        self._builder.store(self._trim, float(factor) * Linear.of(self._ramp.trim))

    def arguments(
        self, change: Estimate, readings: Readings, swings: Swings, sizes: Sequence[float]
    ) -> list[Operand]:
        """Before the write: the law's parameters, once the sample has made that `change`."""
        builder, model, nominal = self._builder, self._model, self._model.nominal
        builder.heading("Show the law the states as they will be when its duty acts.")
        ahead = model.moved(change, model.lag)
        extra = model.extra_load(nominal + replace(change, states=ahead)) - model.extra_load(
            nominal
        )
        told: dict[str, Operand] = {**self._codes(readings), **self._told}
        for k, name in enumerate(self._converter.states.names):
            correction = ahead[k] - self._columns["i_extra"][k] * extra
            told[name] = correction.pruned(swings, NEGLIGIBLE * sizes[k]) + self.shown[k]
        return [told[name] for name in self._law.inputs.names]

    def prepare(
        self,
        readings: Readings,
        estimate: Estimate,
        ahead: Sequence[Linear],
        felt: Sequence[Linear],
        swings: Swings,
        sizes: Sequence[float],
    ) -> list[Linear]:
        """Store what the law is to see. The result is what must be added to each duty of the law's.

        `felt` are the duties that will then have acted, as the law's model would have them.
        """
        builder, converter, count = self._builder, self._converter, len(ahead)
        builder.heading("Shift the states, so that the law's own equilibrium is the one wanted.")
        left = {"reference": self._left(readings), "v_in": Linear.of(estimate.v_in)}
        left["v_in"] -= self._model.nominal.v_in
        extra = self._model.extra_load(replace(estimate, states=ahead))
        left["i_extra"] = extra.pruned(swings, NEGLIGIBLE * self._envelope.capacity)
        if told := self._told.get("v_in"):
            left["v_in"] = Linear.of(estimate.v_in) - told
        if told := self._told.get("i_extra"):
            left["i_extra"] -= told
        for k, (cell, signal) in enumerate(zip(self.shown, self._law.inputs.signals, strict=False)):
            half_code = signal.scale / 2  # which makes the shift before the law round to nearest
            shown = ahead[k] - self._shift(k, left) + half_code
            shown -= self._less if k == count - 1 else 0
            builder.store(cell, shown.pruned(swings, NEGLIGIBLE * sizes[k]))
        shifts = (self._shift(count + k, left) for k in range(len(felt)))
        added = [shift.pruned(swings, 1e-3) - estimate.offset for shift in shifts]
        for name, duty, more in zip(converter.inputs.names, felt, added, strict=True):
            if last := self._told.get(f"last_{name}"):
                builder.store(last, duty - more)
        return added

    def tell_input(self, v_in: Fixed) -> None:
        """For a slice. What has come since is made up for by the shifts."""
        if told := self._told.get("v_in"):
            self._builder.store(told, v_in.limited(*self._range("v_in")))

    def tell_load(self, estimate: Estimate, readings: Readings) -> None:
        """Likewise. A sink draws as much on the ramp as at the reference that the law is given."""
        if not (told := self._told.get("i_extra")):
            return
        envelope, extra = self._envelope, self._model.extra_load(estimate)
        if envelope.heaviest_at(envelope.smallest) == envelope.heaviest_at(envelope.largest):
            self._builder.store(told, extra.into(told.format).limited(*self._range("i_extra")))
            return
        extra += self._left(readings) * (1 / envelope.circuit.load)
        lightest = self._lightest(Linear.of(self._reference(readings))).into(told.format)
        kept = extra.into(told.format)
        kept = kept.at_least(lightest) if envelope.sign > 0 else kept.at_most(lightest)
        self._builder.store(told, kept.limited(*self._converter.tracked.ranges()["i_extra"]))

    def parameters(self, readings: Readings) -> list[Fixed]:
        """About what the law is shown, for a test of its feasible set."""
        shown = dict(zip(self._converter.states.names, self.shown, strict=True))
        told = self._codes(readings) | self._told | shown
        return [told[name] for name in self._law.inputs.names]

    def _codes(self, readings: Readings) -> dict[str, Fixed]:
        capped = {"reference": self._reference(readings)} if self._farthest else {}
        return readings.codes | capped

    def _reference(self, readings: Readings) -> Fixed:
        """As the law is told it."""
        reference, farthest = readings.reference, self._farthest
        if not farthest:
            return reference
        return (reference.at_most if farthest > 0 else reference.at_least)(known(farthest))

    def _left(self, readings: Readings) -> Linear:
        """By how much the output that is wanted exceeds that."""
        beyond = Linear.of(readings.reference) - self._reference(readings) if self._farthest else 0
        return self._ramp.left(readings) + beyond

    @cached_property
    def _farthest(self) -> Setting | None:
        """Where a switch diverts the current, the linear model overrates the duty that a high
        reference needs. The law is not told of one that its model could not hold."""
        converter, envelope, columns = self._converter, self._envelope, self._columns
        if "reference" not in self._law.inputs.names or not self._model.diversion:
            return None
        duty, most = converter.dynamics.input[0], converter.inputs.high[0]
        if "v_in" in self._told:
            duty += columns["v_in"][-1] * (envelope.v_in[0] - envelope.circuit.v_in)
        rise = columns["reference"][-1] * (envelope.largest - converter.reference)
        if duty + rise < _HELD * most:
            return None
        share = max(_HELD * most - duty, 0) / rise if rise > 0 else 0
        level = converter.reference + share * (envelope.largest - converter.reference)
        return Setting(level, "reference_told_most", "the rest is made up for by shifts")

    def _shift(self, k: int, left: Mapping[str, Linear]) -> Linear:
        """Of the k-th of the states and the duties."""
        return dot((self._columns[name][k] for name in left), left.values())

    def _column(self, effect: np.ndarray, wanted: float) -> np.ndarray:
        """How the states and the duties at rest move, with that effect or that output."""
        converter = self._converter
        sizes = (converter.states + converter.inputs).half_range
        moves = converter.dynamics.balance(
            effect[:, None], converter.output, np.full(1, wanted), sizes
        )[:, 0]
        return np.where(np.abs(moves / sizes) > 1e-7 * np.abs(moves / sizes).max(), moves, 0)

    def _lightest(self, reference: Linear) -> Linear:
        """The `i_extra` that leaves the current `_ROOM` to fall by, at that reference."""
        converter, k = self._converter, int(self._envelope.feed.argmax())
        least = converter.states.low[k] + 2 * _ROOM * converter.states.half_range[k]
        usual = converter.dynamics.state[k]
        current = self._columns["reference"][k] * (reference - converter.reference) + usual
        return (min(least, usual) - current) * (1 / self._columns["i_extra"][k])

    def _range(self, name: str) -> tuple[float, float]:
        converter, envelope = self._converter, self._envelope
        _, low, high = converter.tracked.listed()[name]
        if name == "v_in":  # the linear model would ask a high input for less than no duty
            spare = (envelope.lowest_duty - converter.inputs.low[0]) / 2
            return low, min(high, envelope.circuit.v_in + max(spare, 0) / envelope.duty_per_volt)
        states, k = converter.states, int(envelope.feed.argmax())
        lowest = converter.dynamics.state[k] * envelope.smallest / converter.reference
        spare = max(lowest - states.low[k] - 2 * _ROOM * states.half_range[k], 0)
        lightest = -spare / self._columns[name][k]
        return (max(low, lightest), high) if envelope.sign > 0 else (low, min(high, lightest))
