"""How much of the output's miss one sample may correct.

One wrong sample looks like a step of the load until the next one comes. By default a miss of that
size is believed at once, which gives the least dip. With `firmware.glitch_clamp` it must repeat.
"""

from firmware.ir.arithmetic import Fixed, Format
from firmware.ir.expressions import Sum, apply, constant, size_of
from firmware.ir.task_builder import TaskBuilder
from firmware.settings import Settings


class OutputBelief:
    def __init__(self, builder: TaskBuilder, settings: Settings, volts: Format) -> None:
        self._builder, self._settings, self._most = builder, settings, None
        if clamp := settings.glitch_clamp:
            self._clamp = volts.threshold(clamp)
            span = volts.covering(0, max(settings.output_jump, clamp))
            remark = "the most of the output's next miss that is believed"
            self._most = builder.cell("believed", volts, span, remark, self._clamp)
            builder.resets(self._most)

    def taken(self, miss: Fixed) -> Fixed:
        """Before the write."""
        if cell := self._most:
            least = Sum(((-1, cell.value),))
            return Fixed(apply("min", apply("max", miss.value, least), cell.value), miss.format)
        most = self._settings.output_believed
        return miss.saturated(-0.9 * most, 0.9 * most) if most else miss

    def follow(self, miss: Fixed) -> None:
        """After the write. What follows a large miss either confirms it or undoes it."""
        if cell := self._most:
            is_large = apply("less", self._clamp, size_of(miss.value))
            wide = constant(cell.value.high)
            self._builder.store(cell, apply("choose", is_large, wide, self._clamp))
