"""The worst error where there is no proof: fresh samples, then a search around the worst."""

from collections.abc import Callable

import numpy as np

from compress.integer_law import IntegerLaw
from data_gen.exact_mpc import ExactMpc
from evaluate.proofs.worst_error import WorstError, errors_at

SAMPLES = 20_000
CONFIDENCE = 0.999

_CLIMBERS, _MOVES, _ROUNDS = 60, 12, 7


def sample_error(law: IntegerLaw, exact_mpc: ExactMpc, *, stream: int = 0) -> WorstError:
    """The largest error found, and the share of the feasible set that may have a larger one.

    If a share s had errors above all of N independent samples, missing it would have had the chance
    (1 - s)^N. The search can only raise the figure, so that still holds. Stream 0 is kept for the
    final verdict, so that no choice in training has seen its samples.
    """
    parameters, rng = (
        exact_mpc.teacher.parameters,
        np.random.default_rng([exact_mpc.spec.seed, 2, stream]),
    )

    def errors(points: np.ndarray) -> np.ndarray:
        codes = law.inputs.codes(parameters.physical(points))
        # The solver takes long to find a state infeasible.
        near = exact_mpc.domain.excess(parameters.scaled(law.inputs.physical(codes))) < 1e-6
        found = np.full((len(points), len(law.outputs)), np.nan)
        found[near] = errors_at(law, exact_mpc, codes[near])
        return found

    points, found = np.zeros((0, len(parameters))), np.zeros(0)
    while len(found) < SAMPLES:
        drawn = rng.uniform(*exact_mpc.domain.bounds, (SAMPLES // 4, len(parameters)))
        largest = errors(drawn).max(axis=1)
        feasible = largest >= 0
        points, found = np.vstack([points, drawn[feasible]]), np.append(found, largest[feasible])
    worst = climb(lambda x: errors(x).max(axis=1), points, found, rng)[0][:1]
    (error,) = errors(worst)
    state = law.inputs.physical(law.inputs.codes(parameters.physical(worst[0])))
    share = 1 - (1 - CONFIDENCE) ** (1 / len(found))
    bound = float(error.max())
    return WorstError(bound, state, int(error.argmax()), bound, "statistical", CONFIDENCE, share)


def climb(
    error: Callable[[np.ndarray], np.ndarray],
    points: np.ndarray,
    found: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Move the worst scaled points uphill by random steps. Returns them, worst first, with errors.

    `error` is NaN where a point is infeasible. Steps are clipped, as errors peak on the boundary.
    """
    order = np.argsort(-found, kind="stable")[:_CLIMBERS]
    points, found, rows = points[order], found[order], np.arange(len(order))
    for reach in np.geomspace(0.3, 0.01, _ROUNDS):
        moves = rng.standard_normal((len(points), _MOVES, points.shape[1]))
        tries = (points[:, None] + reach * moves).clip(-1, 1)
        errors = error(tries.reshape(-1, points.shape[1])).reshape(len(points), _MOVES)
        errors = np.nan_to_num(errors, nan=-1)
        best = errors.argmax(axis=1)
        better = errors[rows, best] > found
        points[better], found[better] = tries[rows, best][better], errors[rows, best][better]
    order = np.argsort(-found, kind="stable")
    return points[order], found[order]
