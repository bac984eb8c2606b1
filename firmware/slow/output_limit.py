"""`limits.i_out`: the inductor's current at which the output gets that much.

In a buck the two are the same. Elsewhere the switch diverts the current for the share of the period
that the duty takes, so the level follows the resting duty. It is found by iteration over the
rounds, which needs no division and rises more slowly than it falls.
"""

from firmware.fast_path import FastPath
from firmware.ir.arithmetic import Fixed, Format, product
from firmware.ir.constants import Setting
from firmware.ir.expressions import apply
from firmware.ir.linear import Linear
from firmware.ir.reciprocal import rough_reciprocal
from firmware.ir.task_builder import TaskBuilder

_SHORTEST = 0.3
"""A start takes no shorter an off time into account."""

_NEAR = 0.1
"""Of the limit: a current this near to the level is held by it."""


class OutputLimit:
    """`level` is that current, for each phase. `is_reached` is 1 while it holds the current."""

    def __init__(self, builder: TaskBuilder, fast: FastPath, most: float) -> None:
        self._builder, self._fast, model = builder, fast, fast.model
        envelope, fed = model.envelope, int(model.envelope.feed.argmax())
        self._current, highest = fast.estimates.states[fed], envelope.converter.states.high[fed]
        self._passed = abs(model.diversion) or round(float(envelope.feed.sum()))
        """The output's current for an ampere in each inductor, with no duty."""
        self._margin = _NEAR * min(most / self._passed, highest)
        form = Format(highest / (2**15 - 1), 0.0, "A")
        first = Setting(min(most / self._passed, highest), "output_limit", "with no duty")
        span, start = (0, 2**15 - 1), form.nearest(first)
        remark = "the output's limit, as an inductor's current"
        self._asked = builder.parameter("output_asked", form, span, remark, start)
        self.level = self._asked
        if model.diversion:
            remark = "the same, at the present duty"
            self.level = builder.cell("output_level", form, span, remark, start)
        self._reached = builder.counter("output_limited", 1, "it holds the current")
        builder.resets(self._reached)
        self.is_reached = self._reached.value

    def ask(self, amperes: Fixed) -> None:
        """For a command."""
        self._builder.store(self._asked, Linear.of(amperes) * (1 / self._passed))

    def start(self) -> None:
        """From a little under the level, so that a start into a full load does not sag."""
        if off_time := self._fast.modulator.off_time:
            useful = self._builder.let("useful_time", off_time.limited(_SHORTEST, 1))
            guess = rough_reciprocal(self._builder, "per_time", useful, Format(2.0**-11))
            self._builder.store(self.level, product(self._asked, guess, lean=True))

    def follow(self) -> None:
        """For a slice, where a switch diverts the current."""
        if off_time := self._fast.modulator.off_time:
            fed = Linear.of(product(self.level, off_time, lean=True))
            self._builder.store(self.level, Linear.of(self.level) - fed + self._asked)

    def hold(self, shift: Linear) -> None:
        """For a slice. The current's sensor reads `shift` too much at the `level`."""
        builder, guard = self._builder, self._fast.guard
        read = builder.let("level", (shift + self.level).into(guard.limit.format))
        guard.lower(read)
        near = (Linear.of(read) - self._margin).into(self._current.format)
        builder.store(self._reached, apply("less", near.value, self._current.value))
