"""Whether a state is so far outside the feasible set that the law means nothing there."""

from collections.abc import Sequence

import numpy as np

from data_gen.geometry.polyhedron import Polyhedron
from firmware.ir.arithmetic import Fixed
from firmware.ir.expressions import Expression, any_of
from firmware.ir.linear import dot
from firmware.law_use import LawUse
from plant.converter import Converter
from plant.signals import Signals

_BEYOND_LIMITS, _BEYOND_FACES = 0.25, 0.1
"""How far out, scaled, the law is still trusted. It must not give way to noise on a limit."""

_MOST_FACES = 2


def main_faces(domain: Polyhedron, parameters: Signals) -> np.ndarray:
    """`LawUse.faces`: the few of the feasible set's that cut deepest into the box of limits."""
    depths = Polyhedron.cube(domain.dimension).upper(domain.rows)
    deepest = np.argsort(-depths, kind="stable")[:_MOST_FACES]
    deepest = deepest[depths[deepest] > _BEYOND_FACES]
    faces = Polyhedron(domain.a[deepest], domain.b[deepest]).grown(_BEYOND_FACES)
    return parameters.unscale(faces.rows)


def is_outside(converter: Converter, use: LawUse, parameters: Sequence[Fixed]) -> Expression:
    return any_of(signs_of_outside(converter, use, parameters))


def signs_of_outside(
    converter: Converter, use: LawUse, parameters: Sequence[Fixed]
) -> list[Expression]:
    """One for each state, and then one for each face."""
    signals, outside = use.parameters, []
    for k, value in enumerate(parameters[: len(converter.states)]):
        reach = signals.half_range[k] * (1 + _BEYOND_LIMITS)
        ends = value.below(signals.centre[k] - reach), value.above(signals.centre[k] + reach)
        outside.append(any_of(ends))
    return [*outside, *(dot(face, [*parameters, 1]).is_positive() for face in use.faces)]
