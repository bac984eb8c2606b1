"""From the inputs that the linear model asks for to PWM compare values, and back."""

import numpy as np

from compress.arithmetic import Builder, Fixed, Format, affine, apply, product, reciprocal
from compress.program import Expression
from plant.averaging import duty_leverage, steady_state
from plant.converter import Converter
from plant.signals import Encoding

_COARSE = 0.005
"""A timer is coarse if one count moves the output by more than this share of the reference."""

_REACH = 2**16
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
        formats = [
            Format(half / 2**14, float(u))
            for half, u in zip(inputs.half_range, converter.dynamics.input, strict=True)
        ]
        self._cells = []
        for name, form, felt in zip(inputs.names, formats, self._idle()[:, 1], strict=True):
            remark = f"{name} as the model feels it, about its equilibrium"
            cell = builder.cell(
                f"{name}_acting", form, -_REACH, _REACH - 1, form.nearest(felt), remark
            )
            self._cells.append(cell)

    def acting(self, measured: dict[str, Fixed]) -> list[Fixed]:
        """The inputs that act until the new ones take over, as the model feels them."""
        builder, converter = self._builder, self._converter
        if "v_in" not in converter.tracked.names:
            return self._cells
        builder.heading("At first the switch is idle, whatever the input voltage.")
        acting, v_in, names = [], converter.nominal("v_in"), converter.inputs.names
        for name, cell, (slope, felt) in zip(names, self._cells, self._idle(), strict=True):
            idle = affine([(slope, measured["v_in"])], felt - slope * v_in, cell.format)
            chosen = apply("choose", builder.running.value, cell.value, idle.value)
            acting.append(builder.let(f"{name}_before", Fixed(chosen, cell.format)))
        return acting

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
        for signal, u, acting in zip(converter.pwm.signals, wanted, self._cells, strict=True):
            name, form, rest = signal.name, acting.format, acting.format.offset
            if inverse:
                deviation = builder.let(f"{name}_deviation", _deviation(u, form))
                boosted = affine([(1, product(deviation, inverse))], rest, form)
                u = builder.let(f"{name}_boosted", boosted)
            counts = self._rounded(u, signal, form)
            felt = affine([(1, counts)], 0, form)
            if leverage:
                deviation = builder.let(f"{name}_rounded", _deviation(felt, form))
                felt = affine([(1, product(deviation, leverage))], rest, form)
            applied.append(builder.let(f"{name}_applied", felt))
            builder.store(acting, applied[-1].value)
            pwm.append(counts.value)
        return pwm, applied

    def _idle(self) -> np.ndarray:
        """How the model feels each idle input at start-up: its slope in v_in, and its value."""
        converter = self._converter
        idle, steady = converter.idle_input, converter.dynamics.input
        if (circuit := converter.circuit) is None:
            return np.column_stack([0 * idle, idle])
        leverage = duty_leverage(circuit, converter.dynamics)
        nominal = leverage @ [*converter.start_up, circuit.v_in, 1]
        return np.column_stack([leverage[-2] * (idle - steady), steady + nominal * (idle - steady)])

    def _rounded(self, u: Fixed, signal: Encoding, form: Format) -> Fixed:
        """A coarse timer carries what rounding leaves to the next sample.

        The duty is then right on average. Otherwise the loop could rest a whole count off.
        """
        builder, converter, name = self._builder, self._converter, signal.name
        carry = None
        if converter.circuit and _volts_per_count(converter) > _COARSE * converter.output_scale:
            count, remark = int(np.ceil(signal.scale / form.scale)), "what rounding left over"
            carry = builder.cell(f"{name}_carry", Format(form.scale), -count, count, 0, remark)
            u = builder.let(f"{name}_due", affine([(1, u), (1, carry)], 0, form))
        asked = affine([(1, u)], 0, Format.of(signal))
        counts = builder.let(f"{name}_counts", asked.clamped(signal.min, signal.max))
        if carry:
            builder.store(carry, affine([(1, u), (-1, counts)], 0, carry.format).value)
        return counts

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


def _volts_per_count(converter: Converter) -> float:
    """How far one count of every duty moves the output at rest."""
    assert converter.circuit is not None
    raised = steady_state(converter.circuit, converter.dynamics.input + converter.pwm.scale)
    return abs(raised[-1] - converter.reference)


def _deviation(value: Fixed, form: Format) -> Fixed:
    """From the format's offset, in few enough bits for a product."""
    return affine([(1, value)], -form.offset, Format(form.scale)).clamped(-_REACH, _REACH - 1)
