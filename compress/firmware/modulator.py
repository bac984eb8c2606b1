"""From the inputs that the linear model asks for to PWM compare values, and back."""

import numpy as np

from compress.arithmetic import Builder, Fixed, Format, affine, product, reciprocal
from compress.program import Expression
from plant.averaging import duty_leverage
from plant.converter import Converter

_NEGLIGIBLE = 0.02
_WEAKEST = 0.2
"""Leverage below this share of the nominal is not made up for."""


class Modulator:
    """A duty acts on its inductor in proportion to the voltage that its switch commutates.

    Where that voltage moves, dividing the duty's deviation by its relative size makes the inductor
    follow the linear model exactly. The current limit then holds away from the operating point.
    """

    def __init__(self, builder: Builder, converter: Converter) -> None:
        self._builder, self._converter = builder, converter
        inputs = converter.inputs
        self.formats = [
            Format(half / 2**14, float(u))
            for half, u in zip(inputs.half_range, converter.dynamics.input, strict=True)
        ]
        self.acting = []
        for name, form, idle in zip(inputs.names, self.formats, converter.idle_input, strict=True):
            start, remark = (
                form.nearest(idle),
                f"{name} as the model feels it, about its equilibrium",
            )
            self.acting.append(
                builder.cell(f"{name}_acting", form, -(2**16), 2**16 - 1, start, remark)
            )

    def drive(
        self, wanted: list[Fixed], known: dict[str, Fixed]
    ) -> tuple[list[Expression], list[Fixed]]:
        """The compare values, and the inputs that they amount to. `known` has states and `v_in`."""
        builder, converter = self._builder, self._converter
        builder.heading("Make up for the voltage that the switch commutates.")
        leverage = self._leverage(known)
        inverse = leverage and reciprocal(builder, "boost", leverage)
        builder.heading("Round to the timer's counts, within the limits.")
        pwm, applied = [], []
        for signal, u, acting in zip(converter.pwm.signals, wanted, self.acting, strict=True):
            name, form, rest = signal.name, acting.format, acting.format.offset
            if inverse:
                deviation = builder.let(f"{name}_deviation", _deviation(u, form))
                boosted = affine([(1, product(deviation, inverse))], rest, form)
                u = builder.let(f"{name}_boosted", boosted)
            asked = affine([(1, u)], 0, Format.of(signal))
            counts = builder.let(f"{name}_counts", asked.clamped(signal.min, signal.max))
            felt = affine([(1, counts)], 0, form)
            if leverage:
                deviation = builder.let(f"{name}_rounded", _deviation(felt, form))
                felt = affine([(1, product(deviation, leverage))], rest, form)
            applied.append(builder.let(f"{name}_applied", felt))
            builder.store(acting, applied[-1].value)
            pwm.append(counts.value)
        return pwm, applied

    def _leverage(self, known: dict[str, Fixed]) -> Fixed | None:
        """The commutated voltage over its nominal value, unless it hardly moves."""
        converter = self._converter
        if (circuit := converter.circuit) is None:
            return None
        leverage = duty_leverage(circuit, converter.dynamics)[:-1]
        slopes = dict(zip((*converter.states.names, "v_in"), leverage, strict=True))
        nominal = converter.states.named(converter.dynamics.state) | {"v_in": circuit.v_in}
        ranges = (converter.states + converter.tracked.only("v_in")).ranges()
        swings = {
            name: slopes[name] * (np.array(ends) - nominal[name]) for name, ends in ranges.items()
        }
        moving = [name for name, swing in swings.items() if np.abs(swing).max() > _NEGLIGIBLE]
        if not moving:
            return None
        low, high = 1 + np.sum([np.sort(swings[name]) for name in moving], axis=0)
        offset = 1 - sum(slopes[name] * nominal[name] for name in moving)
        form = Format(2.0 ** np.ceil(np.log2(1.1 * high) - 14))
        value = affine([(slopes[name], known[name]) for name in moving], offset, form)
        return self._builder.let("leverage", value.limited(max(0.9 * low, _WEAKEST), 1.1 * high))


def _deviation(value: Fixed, form: Format) -> Fixed:
    """From the format's offset, in few enough bits for a product."""
    return affine([(1, value)], -form.offset, Format(form.scale)).clamped(-(2**16), 2**16 - 1)
