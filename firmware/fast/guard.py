"""The current guard: whatever law acts, the next currents stay within their limits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from data_gen.exact_mpc import ExactMpc
from firmware.fast.prediction import Terms
from firmware.fast.readings import quiet
from firmware.ir.arithmetic import Builder, Fixed, Format, affine, any_of, flag
from firmware.ir.program import Expression
from plant.converter import Converter
from plant.signals import Signals

_PAST_SOFT = 0.15
"""A limit that is not hard may be passed by this much, scaled."""

_REVERSE = 0.06
"""How far, scaled, a one-way synchronous current may reverse, so that the output can come down."""

_CREEP = 0.35
"""Such a current keeps this share of its distance from that bound in each sample. With the
inductance low, a plunge straight to the bound would carry it well past."""

_BELOW_RAIL = 0.03
"""A current keeps this share of its sensor's span clear of the end, so a rail reads too high."""

NextCurrents = Callable[[list[Fixed]], list[tuple[Terms, float]]]
"""From the new inputs to each current one sample later, as the terms and the offset of a sum."""


@dataclass(frozen=True)
class Bound:
    """side * (current - level) stays at or below zero."""

    current: int
    side: int
    level: float


def current_bounds(exact_mpc: ExactMpc) -> list[Bound]:
    """The lower bounds first, so that an upper one has the last word."""
    converter, states = exact_mpc.converter, exact_mpc.converter.states
    hard = {(x.state, x.side): x.level for x in exact_mpc.problem.limits if not x.soft}
    sensed, bounds = converter.spec.sensing.current_sensor, []
    for side in -1, 1:
        for k in converter.currents:
            if not sensed and ((k, side) not in hard or (side < 0 and converter.has_diode)):
                continue
            level = states.centre[k] + side * states.half_range[k] * hard.get(
                (k, side), 1 + _PAST_SOFT
            )
            sensor = converter.adc.signals[k]
            reads = sensor.offset + sensor.scale * np.array([sensor.min, sensor.max])
            if side < 0 and converter.has_diode:
                level = 0.0
            elif side < 0 and states.low[k] >= 0:
                level = -_REVERSE * states.half_range[k]
            elif sensed:
                level = side * min(
                    side * level - quiet(converter, sensor.name),
                    (side * reads).max() - _BELOW_RAIL * np.ptp(reads),
                )
            bounds.append(Bound(k, side, float(level)))
    return bounds


def guard(
    builder: Builder,
    exact_mpc: ExactMpc,
    wanted: list[Fixed],
    next_currents: NextCurrents,
    steps: np.ndarray,
    cut_off: Expression,
    present: Sequence[Fixed] = (),
) -> tuple[list[Fixed], Expression]:
    """The inputs, moved just enough; and 1 when a current is about to be at an upper bound.

    `steps` is how a unit of each input moves each current. Where `cut_off` is 1, the currents
    that feed the output have an upper bound of zero. `present` are the currents as the inputs take
    over.
    """
    converter, inputs, near_limit = exact_mpc.converter, exact_mpc.converter.inputs, []
    states, bounds, form = (
        converter.states,
        current_bounds(exact_mpc),
        Format(wanted[0].format.scale),
    )
    paired, moves = _paired(bounds, converter), _moves(steps, converter.currents)
    builder.heading("Whichever law acts, keep the next current within its limits.")
    for bound in (each for each in bounds if each not in paired.values()):
        k, steepness = bound.current, steps[bound.current] @ moves[bound.current]
        terms, offset = next_currents(wanted)[k]
        feeds = bound.side > 0 and converter.dynamics.state[k] > 1e-6 * bound.level
        to_zero = [(bound.level, flag(cut_off))] * bool(feeds)
        if present and bound.side < 0 <= states.low[k] and not converter.has_diode:
            terms, offset = [*terms, (-_CREEP, present[k])], offset + _CREEP * bound.level
        # The excess is in units of the inputs, along the direction that moves this current alone.
        scale, near = bound.side / steepness, -0.02 * states.half_range[k] / steepness
        terms = [(scale * gain, x) for gain, x in (*terms, *to_zero)]
        label = f"{states.names[k]}_{'over' if bound.side > 0 else 'under'}"
        excess = builder.let(label, affine(terms, scale * (offset - bound.level), form))
        if bound.side > 0 or states.low[k] < 0:
            near_limit.append(excess.above(near))
        push = _positive(excess, inputs)
        if lower := paired.get(k):
            terms = [(-1, excess), *((scale * gain, x) for gain, x in to_zero)]
            under = affine(terms, scale * (lower.level - bound.level), form)
            under = builder.let(f"{states.names[k]}_under", under)
            near_limit.append(under.above(near))
            push = affine([(1, push), (-1, _positive(under, inputs))], 0, form)
        if len(inputs) > 1:
            push = builder.let(f"{label}_by", push)
        wanted = [
            builder.let(f"{name}_safe", affine([(1, u), (-share, push)], 0, u.format))
            for name, u, share in zip(inputs.names, wanted, bound.side * moves[k], strict=True)
        ]
    return wanted, any_of(near_limit)


def _moves(steps: np.ndarray, currents: Sequence[int]) -> dict[int, np.ndarray]:
    """For each current, the unit move of the inputs that raises it and leaves the others alone.

    So one push undoes no other, however the inductors are coupled, until a duty meets its limit.
    """
    moves = np.linalg.pinv(steps[list(currents)]).T
    units = (moves / np.linalg.norm(moves, axis=1, keepdims=True)).round(9)
    return dict(zip(currents, units, strict=True))


def _positive(excess: Fixed, inputs: Signals) -> Fixed:
    """With several inputs, up to all their ranges in whole bits, which takes one instruction."""
    if len(inputs) == 1:
        return excess.limited(0, 1e9)
    whole = excess.format.nearest(2 * float(inputs.half_range.sum()))
    return excess.clamped(0, 2 ** (whole - 1).bit_length() - 1)


def _paired(bounds: list[Bound], converter: Converter) -> dict[int, Bound]:
    """With several inputs, the lower bound of a two-way current shares the upper one's work."""
    capped, low = {x.current for x in bounds if x.side > 0}, converter.states.low
    lower = (x for x in bounds if x.side < 0 and max(low[x.current], x.level) < 0)
    return {x.current: x for x in lower if x.current in capped and len(converter.inputs) > 1}
