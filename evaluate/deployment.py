"""Choosing the integers with the certificate's help: their form, their last bits, and how many."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import TypeGuard

import numpy as np

from compress.design import Design, has_few_regions, suits_unmerged
from compress.networks.forms import SHORT, Network, has_qp_layer, tuned_weights
from compress.networks.network_law import NetworkLaw
from compress.networks.qp_layer import MAX_REGIONS, Weights
from compress.tables.merging import MERGEABLE_REGIONS
from compress.tables.table_law import TableLaw
from compress.tables.tuning import tune
from conf.display.progress import Report, silent, stage
from conf.errors import SolverError
from conf.execution.deadline import expired, until_expired
from conf.quantities import format_bound
from data_gen.exact_mpc import ExactMpc
from evaluate.frontier.choice import rank
from evaluate.judging import shortfall
from evaluate.proofs.certificate import Provable, worst_codes
from evaluate.proofs.proved_tree import closest_tree, proved_tree
from evaluate.proofs.static_law import worst_error

_MAX_OPERATIONS = 1_500
"""A larger min/max form has too many cells to certify in good time."""

_SMALL_TABLE = 400
_NO_DIFFERENCE = 2e-6
"""Of an input's range: a small fraction of one code, but more than the layer's ridge makes."""

_SLACK_SHARES = 0.5 ** np.arange(7)
"""Of the law's error: what a tree of over `_SMALL_TABLE` bytes may give up to be smaller.
Whether rounding then spoils a tree is much a matter of chance, so several are tried."""

_MOST_UNMERGED = 4_000
"""Exact regions. The time of their min/max form grows with their square."""

_DEFAULT_BITS = 16

_LONG_BITS, _LONGER_WORDS_UP_TO = 20, 1_000
"""If `bits` is left open, a law of up to so many regions gets longer words to meet its tolerance.
In a larger one, the bytes that they take would cost more than they gain."""

_ROUNDS, _SAMPLES, _MAX_BYTES = 3, 1_500, 4_000


def deploy(
    exact_mpc: ExactMpc, network: Network | None, design: Design | None = None
) -> tuple[ExactMpc, Design]:
    """The design at the spec's word length, and the exact MPC with every `auto` settled.

    `design` is the network's plain quantisation at that word length, if it is at hand.
    """
    spec = exact_mpc.spec
    if spec.deploy == "auto":
        return _cheaper(exact_mpc, network, design)
    if spec.bits != "auto" or spec.fraction_bits:
        return _or_unmerged(exact_mpc, _tuned(design or soundest(exact_mpc, network)[0], exact_mpc))
    quantised = _quantiser(exact_mpc, network)
    # The error falls with the bits, but not steadily, so bisection could miss the fewest.
    for bits in range(2, 25):
        if bits < _DEFAULT_BITS and expired():
            continue
        trial = exact_mpc.with_spec(spec.replace(bits=bits))
        found = quantised(trial)
        if shortfall(found.law, trial) <= 8 * spec.tolerance:
            found = _tuned(found, trial)
            if shortfall(found.law, trial) <= spec.tolerance:
                break
    return trial, found


def soundest(
    exact_mpc: ExactMpc, network: Network | None, report: Report = silent
) -> tuple[Design, float]:
    """The cheapest design certified within the tolerance, or else the plain one; and its error."""
    design, tolerance = _quantiser(exact_mpc, network, report)(exact_mpc), exact_mpc.spec.tolerance
    error = worst_error(design.law, exact_mpc, stream=1)
    if error.method != "exact" or (network and not has_few_regions(network, exact_mpc.domain)):
        return design, error.bound
    found = [(design, error.bound)]
    for others in _alternatives(exact_mpc, design, error.bound), _fitted(exact_mpc, design, report):
        for other in until_expired(others, at_least=0):
            with suppress(SolverError):
                if (bound := worst_error(other.law, exact_mpc).bound) <= tolerance:
                    found.append((other, bound))
                    break
    return min(found, key=lambda pair: (pair[1] > tolerance, pair[0].cost))


def _quantiser(
    exact_mpc: ExactMpc, network: Network | None, report: Report = silent
) -> Callable[[ExactMpc], Design]:
    """`Design.of` at any word length, but a fitted tree for a network with too many regions.

    If no tree in `table_budget` meets the tolerance, the closest one competes with the solver.
    """
    spec = exact_mpc.spec
    if not _may_fit(network, exact_mpc) or has_few_regions(network, exact_mpc.domain):
        return lambda settings: Design.of(settings, network)
    if exact_mpc.law and (tree := proved_tree(exact_mpc, network, spec.table_budget, report)):
        return lambda settings: Design(tree.quantised(settings), network)
    solver = Design.of(exact_mpc.with_spec(spec.replace(form="auto", bits=16)), network).law
    ranked = rank(solver, shortfall(solver, exact_mpc), spec)
    if (ranked[0] > 1 and not has_small_exact_form(exact_mpc)) or spec.form == "tree":
        closest = closest_tree(exact_mpc, network, spec.table_budget, report)
        table = closest(exact_mpc.with_spec(spec.replace(bits=16)))
        if rank(table, shortfall(table, exact_mpc), spec) < ranked or spec.form == "tree":
            return lambda settings: Design(closest(settings), network)
    return lambda settings: Design.of(settings, network)


def _may_fit(network: Network | None, exact_mpc: ExactMpc) -> TypeGuard[Weights]:
    spec = exact_mpc.spec
    wanted = spec.form in ("auto", "tree") and not spec.network.max_regions
    return wanted and exact_mpc.is_linear and has_qp_layer(network)


def _fitted(exact_mpc: ExactMpc, plain: Design, report: Report) -> Iterator[Design]:
    """Its search serves all outputs, so it may be cheaper even in more bytes."""
    network, size = plain.network, plain.law.table_bytes
    if size > _SMALL_TABLE and exact_mpc.law and _may_fit(network, exact_mpc):
        most = min(size * len(plain.law.outputs), exact_mpc.spec.table_budget)
        if tree := proved_tree(exact_mpc, network, most, report):
            yield Design(tree.quantised(exact_mpc), network)


def has_small_exact_form(exact_mpc: ExactMpc) -> bool:
    """Whether the exact law is likely to do better than a tree that has run out of bytes."""
    if exact_mpc.converter.circuit:
        return _merged(exact_mpc) is not None
    return _has_open_law(exact_mpc, _LONGER_WORDS_UP_TO)


def _has_open_law(exact_mpc: ExactMpc, regions: int) -> bool:
    """Whether the spec leaves the law to the run, and the exact one has at most so many regions."""
    spec, exact = exact_mpc.spec, exact_mpc.law
    is_open = spec.network.is_open and spec.form == "auto" and spec.weight_bits >= _DEFAULT_BITS
    return is_open and exact is not None and len(exact.regions) <= regions


def _passes(design: Design, exact_mpc: ExactMpc) -> bool:
    return rank(design.law, shortfall(design.law, exact_mpc), exact_mpc.spec)[0] <= 1


@lru_cache(1)
def _merged(exact_mpc: ExactMpc) -> tuple[ExactMpc, Design] | None:
    """A circuit's merged exact law, if that may ship, meets the tolerance and fits the board."""
    if exact_mpc.converter.circuit and _has_open_law(exact_mpc, MAX_REGIONS):
        settled = exact_mpc.with_spec(exact_mpc.spec.replace(deploy="exact"))
        with suppress(SolverError):
            design = Design.of(settled, None)
            if design.law.table_bytes <= settled.spec.table_budget and _passes(design, settled):
                return settled, design
    return None


def or_merged(exact_mpc: ExactMpc, design: Design) -> tuple[ExactMpc, Design]:
    """A network can be too ill-conditioned to tabulate, where the law that it copies is not."""
    if not (design.network and _has_open_law(exact_mpc, MAX_REGIONS)) or _passes(design, exact_mpc):
        return exact_mpc, design
    with stage("The merged exact law") as running:
        found = _merged(exact_mpc)
        running.result = "it ships, as no network passes" if found else "it does not pass either"
    return found or (exact_mpc, design)


def _or_unmerged(exact_mpc: ExactMpc, design: Design) -> tuple[ExactMpc, Design]:
    """Where a steep law has defeated every network, the exact law's min/max form may do better."""
    spec, exact = exact_mpc.spec, exact_mpc.law
    is_open = spec.form == "auto" and (
        spec.network.is_open if design.network else not exact_mpc.converter.circuit
    )
    if not (is_open and exact and suits_unmerged(exact_mpc)) or len(exact.regions) > _MOST_UNMERGED:
        return exact_mpc, design
    error, small = shortfall(design.law, exact_mpc), len(exact.regions) <= _LONGER_WORDS_UP_TO
    if has_small_exact_form(exact_mpc) and not isinstance(design.law, Provable):
        error = np.inf  # a certified law is to be had
    may_lengthen = small and not spec.model_fields_set & {"bits", "fraction_bits"}
    for bits in until_expired([spec.bits, *[_LONG_BITS] * may_lengthen], at_least=0):
        if error <= spec.tolerance or (small and spec.weight_bits < _DEFAULT_BITS):
            break
        settled = exact_mpc.with_spec(spec.replace(deploy="exact", form="min_max", bits=bits))
        with stage("The exact law as a min/max form") as running, suppress(SolverError):
            running.result = "none fits"
            bound = shortfall(law := Design.of(settled, None).law, settled)
            running.result = (
                f"{law.table_bytes:,} bytes at {bits} bits, worst error {format_bound(bound)}"
            )
            if rank(law, bound, spec) < rank(design.law, error, spec):
                exact_mpc, design, error = settled, Design(law, None), bound
    return exact_mpc, design


def _cheaper(
    exact_mpc: ExactMpc, network: Network | None, design: Design | None
) -> tuple[ExactMpc, Design]:
    """Of the network and the merged exact law: within the tolerance first, then by cost."""

    def ranked(found: tuple[ExactMpc, Design]) -> tuple[float, int]:
        return rank(found[1].law, shortfall(found[1].law, found[0]), spec)

    spec = exact_mpc.spec
    as_exact, as_network = (
        exact_mpc.with_spec(spec.replace(deploy=x)) for x in ("exact", "network")
    )
    if network is None:
        return deploy(as_exact, None)
    options = [deploy(as_network, network, design)]
    if exact_mpc.law and len(exact_mpc.law.regions) <= MERGEABLE_REGIONS and spec.form != "solver":
        with suppress(SolverError):
            options.append(deploy(as_exact, None))
    return min(options, key=ranked)


def _alternatives(exact_mpc: ExactMpc, plain: Design, error: float) -> Iterator[Design]:
    """Trees in which a network's near-equal pieces share a leaf; then the min/max form, if need be.

    Rounding can carry a tree's leaf far along the wedge between two nearly parallel boundaries.
    The min/max form has no boundaries.
    """
    spec, network, size = exact_mpc.spec, plain.network, plain.law.table_bytes
    if has_qp_layer(network) and spec.form != "min_max" and not spec.network.max_regions:
        least = _NO_DIFFERENCE * 2 * exact_mpc.teacher.inputs.half_range.max()
        slacks = [*_SLACK_SHARES * min(error, spec.tolerance / 2), least]
        for slack in slacks if size > _SMALL_TABLE else [least]:
            with suppress(SolverError):
                other = Design.of(exact_mpc, network, slack=slack)
                if isinstance(other.law, TableLaw) and other.law.table_bytes < size:
                    yield other
    if error > spec.tolerance and spec.form == "auto":
        with suppress(SolverError):
            other = Design.of(exact_mpc.with_spec(spec.replace(form="min_max")), network)
            if other.law.operations <= _MAX_OPERATIONS:
                yield other


def _tuned(design: Design, exact_mpc: ExactMpc) -> Design:
    """Descend on the samples, add the certificate's worst codes to them, and repeat."""
    law, teacher, bits = design.law, exact_mpc.teacher, exact_mpc.spec.weight_bits
    if bits < SHORT and isinstance(law, NetworkLaw) and design.network:
        tuned = tuned_weights(law, design.network, exact_mpc)
        return replace(design, law=min(law, tuned, key=lambda each: shortfall(each, exact_mpc)))
    if bits >= SHORT or not isinstance(law, TableLaw) or law.table_bytes > _MAX_BYTES:
        return design
    best, least = law, shortfall(law, exact_mpc)
    points = exact_mpc.train.points[:: max(len(exact_mpc.train) // _SAMPLES, 1)]
    # The equilibrium counts many times over, as an error there is an offset that never leaves.
    points = np.vstack([points, [teacher.equilibrium[0]] * 100])
    codes = law.inputs.codes(teacher.parameters.physical(points))
    for _ in until_expired(range(_ROUNDS), at_least=0):
        if exact_mpc.law:
            codes = np.vstack([codes, worst_codes(law, exact_mpc)])
        inputs, feasible = teacher(teacher.parameters.scaled(law.inputs.physical(codes)))
        targets = (teacher.inputs.physical(inputs) - law.outputs.offset) / law.outputs.scale
        law = tune(law, codes[feasible], targets[feasible].round(6), bits)
        if (bound := shortfall(law, exact_mpc)) < least:
            best, least = law, bound
    return replace(design, law=best)
