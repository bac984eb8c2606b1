"""From the inputs that the linear model asks for to PWM compare values, and back."""

from dataclasses import dataclass

import numpy as np

from firmware.ir.arithmetic import (
    Builder,
    Fixed,
    Format,
    affine,
    constant,
    known,
    product,
    reciprocal,
    tracked_reciprocal,
)
from firmware.ir.program import Expression
from plant.converter import Converter
from plant.models.averaging import duty_gain, steady_state
from plant.signals import Encoding

_COARSE = 0.005
"""A timer is coarse if one count moves the output by more than this share of the reference."""

_REACH = 2**16
_NEGLIGIBLE = 0.02
_WEAKEST = 0.2
"""A duty gain below this share of the nominal is not made up for."""

_UNIT = Format(2.0**-13)
_DEAD_BAND = 0.002
_ROOT_KNOTS = np.array([0, 0.05, 0.33, 1])
"""A square root is taken as its chords between these."""


@dataclass(frozen=True)
class Drive:
    """The inputs as the model feels them, and by how much the duty exceeds the resting one."""

    felt: list[Fixed]
    push: Fixed

    @staticmethod
    def format(converter: Converter, k: int = 0) -> Format:
        return Format(converter.inputs.half_range[k] / 2**14, float(converter.dynamics.input[k]))

    def at_first(self, builder: Builder, first: "Drive") -> "Drive":
        """This drive; but in the first step, `first`."""
        running = builder.running.value
        felt = [
            builder.let("duty_before", start.unless(running, cell))
            for start, cell in zip(first.felt, self.felt, strict=True)
        ]
        return Drive(felt, self.push)


class Modulator:
    """A duty acts on its inductor in proportion to the voltage that its switch commutates.

    That voltage over its nominal value is the duty gain. Where it moves, scheduling the duty's
    deviation by its reciprocal makes the inductor follow the linear model exactly. The current
    limit then holds away from the operating point.
    """

    def __init__(self, builder: Builder, converter: Converter) -> None:
        self._builder, self._converter = builder, converter
        felt = []
        for k, (name, idle) in enumerate(
            zip(converter.inputs.names, converter.idle_input, strict=True)
        ):
            form, remark = Drive.format(converter, k), f"{name} as the model feels it"
            felt.append(
                builder.cell(
                    f"{name}_acting", form, -_REACH, _REACH - 1, form.nearest(idle), remark
                )
            )
        push = builder.cell("push", _UNIT, -(2**13), 2**13, 0, "the duty, less the resting one")
        self.stored = Drive(felt, push)
        """What acts until the new inputs take over."""
        self._duty_gain: Fixed | None = None
        self._scheduled_gain: Fixed | None = None

    def acting(self, measured: dict[str, Fixed]) -> list[Fixed]:
        """The stored inputs; at first those that keep the currents still."""
        converter, model = self._converter, self._converter.tracked_dynamics
        if converter.circuit is None:
            return self.stored.felt
        self._builder.heading("Until the first duty acts, no current moves.")
        names, count = (converter.states + converter.tracked).names, len(converter.currents)
        row = -model.a[:count].sum(axis=0) / model.b[:count].sum()
        given = [k for k, name in enumerate(names) if name in ("v_out", "v_in")]
        terms = [(row[k], measured[names[k]]) for k in given]
        offset = model.input[0] - row[given] @ model.state[given]
        resting = affine(terms, offset, Drive.format(converter))
        first = Drive([resting] * len(model.input), known(0))
        return self.stored.at_first(self._builder, first).felt

    def drive(
        self, wanted: list[Fixed], known: dict[str, Fixed]
    ) -> tuple[list[Expression], list[Fixed]]:
        """The compare values, and the inputs that they amount to, with nothing to come between."""
        self.commutate(known)
        counts = self.count(self.duties(wanted))
        return [x.value for x in counts], self.remember(counts).felt

    def commutate(self, voltages: dict[str, Fixed]) -> None:
        """Take the states and `v_in` at which the new duties will act."""
        builder, converter = self._builder, self._converter
        if (circuit := converter.circuit) is None:
            return
        builder.heading("Make up for the voltage that the switch commutates.")
        gains = duty_gain(circuit, converter.dynamics)[:-1]
        slopes = dict(zip((*converter.states.names, "v_in"), gains, strict=True))
        nominal = converter.states.named(converter.dynamics.state) | {"v_in": circuit.v_in}
        ranges = converter.states.ranges()
        if v_in := voltages.get("v_in"):
            ranges["v_in"] = v_in.span
        swings = {
            name: slopes[name] * (np.array(ends) - nominal[name]) for name, ends in ranges.items()
        }
        moving = [name for name, swing in swings.items() if np.abs(swing).max() > _NEGLIGIBLE]
        if moving:
            low, high = 1 + np.sum([np.sort(swings[name]) for name in moving], axis=0)
            offset = 1 - sum(slopes[name] * nominal[name] for name in moving)
            spare = 0.1 * (moving != ["v_in"])  # a state may leave its range
            low, high = max((1 - spare) * low, _WEAKEST), (1 + spare) * high
            form = Format(2.0 ** np.ceil(np.log2(high) - 14))
            value = affine([(slopes[name], voltages[name]) for name in moving], offset, form)
            self._duty_gain = builder.let("duty_gain", value.limited(low, high))
            creeping = moving == ["v_in"] and "v_in" not in converter.tracked.names
            self._scheduled_gain = (tracked_reciprocal if creeping else reciprocal)(
                builder, "scheduled_gain", self._duty_gain
            )

    def duties(self, felt: list[Fixed]) -> list[Fixed]:
        names = self._converter.inputs.names
        return [self.duty(f"{names[k]}_asked", u, k) for k, u in enumerate(felt)]

    def duty(self, name: str, felt: Fixed, k: int = 0) -> Fixed:
        """The duty that the model feels as `felt`."""
        form = Drive.format(self._converter, k)
        if self._scheduled_gain is None:
            return self._builder.let(name, affine([(1, felt)], 0, form))
        deviation = self._builder.let(f"{name}_deviation", _deviation(felt, form))
        return self._builder.let(
            name, affine([(1, product(deviation, self._scheduled_gain))], form.offset, form)
        )

    def discontinuous(self, duty: Fixed, resting: Fixed, share: Fixed, lacking: Fixed) -> Fixed:
        """The duty for a mean current that is `share` of the one at which a diode runs dry.

        Below 1 each pulse starts from zero, so the mean current goes with the duty's square.
        Above it, a current that was below starts from the boundary, and needs `lacking` less.
        """
        builder, roots = self._builder, np.sqrt(_ROOT_KNOTS)
        builder.heading("Under the conduction boundary, the current goes with the duty squared.")
        share = builder.let("conduction", affine([(1, share)], -_DEAD_BAND, _UNIT).limited(0, 1))
        chords = [
            affine([(slope, share)], y - slope * x, _UNIT)
            for slope, x, y in zip(
                np.diff(roots) / np.diff(_ROOT_KNOTS), _ROOT_KNOTS, roots, strict=False
            )
        ]
        root = builder.let("conduction_root", chords[0].at_most(chords[1]).at_most(chords[2]))
        whole = builder.let("duty_boundary", affine([(1, resting)], 0, _UNIT).limited(0, 1))
        short = duty.at_most(product(root, whole))
        entering = affine([(1, duty), (-1, lacking)], 0, duty.format)
        return builder.let("duty_pulsed", entering.unless(share.below(1 - _DEAD_BAND), short))

    def count(self, duties: list[Fixed]) -> list[Fixed]:
        """The compare values."""
        self._builder.heading("Round to the timer's counts, within the limits.")
        signals = self._converter.pwm.signals
        return [self._rounded(u, signal) for u, signal in zip(duties, signals, strict=True)]

    def count_unless(self, off: Expression, counts: list[Fixed], idle: Fixed) -> list[Fixed]:
        """The compare values, or while the stage is `off` those of the `idle` duty."""
        signal = self._converter.pwm.signals[0]
        stopping = self._counts(idle, signal, "stopping")
        return [self._builder.let("compare", x.unless(off, stopping)) for x in counts]

    def remember(self, duties: list[Fixed], resting: Fixed | None = None) -> Drive:
        """Store the duties that will act, and return how the model feels them."""
        builder, felt = self._builder, []
        names = self._converter.inputs.names
        for name, duty, cell in zip(names, duties, self.stored.felt, strict=True):
            form, applied = cell.format, affine([(1, duty)], 0, cell.format)
            if self._duty_gain:
                deviation = builder.let(f"{name}_rounded", _deviation(applied, form))
                applied = affine([(1, product(deviation, self._duty_gain))], form.offset, form)
            felt.append(builder.let(f"{name}_applied", applied))
            builder.store(cell, felt[-1].value)
        push = affine([(1, duties[0]), (-1, resting or duties[0])], 0, _UNIT).limited(-1, 1)
        push = builder.let("push", push)
        builder.store(self.stored.push, push.value)
        return Drive(felt, push)

    def _rounded(self, u: Fixed, signal: Encoding) -> Fixed:
        """A coarse timer carries what rounding leaves to the next sample.

        The duty is then right on average. Otherwise the loop could rest a whole count off.
        """
        builder, converter, name, form = self._builder, self._converter, signal.name, u.format
        carry = None
        if converter.circuit and _volts_per_count(converter) > _COARSE * converter.output_scale:
            count, remark = int(np.ceil(signal.scale / form.scale)), "what rounding left over"
            carry = builder.cell(f"{name}_carry", Format(form.scale), -count, count, 0, remark)
            u = builder.let(f"{name}_due", affine([(1, u), (1, carry)], 0, form))
        counts = self._counts(u, signal, name)
        if carry:
            builder.store(carry, affine([(1, u), (-1, counts)], 0, carry.format).value)
        return counts

    def _counts(self, u: Fixed, signal: Encoding, name: str) -> Fixed:
        asked = affine([(1, u)], 0, Format.of(signal))
        counts = self._builder.let(f"{name}_counts", asked.clamped(signal.min, signal.max))
        if shortest := self._converter.timing.shortest_pulse:
            nearer = counts.clamped(shortest, signal.max).unless(
                counts.below(shortest * signal.scale / 2), 0
            )
            counts = self._builder.let(f"{name}_pulse", nearer.clamped(signal.min, signal.max))
        return counts


def _volts_per_count(converter: Converter) -> float:
    """How far one count of every duty moves the output at rest."""
    raised = steady_state(converter.power_stage, converter.dynamics.input + converter.pwm.scale)
    return abs(raised[-1] - converter.reference)


def _deviation(value: Fixed, form: Format) -> Fixed:
    """From the format's offset, in few enough bits for a product."""
    return affine([(1, value)], -form.offset, Format(form.scale)).clamped(-_REACH, _REACH - 1)


def capped(
    builder: Builder, name: str, duties: list[Fixed], condition: Expression, most: Fixed
) -> list[Fixed]:
    """While `condition` is 1, no duty is above `most`. Several duties share one choice."""
    if len(duties) == 1 or len({duty.format for duty in duties}) > 1:
        return [builder.let(name, duty.unless(condition, duty.at_most(most))) for duty in duties]
    highest = Fixed(constant(max(duty.value.high for duty in duties)), duties[0].format)
    ceiling = builder.let(f"{name}_most", highest.unless(condition, most))
    return [builder.let(name, duty.at_most(ceiling)) for duty in duties]
