"""Telling a sensor that is stuck at the end of its scale from a signal that really went there."""

import numpy as np

from firmware.fast.balance import BalanceObserver
from firmware.fast.readings import Readings, quiet
from firmware.ir.arithmetic import NEVER, Builder, all_of, any_of, apply, not_, plus
from firmware.ir.program import Expression
from plant.envelope import Envelope

_RAIL = 0.003
"""A reading within this share of the span from the end of its scale is railed."""


class Rails:
    """A real excursion reaches a rail no faster than the circuit allows, and does not stay.

    `fault` is 1 from when a railed reading is either too sudden or too lasting, until it returns.
    """

    def __init__(
        self,
        builder: Builder,
        envelope: Envelope,
        readings: Readings,
        balance: BalanceObserver | None,
    ) -> None:
        self._builder, self._envelope, self._readings = builder, envelope, readings
        converter, sign = envelope.converter, envelope.sign
        *currents, output = converter.states.names
        first, low = not_(builder.running.value), builder.name("output_low", self.output_under(0.5))
        high = self._at_rail(output, sign)
        ohms = (
            converter.timing.period / envelope.circuit.capacitance + envelope.circuit.capacitor_esr
        )
        surge = 1.5 * (envelope.capacity if balance else envelope.load_current)
        reachable = self._rail(output, sign) - sign * surge * ohms
        if balance:
            from_afar = any_of([first, balance.output_expected.past(reachable, -sign)])
        else:
            near = builder.counter(
                "was_near_rail", 1, "the output could reach it in a sample", lasting=False
            )
            builder.store(near, readings.raw(output).past(reachable, sign))
            from_afar = not_(near.value)
        railed, doubtful, sure = [high], [high], [all_of(high, from_afar)]
        tops, bottoms = [], []
        for k, name in enumerate(currents if converter.spec.sensing.current_sensor else ()):
            top, bottom = (self._at_rail(name, side) for side in (1, -1))
            reachable = self._rail(name, 1) - max(
                envelope.slew[k] / 2, converter.states.high[k] / 5
            )
            sudden = all_of(not_(low), balance.expected[k].below(reachable)) if balance else NEVER
            tops.append(top)
            bottoms.append(bottom)
            railed += [top, bottom]
            doubtful.append(
                all_of(top, not_(low)) if envelope.idle else top
            )  # a boost's short lasts
            sure += [bottom, all_of(doubtful[-1], any_of([first, sudden]))]
        if "v_in" in readings.signals:
            railed.append(self._at_rail("v_in", 1))
            sure.append(railed[-1])
        if "i_out" in readings.signals:
            railed.append(self._at_rail("i_out", sign))
            sure.append(all_of(railed[-1], not_(low)))
        self.low, self.current_high, self.current_reversed = low, any_of(tops), any_of(bottoms)
        if envelope.idle:  # the input holds this output up, unless a short draws a current
            drawing = (
                readings.raw(currents[0]).above(converter.states.high[0] / 2) if tops else NEVER
            )
            railed.append(all_of(readings.blind, not_(drawing)))
            doubtful.append(railed[-1])

        patience = envelope.samples(envelope.ring / 2) + 4
        cell = builder.counter("railed", patience, "samples for which a sensor has been railed")
        count = apply("choose", any_of(sure), patience, plus(cell.value, any_of(doubtful)))
        count = builder.name(
            "railed", apply("choose", any_of(railed), apply("min", count, patience), 0)
        )
        builder.store(cell, count)
        self.fault = apply("less", patience - 1, count)

    def output_under(self, share: float) -> Expression:
        """Whether the output reads less than this share of the smallest reference."""
        envelope = self._envelope
        output = self._readings.raw(envelope.converter.states.names[-1])
        return output.past(share * envelope.smallest, -envelope.sign)

    def _rail(self, name: str, side: float) -> float:
        ends = np.array(self._readings.raw(name).span)
        return float(side * ((side * ends).max() - _RAIL * np.ptp(ends)))

    def _at_rail(self, name: str, side: float) -> Expression:
        """Never, at an end of the scale that healthy operation reads."""
        envelope, rail = self._envelope, self._rail(name, side)
        healthy = {"v_in": envelope.v_in[1], "v_out": 1.02 * max(map(abs, envelope.references))}
        if side * rail <= healthy.get(name, 4 * quiet(envelope.converter, name)):
            return NEVER
        label = f"{name}_{'top' if side > 0 else 'bottom'}"
        return self._builder.name(label, self._readings.raw(name).past(rail, side))
