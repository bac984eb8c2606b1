"""The networks that a run trains for its frontier: a ladder of QP layers, and ReLU networks.

Their work is counted, and not timed, so the same seed gives the same ladder on any machine.
"""

from collections.abc import Iterator
from contextlib import suppress

from compress.networks.qp_layer import Weights
from conf.errors import SolverError
from conf.execution.deadline import expired
from conf.execution.worker import in_worker
from conf.sections import Network
from data_gen.exact_mpc import ExactMpc
from evaluate.frontier.candidates import Candidate, best_weights
from training.qp_layer.dual_cut import DualCut
from training.qp_layer.fitting import Effort, Fitter

_CONSTRAINTS = 1, 2, 3, 5, 8
"""The units of each rung, besides one for each output's linear law."""

_LEAST_RUNGS = 3

_MOST_WORK = 6e9
"""Of the whole ladder: samples times outputs times the square of a network's unknowns, by five for
its starts and rounds. That is some ten seconds."""

_EFFORT, _REFINEMENTS = Network(starts=6, steps=10), 3

_CLOSE = 0.25
"""Of the tolerance. A larger layer would show nothing new."""

_QUICK_CUT = 3_000
"""Exact regions."""

_SLOW_TO_MERGE = 6
"""From this many parameters, a larger layer's regions take a minute to merge."""


def train_ladder(exact_mpc: ExactMpc) -> tuple[tuple[Candidate, ...], tuple[str, ...]]:
    """The networks, already rated, and sentences on what was left out."""
    outputs = len(exact_mpc.teacher.inputs)
    sizes = [outputs + k for k in _CONSTRAINTS]
    layers: list[Candidate] = []
    left_out: list[str] = []
    with suppress(SolverError):
        layers += _qp_layers(exact_mpc, sizes, left_out)
    others: list[Candidate] = []
    with in_worker(lambda: _rated(layers, exact_mpc)) as rated:
        if layers and not expired():
            others += _relu_networks(exact_mpc, max(each.network.size for each in layers))
        elif layers:
            left_out.append("ReLU networks were not trained, as time_limit had passed.")
        few_regions = exact_mpc.law and len(exact_mpc.law.regions) <= _QUICK_CUT
        if few_regions and not exact_mpc.spec.network.is_open:
            cut = DualCut(exact_mpc).leanest(_CLOSE * exact_mpc.spec.tolerance)
            others.append(Candidate("cut", cut))
        for candidate in others:
            candidate.rating(exact_mpc)
        found = (*rated(), *others)
    best_weights(found, exact_mpc)
    return found, tuple(left_out)


def _rated(layers: list[Candidate], exact_mpc: ExactMpc) -> list[Candidate]:
    """A candidate remembers what has been measured of it."""
    for candidate in layers:
        candidate.rating(exact_mpc)
    best_weights(layers, exact_mpc)
    return layers


def _qp_layers(exact_mpc: ExactMpc, sizes: list[int], left_out: list[str]) -> Iterator[Candidate]:
    """Each starts from the MPC's dual cut down to its size, from the rung below, and at random."""
    teacher, tolerance = exact_mpc.teacher, exact_mpc.spec.tolerance
    fitter = Fitter(exact_mpc.with_spec(exact_mpc.spec.replace(network=_EFFORT)))
    parents: list[Weights] = []
    spent = 0.0
    for rung, size in enumerate(sizes):
        effort = Effort.of(_EFFORT, size, teacher)
        spent += 5 * effort.samples * len(teacher.inputs) * Effort.unknowns(size, teacher) ** 2
        wide = len(teacher.parameters) >= _SLOW_TO_MERGE
        late, dear = rung > 0 and expired(), rung >= _LEAST_RUNGS and (wide or spent > _MOST_WORK)
        if late or dear:
            why = "time_limit had passed" if late else "they would take too long on this problem"
            left_out.append(
                f"QP layers of size {size} and more were not trained, as {why}. "
                "network.size trains one."
            )
            return
        fits = fitter.fit(size, parents)
        best = fitter.refine(fits[0], _CLOSE * tolerance, rounds=_REFINEMENTS)
        yield Candidate("qp_layer", best.weights, best.curve)
        if rung + 1 >= _LEAST_RUNGS and best.error <= _CLOSE * tolerance:
            return
        parents = [best.weights]


def _relu_networks(exact_mpc: ExactMpc, size: int) -> Iterator[Candidate]:
    """One hidden layer with about as many weights as a QP layer of that size, and then two."""
    from training.relu.deep_fitting import DeepFitter  # torch takes seconds to load

    teacher, fitter = exact_mpc.teacher, DeepFitter(exact_mpc)
    per_unit = len(teacher.parameters) + len(teacher.inputs)
    width = max(round(size * (size + per_unit) / (per_unit + 3)), 4)
    for hidden in (width,), (width, max(2 * width // 3, 4)):
        fit = fitter.quick(hidden)
        yield Candidate("relu", fit.network, fit.curve)
