"""What acts on the law's own parameters, where the law alone is not enough."""

import numpy as np

from data_gen.exact_mpc import ExactMpc
from data_gen.fallback import fallback_law
from data_gen.geometry.polyhedron import Polyhedron
from firmware.fast.guard import guard
from firmware.fast.prediction import Terms, following
from firmware.ir.arithmetic import NEVER, Builder, Fixed, affine, any_of, apply, exceeds_zero
from firmware.ir.program import Expression

_BEYOND_LIMITS, _BEYOND_FACES = 0.25, 0.1
"""How far out, scaled, the law is still trusted. It must not give way to noise on a limit."""

_MOST_FACES = 2


def fall_back(
    builder: Builder, exact_mpc: ExactMpc, parameters: dict[str, Fixed], wanted: list[Fixed]
) -> tuple[list[Fixed], Expression]:
    """The inputs, or the fall-back LQR's outside the feasible set; and 1 in that case."""
    problem, signals = exact_mpc.problem, exact_mpc.teacher.parameters
    builder.heading("Well outside the feasible set the law means nothing, and a slow LQR acts.")
    outside = []
    for k, name in enumerate(exact_mpc.converter.states.names):
        value, form = parameters[name].value, parameters[name].format
        reach = signals.half_range[k] * (1 + _BEYOND_LIMITS)
        outside += [
            apply("less", value, form.nearest(signals.centre[k] - reach)),
            apply("less", form.nearest(signals.centre[k] + reach), value),
        ]
    for face in signals.unscale(_main_faces(exact_mpc.domain).grown(_BEYOND_FACES).rows):
        outside.append(exceeds_zero(zip(face, parameters.values(), strict=False), face[-1]))
    lost = builder.name("outside", any_of(outside))
    rows = problem.parameters.unscale(fallback_law(exact_mpc.converter, problem))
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
    builder: Builder, exact_mpc: ExactMpc, parameters: dict[str, Fixed], wanted: list[Fixed]
) -> tuple[list[Fixed], Expression]:
    """The `guard` on the law's own model, for a step that has no better knowledge of the plant."""
    model = exact_mpc.problem.model
    given = [parameters[name] for name in exact_mpc.problem.parameters.names[: len(model.state)]]

    def next_currents(inputs: list[Fixed]) -> list[tuple[Terms, float]]:
        return following(model, given, [[(1.0, u)] for u in inputs])

    return guard(builder, exact_mpc, wanted, next_currents, model.b, NEVER)


def _main_faces(domain: Polyhedron) -> Polyhedron:
    """The few faces of the feasible set that cut deepest into the box of limits."""
    depths = Polyhedron.cube(domain.dimension).upper(domain.rows)
    deepest = np.argsort(-depths, kind="stable")[:_MOST_FACES]
    deepest = deepest[depths[deepest] > _BEYOND_FACES]
    return Polyhedron(domain.a[deepest], domain.b[deepest])
