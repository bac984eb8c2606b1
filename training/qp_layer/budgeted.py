"""The most accurate network that stays within a given number of regions."""

from collections.abc import Iterator
from contextlib import suppress
from math import inf

import numpy as np

from compress.design import Design
from compress.networks.qp_layer import Weights
from compress.tables.merging import simplify
from conf.display.progress import Report
from conf.errors import SolverError
from conf.execution.deadline import until_expired
from data_gen.exact_mpc import ExactMpc
from data_gen.geometry.polyhedron import Polyhedron
from evaluate.history import SizeTrial
from training.qp_layer import starts
from training.qp_layer.fitting import Fitter

_ATTEMPTS = 3
_SPARE_UNITS = 2
"""The search goes this far past the budget, as cutting a network down finds better optima."""


def within_regions(exact_mpc: ExactMpc, report: Report) -> tuple[Design, list[SizeTrial]]:
    """Grow past `network.max_regions`, then prune back. The least mean squared error wins."""
    options, fitter = exact_mpc.spec.network, Fitter(exact_mpc, report, uniform=True)
    budget = options.max_regions or inf
    eligible: list[tuple[float, Weights]] = []
    trials: list[SizeTrial] = []

    def explore(size: int, parents: list[Weights]) -> list[Weights]:
        for _ in until_expired(range(_ATTEMPTS)):
            fits = fitter.fit(size, parents)
            networks = sorted((fit.weights for fit in fits), key=fitter.mean_squared_error)
            if near := [
                w for w in networks if budget - 3 <= _regions(w, exact_mpc.domain) <= budget + 2
            ][:2]:
                networks = sorted(fitter.polished(near) + networks, key=fitter.mean_squared_error)
            if options.size in (None, size):
                small = (w for w in networks if _regions(w, exact_mpc.domain) <= budget)
                eligible.extend((fitter.mean_squared_error(w), w) for w in small)
            parents = [w for w in parents if w.size < size] + networks[:1]
        if not trials or size > trials[-1].size:
            trials.append(SizeTrial(size, fits[0].error, fits[0].curve))
        return networks

    over = 0
    networks: list[Weights] = []
    outputs = len(exact_mpc.teacher.inputs)
    first, last = min(outputs, options.size or outputs), max(options.max_size, options.size or 0)
    for size in until_expired(range(first, last + 1), at_least=(options.size or first) - first + 1):
        networks = explore(size, networks[:4])
        over += _regions(networks[0], exact_mpc.domain) > budget and size >= (options.size or 0)
        if over > _SPARE_UNITS:
            break
    smaller = range(networks[0].size - 1, max(networks[0].size - _SPARE_UNITS - 3, 0), -1)
    for size in until_expired(smaller, at_least=0):
        networks = explore(size, list(_prunings(networks[:3])))
    if not eligible:
        raise SolverError(f"No network had at most {budget} regions. Raise network.max_regions.")
    return Design.of(exact_mpc, min(eligible, key=lambda pair: pair[0])[1]), trials


def _prunings(networks: list[Weights]) -> Iterator[Weights]:
    return (starts.pruned(weights, unit) for weights in networks for unit in range(weights.size))


def _regions(weights: Weights, domain: Polyhedron) -> float:
    with suppress(SolverError):
        return sum(law.unsaturated_regions for law in simplify(weights.as_law(domain)))
    return np.inf
