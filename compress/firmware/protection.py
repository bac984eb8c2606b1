"""What acts when the law alone is not enough: the fall-back law and the current guard."""

import numpy as np

from compress.arithmetic import Builder, Fixed, Format, affine, any_of, apply, exceeds_zero
from compress.program import Expression
from data_gen.fallback import fallback_law
from data_gen.geometry.polyhedron import Polyhedron
from data_gen.truth import Truth

_BEYOND_LIMITS, _BEYOND_FACES = 0.25, 0.1
"""How far out, scaled, the law is still trusted. It must not give way to noise on a limit."""

_MOST_FACES = 2


def fall_back(
    builder: Builder, truth: Truth, parameters: dict[str, Fixed], wanted: list[Fixed]
) -> tuple[list[Fixed], Expression]:
    """The inputs, or the fall-back LQR's outside the feasible set; and 1 in that case."""
    problem, signals = truth.problem, truth.teacher.parameters
    builder.heading("Well outside the feasible set the law means nothing, and a slow LQR acts.")
    outside = []
    for k, name in enumerate(truth.converter.states.names):
        value, form = parameters[name].value, parameters[name].format
        reach = signals.half_range[k] * (1 + _BEYOND_LIMITS)
        outside += [
            apply("less", value, form.nearest(signals.centre[k] - reach)),
            apply("less", form.nearest(signals.centre[k] + reach), value),
        ]
    for face in signals.unscale(_main_faces(truth.domain).grown(_BEYOND_FACES).rows):
        outside.append(exceeds_zero(zip(face, parameters.values(), strict=False), face[-1]))
    lost = builder.name("outside", any_of(outside))
    rows = problem.parameters.unscale(fallback_law(truth.converter, problem))
    rows *= problem.inputs.half_range[:, None]
    known = [parameters[name] for name in problem.parameters.names]
    chosen = []
    for k, (name, (_, low, high)) in enumerate(problem.inputs.listed().items()):
        terms = zip(rows[k, :-1], known, strict=True)
        lqr = affine(terms, rows[k, -1] + problem.inputs.centre[k], wanted[k].format)
        value = apply("choose", lost, lqr.limited(low, high).value, wanted[k].value)
        chosen.append(builder.let(f"{name}_wanted", Fixed(value, wanted[k].format)))
    return chosen, lost


def guard_current(
    builder: Builder, truth: Truth, parameters: dict[str, Fixed], wanted: list[Fixed]
) -> tuple[list[Fixed], Expression]:
    """The inputs, moved just enough to keep the next currents within their hard limits.

    The law does that by itself. The guard matters under the fall-back law and the integrator.
    The second result is 1 when a current is about to be at such a limit.
    """
    problem, converter = truth.problem, truth.converter
    inputs, count = problem.inputs, len(problem.inputs)
    builder.heading("Whichever law acts, keep the next current within its limit.")
    known, near_limit = [parameters[name] for name in problem.parameters.names], []
    for limit in problem.limits:
        kept_by_diode = limit.side < 0 and converter.has_diode
        if limit.soft or limit.state not in converter.currents or kept_by_diode:
            continue
        row = limit.side * problem.dynamics[limit.state]
        row = (inputs + problem.parameters).unscale(np.append(row[:-1], row[-1] - limit.level))
        steepness = np.linalg.norm(row[:count])
        row /= steepness  # the excess is now in units of the inputs, along row[:count]
        terms = zip(row[:-1], [*wanted, *known], strict=True)
        label = f"{problem.parameters.names[limit.state]}_{'over' if limit.side > 0 else 'under'}"
        excess = builder.let(label, affine(terms, row[-1], Format(wanted[0].format.scale)))
        near_limit.append(apply("less", excess.format.nearest(-0.02 / steepness), excess.value))
        push = Fixed(apply("max", excess.value, 0), excess.format)
        if count > 1:
            push = builder.let(f"{label}_by", push.limited(0, 2 * float(inputs.half_range.sum())))
        wanted = [
            builder.let(f"{name}_safe", affine([(1, u), (-share, push)], 0, u.format))
            for name, u, share in zip(inputs.names, wanted, row.round(9), strict=False)
        ]
    return wanted, any_of(near_limit)


def _main_faces(domain: Polyhedron) -> Polyhedron:
    """The few faces of the feasible set that cut deepest into the box of limits."""
    depths = Polyhedron.cube(domain.dimension).upper(domain.rows)
    deepest = np.argsort(-depths, kind="stable")[:_MOST_FACES]
    deepest = deepest[depths[deepest] > _BEYOND_FACES]
    return Polyhedron(domain.a[deepest], domain.b[deepest])
