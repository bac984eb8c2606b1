"""A sensor's true code is `(code + offset) * gain / 16384`.

The codes themselves are left as they are. The reference and the current limit move instead, to the
codes that are truly there. That costs the fast path nothing, and no calibration can blind a
protection or void the peak current's proof.
"""

from firmware.ir.arithmetic import Fixed, Format
from firmware.ir.expressions import Expression, Sum, apply, clamp, equals, plus
from firmware.ir.linear import Linear, Operand
from firmware.ir.task_builder import COUNT, TaskBuilder
from plant.signals import Encoding, Port

_BITS = 14
_ONE, _MOST_GAIN = 2**_BITS, 2**_BITS // 8
"""The gain may be an eighth off, and the offset a sixteenth of the scale."""


class Calibration:
    """A sensor's `excess` is its gain less 16384, and its `inverse` the same of 1 / gain."""

    def __init__(self, builder: TaskBuilder, inputs: Port) -> None:
        self._builder, self._inputs = builder, inputs
        self._cells: dict[str, tuple[Fixed, Fixed, Fixed]] = {}

    def store(self, which: Fixed, offset: Fixed, gain: Fixed) -> None:
        """For the command. An input that is no sensor is passed over."""
        builder, kept = self._builder, clamp(gain.value, _ONE - _MOST_GAIN, _ONE + _MOST_GAIN)
        excess = inverse = builder.name("excess", plus(kept, -_ONE))
        builder.heading("1 / (1 + e) - 1 is -e (1 - e (1 - e (1 - e))), to within 4e-5.")
        for _ in range(3):
            inverse = builder.name("series", _share(excess, Sum(((-1, inverse),), _ONE)))
        for name in list(self._cells):
            with builder.when(equals(which.value, self._inputs.names.index(name))):
                values = offset.value, excess, Sum(((-1, inverse),))
                for cell, value in zip(self._cells[name], values, strict=True):
                    builder.store(cell, value)

    def shift(self, name: str, level: Operand) -> Linear:
        """By how much the sensor reads more than the truth, when that is at `level`."""
        sensor, (offset, _, inverse) = self._sensor(name), self._of(name)
        code = Linear.of(level).into(Format.of(sensor)).clamped(sensor.min, sensor.max)
        codes = Sum(((1, _share(code.value, inverse.value)), (-1, offset.value)))
        return Linear.of(Fixed(codes, Format.of(sensor).change))

    def true(self, name: str, value: Operand) -> Linear:
        """The true value of one that is in the sensor's own terms."""
        if name not in self._inputs.names:
            return Linear.of(value)
        sensor, (offset, excess, _) = self._sensor(name), self._of(name)
        code = Linear.of(value).into(Format.of(sensor)).clamped(sensor.min, sensor.max)
        codes = plus(_share(plus(code.value, offset.value), excess.value), offset.value)
        return Linear.of(value) + Fixed(codes, Format.of(sensor).change)

    def covers(self, *names: str) -> None:
        """These sensors. Call it before `store`."""
        for name in names:
            self._of(name)

    def _of(self, name: str) -> tuple[Fixed, Fixed, Fixed]:
        if name not in self._cells:
            most, make = self._sensor(name).max + 1 >> 4, self._builder.parameter
            self._cells[name] = (
                make(f"{name}_zero", COUNT, (-most, most), "its calibration: the offset"),
                make(f"{name}_excess", COUNT, (-_MOST_GAIN, _MOST_GAIN), "the gain, less 16384"),
                make(f"{name}_inverse", COUNT, (-(2**12), 2**12 - 1), "the same of its inverse"),
            )
        return self._cells[name]

    def _sensor(self, name: str) -> Encoding:
        return self._inputs.signals[self._inputs.names.index(name)]


def _share(value: Expression, share: Expression) -> Expression:
    """Rounded to nearest."""
    return apply("shift", plus(apply("times", value, share), _ONE // 2), _BITS)
