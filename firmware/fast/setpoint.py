"""Making a law for one operating point serve the whole envelope, by shifting what it is shown."""

import numpy as np

from firmware.fast.prediction import Terms
from firmware.fast.readings import Readings
from firmware.ir.arithmetic import Builder, Fixed, Format, affine, apply
from firmware.ir.program import Expression, Sum
from plant.converter import Converter
from plant.envelope import Envelope
from plant.models.tracking import is_reference

_RAMP_BITS = 10
"""The ramp is this many bits finer than the output's samples."""

_LEAD = 0.1
"""While the output is held down, the ramp waits this share of the reference above it."""

_ROOM = 0.15
"""The law is never told of a load that leaves a current less of its range to fall by."""


class Setpoint:
    """The law's model is linear. So another load, input or reference only moves its equilibrium.

    Whatever of those the law cannot take as a parameter is taken off the states that it sees, and
    added to the inputs that it asks for. The loop is then the one that the law was made for. The
    law's limits move with it, so the guard keeps the real ones.
    """

    def __init__(self, builder: Builder, converter: Converter, readings: Readings) -> None:
        self._builder, self._converter, self._readings = builder, converter, readings
        self.parameters = {n: x for n, x in readings.signals.items() if is_reference(n)}
        """The law's parameters, as far as they are known."""
        self.target = readings.reference
        """The reference, or the ramp while that is lower."""
        self._shifts: list[tuple[np.ndarray, Fixed]] = []

    def ramp(self, envelope: Envelope, held_down: Expression) -> None:
        """`firmware.soft_start`. It begins at the output that it finds, and again after a fault."""
        builder, converter, sign = self._builder, self._converter, envelope.sign
        if not (time := converter.spec.firmware.soft_start):
            return
        builder.heading("Ramp to the reference, from wherever the output is found or held.")
        output, sizes = self._readings.samples[converter.output], np.abs(envelope.references)
        form = Format(output.format.scale)
        fine, top = Format(form.scale / 2**_RAMP_BITS), form.nearest(sizes.max())
        cell = builder.cell("ramp", fine, 0, top << _RAMP_BITS, 0, "the soft start", lasting=True)
        slope = abs(converter.reference - envelope.idle) * converter.timing.period / time
        found = builder.let("v_out_size", affine([(sign, output)], 0, form).clamped(0, top))
        start = Sum(((2**_RAMP_BITS, found.value),))
        before = apply("choose", builder.running.value, cell.value, start)
        rising: Expression = Sum(((1, before),), min(max(fine.nearest(slope), 1), cell.value.high))
        waiting = Sum(start.terms, fine.nearest(_LEAD * sizes.min()))
        rising = builder.name("ramp_rising", rising)
        level = apply("choose", held_down, apply("min", rising, waiting), rising)
        level = builder.name("ramp", apply("min", level, cell.value.high))
        builder.store(cell, level)
        ceiling = Fixed(apply("shift", level, _RAMP_BITS), Format(sign * form.scale))
        ceiling = builder.let("ceiling", ceiling)

        def under(reference: Fixed, cap: Fixed) -> Fixed:
            rising_codes = sign * reference.format.scale > 0
            return reference.at_most(cap) if rising_codes else reference.at_least(cap)

        tracked = ceiling.clamped(form.nearest(sizes.min()), top)
        if references := [name for name in self.parameters if is_reference(name)]:
            self.target = builder.let("target", ceiling.at_most(self.target))
            tracked = builder.let("ceiling_tracked", tracked)
            for name in references:
                self.parameters[name] = builder.let(
                    f"{name}_ramped", under(self.parameters[name], tracked)
                )
        else:
            self.target = ceiling
        rest = affine([(1, ceiling), (-1, tracked)], 0, form)
        self._shift(np.zeros(len(converter.states)), 1, builder.let("ramp_left", rest))

    def allow_for(self, envelope: Envelope, name: str, terms: Terms, offset: float) -> None:
        """Account for `v_in` or `i_extra`, whose value is the sum of `terms` and `offset`."""
        builder, tracked = self._builder, self._converter.tracked
        nominal, effect = self._converter.nominal(name), envelope.effects[name]
        value = affine(terms, offset - nominal, Format(terms[0][1].format.scale))
        if name in tracked.names:
            low, high = np.array(self._range(envelope, name)) - nominal
            value = builder.let(f"{name}_whole", value)
            told = builder.let(f"{name}_told", value.limited(low, high))
            self.parameters[name] = Fixed(told.value, Format(told.format.scale, nominal))
            value = affine([(1, value), (-1, told)], 0, value.format)
        self._shift(effect, 0, builder.let(f"{name}_left", value))

    def shown(self, states: list[Fixed]) -> list[Fixed]:
        """The states as the law is to see them."""
        self._builder.heading("Show the law the states as they would be at its own equilibrium.")
        return [
            self._builder.let(f"{name}_shown", affine([(1, x), *self.moved(k, -1)], 0, x.format))
            for k, (name, x) in enumerate(zip(self._converter.states.names, states, strict=True))
        ]

    def moved(self, k: int, side: int) -> Terms:
        """How far the equilibrium of the k-th of the states and inputs has moved, times `side`."""
        return [(side * column[k], amount) for column, amount in self._shifts]

    def _shift(self, effect: np.ndarray, wanted: float, amount: Fixed) -> None:
        self._shifts.append((self._column(effect, wanted), amount))

    def _column(self, effect: np.ndarray, wanted: float) -> np.ndarray:
        converter = self._converter
        sizes = (converter.states + converter.inputs).half_range
        moves = converter.dynamics.balance(
            effect[:, None], converter.output, np.full(1, wanted), sizes
        )
        return moves[:, 0]

    def _range(self, envelope: Envelope, name: str) -> tuple[float, float]:
        converter = self._converter
        _, low, high = converter.tracked.listed()[name]
        if name == "v_in":  # the linear model would ask a high input for less than no duty
            spare = (envelope.lowest_duty - converter.inputs.low[0]) / 2
            high = min(high, envelope.circuit.v_in + max(spare, 0) / envelope.duty_per_volt)
        else:
            states, k = converter.states, int(envelope.feed.argmax())
            lowest = converter.dynamics.state[k] * envelope.smallest / converter.reference
            spare = max(lowest - states.low[k] - 2 * _ROOM * states.half_range[k], 0)
            lightest = -spare / self._column(envelope.effects[name], 0)[k]
            if envelope.sign > 0:
                return max(low, lightest), high
            return low, min(high, lightest)
        return low, high
