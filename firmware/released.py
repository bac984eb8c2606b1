"""Functions of earlier releases that the step no longer uses. Programs may still call them."""

from collections.abc import Callable, Sequence

import numpy as np

from data_gen.exact_mpc import ExactMpc
from firmware.fast.limits import Bound, bounds_of
from firmware.ir.arithmetic import Fixed, Format, affine, flag
from firmware.ir.builder import Builder
from firmware.ir.expressions import Expression, any_of

NextCurrents = Callable[[list[Fixed]], list[tuple[list[tuple[float, Fixed]], float]]]
"""From the new inputs to each current one sample later, as the terms and the offset of a sum."""


def current_bounds(exact_mpc: ExactMpc) -> list[Bound]:
    return bounds_of(exact_mpc.converter, exact_mpc.problem.limits)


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
    that feed the output have an upper bound of zero. `present` has no effect.
    """
    converter, form, near_limit = exact_mpc.converter, Format(wanted[0].format.scale), []
    moves = np.linalg.pinv(steps[converter.currents]).T
    for bound in current_bounds(exact_mpc):
        k, size = bound.current, np.linalg.norm(moves[bound.current])
        terms, offset = next_currents(wanted)[k]
        feeds = bound.side > 0 and converter.dynamics.state[k] > 1e-6 * bound.level
        terms = [
            (bound.side * size * g, x) for g, x in (*terms, (bound.level * feeds, flag(cut_off)))
        ]
        excess = builder.let(
            "excess", affine(terms, bound.side * size * (offset - bound.level), form)
        )
        near_limit += [excess.above(-0.02 * converter.states.half_range[k] * size)] * (
            bound.side > 0
        )
        push = builder.let("push", excess.limited(0, 2 * converter.inputs.half_range.sum()))
        wanted = [
            builder.let("safe", affine([(1, u), (-bound.side * share / size, push)], 0, u.format))
            for u, share in zip(wanted, moves[k], strict=True)
        ]
    return wanted, any_of(near_limit)
