"""Choosing the MPC's weights by a genetic algorithm, with Catalanotto's (2010) two fitnesses.

Both look at the law while no limit binds, on the nominal linear model.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from conf.errors import EmpcError, InputError
from conf.quantities import format_quantity
from data_gen.mpc import MpcProblem
from plant.converter import Converter
from plant.models.tracking import is_reference, steps_ahead

Fitness = Callable[[MpcProblem], float]

_DECADES = 3
"""How far each weight may move from the spec's, either way."""

_UNFIT = 1e12
_EXAMPLE = "poles=[0.5+0.2j,0.5-0.2j]"


def closed_loop(problem: MpcProblem) -> np.ndarray:
    """The step of the scaled parameters' deviations under the unconstrained law."""
    count = len(problem.inputs)
    b, a = problem.dynamics[:, :count], problem.dynamics[:, count:-1]
    return a + b @ problem.qp.free_output[:, :-1]


def poles_of(problem: MpcProblem) -> np.ndarray:
    """The loop's poles, without those of the constant parameters."""
    return np.linalg.eigvals(closed_loop(problem)[np.ix_(problem.moving, problem.moving)])


def read_poles(text: str) -> list[complex]:
    try:
        return [complex(word) for word in text.strip("[]").replace(" ", "").split(",")]
    except ValueError:
        raise InputError("poles", "not a list of numbers", f"Write {_EXAMPLE}.") from None


def pole_fitness(wanted: Sequence[complex], problem: MpcProblem) -> Fitness:
    """The sum of |real| and |imaginary| distances from each wanted pole to its own actual one."""
    if not 0 < len(wanted) <= len(problem.moving) or np.abs(wanted).max() >= 1:
        remedy = f"Give up to {len(problem.moving)} inside the unit circle, like {_EXAMPLE}."
        raise InputError("poles", "too many, too few, or unstable", remedy)

    def fitness(candidate: MpcProblem) -> float:
        gaps = np.subtract.outer(wanted, poles_of(candidate))
        distances = np.abs(gaps.real) + np.abs(gaps.imag)
        return float(distances[linear_sum_assignment(distances)].sum())

    return fitness


def response_fitness(converter: Converter, frequency: float) -> Fitness:
    """The mean squared error on a unit step, followed by a sine of half that size.

    The step keeps the search from a loop that tracks the sine but rings. A fixed reference is moved
    by shifting the origin, which is the same thing to a linear law.
    """
    period, output, length = converter.timing.period, converter.output, 200
    if not 0 < frequency < 0.5 / period:
        remedy = f"Give one under half the sample rate, {format_quantity(0.5 / period, 'Hz')}."
        raise InputError("frequency", "the controller cannot see such a sine", remedy)
    sine = 0.5 * np.sin(2 * np.pi * frequency * period * np.arange(length + 20))
    reference = np.concatenate([np.zeros(10), np.ones(50), 1 + sine])
    sizes = (converter.states + converter.inputs).half_range
    no_drift = np.zeros((len(converter.states), 1))
    shift = converter.dynamics.balance(no_drift, output, np.ones(1), sizes)[:, 0]

    def fitness(problem: MpcProblem) -> float:
        names, half_range = problem.parameters.names, problem.parameters.half_range
        loop, moving = closed_loop(problem), problem.moving
        # The parameters' states are those at the end of the delay, so the error is taken then too.
        late = round(converter.timing.delay / period)
        previews = {k: steps_ahead(name) for k, name in enumerate(names) if is_reference(name)}
        x, total = np.zeros(len(names)), 0.0
        for now in range(length):
            for k, ahead in previews.items():
                x[k] = reference[now + ahead] / half_range[k]
            if not previews:
                change = reference[now] - reference[max(now - 1, 0)]
                x[moving] -= shift[: len(moving)] * change / half_range[moving]
            y = x[output] * half_range[output] + (0 if previews else reference[now])
            total, x = total + (y - reference[now + late]) ** 2, loop @ x
        return total / length

    return fitness


def weights_of(problem: MpcProblem) -> np.ndarray:
    """The state weights, then the input weights."""
    return problem.tunable


def evolve(
    problem: MpcProblem, fitness: Fitness, *, seed: int, generations: int = 30
) -> tuple[np.ndarray, float]:
    """The fittest diagonal weights, and their fitness. The first generation holds the spec's."""
    try:
        from pymoo.algorithms.soo.nonconvex.ga import GA
        from pymoo.optimize import minimize
        from pymoo.problems.functional import FunctionalProblem
    except ImportError:
        raise InputError("fitness", "tuning needs pymoo", "Install the tuning extra.") from None

    def weights(genes: np.ndarray) -> np.ndarray:
        return np.array([float(f"{w:.4g}") for w in weights_of(problem) * 10.0**genes])

    def score(genes: np.ndarray) -> float:
        candidate = problem.retuned(weights(genes))
        try:
            return fitness(candidate) if np.abs(poles_of(candidate)).max() < 1 else _UNFIT
        except (EmpcError, np.linalg.LinAlgError, ValueError):
            return _UNFIT

    size = len(weights_of(problem))
    first = np.random.default_rng(seed).uniform(-_DECADES, _DECADES, (40, size))
    first[0] = 0
    search = FunctionalProblem(size, score, xl=-_DECADES, xu=_DECADES)
    algorithm = GA(pop_size=len(first), sampling=first)
    best = minimize(search, algorithm, ("n_gen", generations), seed=seed)
    return weights(best.X), float(best.F[0])
