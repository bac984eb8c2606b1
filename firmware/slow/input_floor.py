"""With no sensor on the input: how low its estimate may go, and the most duty once it is there.

An output whose reading fades looks like an input that sags, and to follow either takes more duty.
But a fading reading also hides the current that charges the output, which then passes for load. So
the floor stays a little under the estimate, and while the load has lately risen it gives way only
slowly. The duty is then held, until the reading has either steadied or shown itself to be lost.
"""

from itertools import pairwise

import numpy as np

from firmware.fast.readings import Readings
from firmware.ir.arithmetic import Fixed, Format, known, product
from firmware.ir.constants import Constant, Setting
from firmware.ir.expressions import NEVER, Expression, Sum, all_of, apply, not_
from firmware.ir.linear import Linear
from firmware.ir.task_builder import COUNT, TaskBuilder
from firmware.settings import Settings
from plant.envelope import Envelope

_UNDER = 0.875
"""The floor's share of the estimate."""

_SLOW_BITS = 5
"""A wary floor covers 2 to the minus this of its way in a round."""

_WARY = 160
"""Samples, in which a reading that fades with a time constant of 50 falls to nothing."""

_SPARE = 1.02

_CHORDS, _SHORT = 4, 0.012
"""There are up to so many chords, until they fall short of the duty by less than this."""


class InputFloor:
    def __init__(
        self, builder: TaskBuilder, settings: Settings, v_in: Fixed, most: Fixed, readings: Readings
    ) -> None:
        """`v_in` is the estimate, and `most` the largest compare value."""
        self._builder, self._v_in, self._readings = builder, v_in, readings
        envelope = self._envelope = settings.envelope
        self._lowest = settings.input_lowest
        first = max(0.95 * envelope.inputs_met[0] - envelope.dead_volts, self._lowest)
        self._first = Setting(first, "input_floor_first", "the floor at a start, and its most")
        remark, first = "the least that v_in may be", v_in.format.nearest(self._first)
        self.level = builder.cell("input_floor", v_in.format, (0, first), remark, first)
        span, remark = (most.value.low, most.value.high), "the most duty while v_in is that low"
        self.harmless = builder.cell("harmless", most.format, span, remark)
        samples = _WARY + envelope.ramp + envelope.samples(2 * envelope.charging)
        first = Constant(samples, "wary_at_first", samples * envelope.converter.timing.period, "s")
        span, remark = (0, 2 ** samples.bit_length() - 1), "samples for which it gives way slowly"
        self._wary = builder.cell("wary", COUNT, span, remark, first)
        builder.resets(self.level, self._wary)

    @property
    def is_reached(self) -> Expression:
        gap = (Linear.of(self._v_in) - self.level).into(self.level.format.change)
        near = Setting(0.02 * self._envelope.circuit.v_in, "input_low", "this near to its floor")
        return gap.below(near)

    @property
    def has_sunk(self) -> Expression:
        """1 at its lowest, where only a real brown-out takes it if that is far from its first."""
        if self._first < 1.15 * self._lowest:
            return NEVER
        return self.level.below(Setting(1.02 * self._lowest, "input_sunk", "a deep brown-out"))

    def start(self) -> None:
        self._builder.store(self.harmless, self._duty(self._first))

    def watch(self, load_rose: Expression, output_halved: Expression, samples: int) -> None:
        """Once in so many `samples`. It is wary too while the output reads under half."""
        wary, period = self._wary, self._envelope.converter.timing.period
        time = Constant(_WARY, "wary_time", _WARY * period, "s")
        anew = apply("choose", load_rose, time, output_halved)
        self._builder.store(wary, apply("max", Sum(((1, wary.value),), -samples), anew))
        self._builder.store(self.harmless, self._duty(self.level))

    def move(self) -> None:
        """For a slice."""
        builder, level, wary = self._builder, self.level, self._wary
        aim = (_UNDER * Linear.of(self._v_in)).into(level.format).at_least(known(self._lowest))
        way = builder.name("way", Sum(((1, aim.value), (-1, level.value))))
        free = not_(apply("less", 0, wary.value))
        slow = apply("shift", way, _SLOW_BITS)
        step = apply("choose", all_of(apply("less", way, 0), free), way, slow)
        builder.store(level, Sum(((1, level.value), (1, step))))

    def _duty(self, level: Fixed | float) -> Linear:
        """A chord through its values at the lowest floor and at the usual one."""
        envelope, reference = self._envelope, self._readings.reference
        deepest = harmless_duty(self._builder, envelope, self._lowest, reference, self.harmless)
        usual = _UNDER * envelope.circuit.v_in
        if usual < 1.02 * self._lowest:
            return deepest
        ends = [envelope.steady(x, envelope.references[0])[1] for x in (self._lowest, usual)]
        share = 1 + (ends[1] / ends[0] - 1) / (usual - self._lowest) * (
            Linear.of(level) - self._lowest
        )
        if not (deepest.terms and share.terms):
            return deepest * share.offset if deepest.terms else share * deepest.offset
        factors = (x.into(Format(2.0**-12)).clamped(0, 2**13 - 1) for x in (deepest, share))
        return Linear.of(product(*factors, lean=True))


def harmless_duty(
    builder: TaskBuilder, envelope: Envelope, v_in: float, reference: Fixed, most: Fixed
) -> Linear:
    """The duty that this input needs, as the lowest of a few chords over the references.

    One chord can fall far short of a curve that bends, and a synchronous stage's current would
    then reverse past its limit.
    """

    def needed(references: np.ndarray) -> np.ndarray:
        return np.minimum([_SPARE * envelope.steady(v_in, x)[1] for x in references], most.span[1])

    ends = sorted({envelope.smallest, max(envelope.references, key=abs)})
    if len(ends) == 1:
        return Linear.of(float(needed(np.array(ends))[0]))
    grid = np.linspace(ends[0], ends[1], 25)
    duties, knots = needed(grid), [0, len(grid) - 1]
    while len(knots) <= _CHORDS:
        short = duties - np.interp(grid, grid[knots], duties[knots])
        if short.max() < _SHORT:
            break
        knots = sorted([*knots, int(short.argmax())])
    first, *others = (
        (duties[b] - duties[a]) / (grid[b] - grid[a]) * (Linear.of(reference) - grid[a]) + duties[a]
        for a, b in pairwise(knots)
    )
    for chord in others:
        lower = first.into(most.format).at_most(chord.into(most.format))
        first = Linear.of(builder.let("harmless_chord", lower))
    return first
