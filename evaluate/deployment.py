"""Choosing the integers with the certificate's help: their form, their last bits, and how many."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from compress.design import Design, has_few_regions
from compress.merging import MERGEABLE_REGIONS
from compress.network import Weights
from compress.relu import is_relu
from compress.table_law import TableLaw
from compress.tuning import tune
from conf.display.progress import Report, silent
from conf.errors import SolverError
from data_gen.truth import Truth
from evaluate.proofs.certificate import worst_codes
from evaluate.proofs.proved_tree import proved_tree
from evaluate.proofs.static_law import shortfall, worst_error

_SHORT = 12
"""Longer weights round so finely that tuning gains nothing."""

_MAX_OPERATIONS = 1_500
"""A larger min/max form has too many cells to certify in good time."""

_SMALL_TABLE = 400
_NO_DIFFERENCE = 2e-6
"""Of an input's range: a small fraction of one code, but more than the layer's ridge makes."""

_SLACK_SHARES = 0.5 ** np.arange(7)
"""Of the law's error: what a tree of over `_SMALL_TABLE` bytes may give up to be smaller.
Whether rounding then spoils a tree is much a matter of chance, so several are tried."""

_ROUNDS, _SAMPLES, _MAX_BYTES = 3, 1_500, 4_000


def deploy(
    truth: Truth, network: Weights | None, design: Design | None = None
) -> tuple[Truth, Design]:
    """The design at the spec's word length, and the truth with every `auto` settled.

    `design` is the network's plain quantisation at that word length, if it is at hand.
    """
    spec = truth.spec
    if spec.deploy == "auto":
        return _cheaper(truth, network, design)
    if spec.bits != "auto" or spec.fraction_bits:
        return truth, _tuned(design or soundest(truth, network)[0], truth)
    quantised = _quantiser(truth, network)
    # The error falls with the bits, but not steadily, so bisection could miss the fewest.
    for bits in range(2, 25):
        trial = truth.with_spec(spec.replace(bits=bits))
        found = quantised(trial)
        if shortfall(found.law, trial) <= 8 * spec.tolerance:
            found = _tuned(found, trial)
            if shortfall(found.law, trial) <= spec.tolerance:
                break
    return trial, found


def soundest(
    truth: Truth, network: Weights | None, report: Report = silent
) -> tuple[Design, float]:
    """The cheapest design certified within the tolerance, or else the plain one; and its error."""
    design, tolerance = _quantiser(truth, network, report)(truth), truth.spec.tolerance
    error = worst_error(design.law, truth, stream=1)
    if error.method != "exact" or (network and not has_few_regions(network, truth)):
        return design, error.bound
    found = [(design, error.bound)]
    for others in _alternatives(truth, design, error.bound), _fitted(truth, design, report):
        for other in others:
            with suppress(SolverError):
                if (bound := worst_error(other.law, truth).bound) <= tolerance:
                    found.append((other, bound))
                    break
    return min(found, key=lambda pair: (pair[1] > tolerance, pair[0].cost))


def _quantiser(
    truth: Truth, network: Weights | None, report: Report = silent
) -> Callable[[Truth], Design]:
    """`Design.of` at any word length, but a fitted tree for a network with too many regions."""
    vast = network and _may_fit(truth, network) and not has_few_regions(network, truth)
    if network and vast and (tree := proved_tree(truth, network, truth.spec.table_budget, report)):
        return lambda settings: Design(tree.quantised(settings), network)
    return lambda settings: Design.of(settings, network)


def _may_fit(truth: Truth, network: Weights) -> bool:
    spec = truth.spec
    wanted = spec.form in ("auto", "tree") and not spec.network.max_regions
    return wanted and truth.law is not None and not is_relu(network)


def _fitted(truth: Truth, plain: Design, report: Report) -> Iterator[Design]:
    """Its search serves all outputs, so it may be cheaper even in more bytes."""
    network, size = plain.network, plain.law.table_bytes
    if network and size > _SMALL_TABLE and _may_fit(truth, network):
        most = min(size * len(plain.law.outputs), truth.spec.table_budget)
        if tree := proved_tree(truth, network, most, report):
            yield Design(tree.quantised(truth), network)


def _cheaper(truth: Truth, network: Weights | None, design: Design | None) -> tuple[Truth, Design]:
    """Of the network and the merged exact law: within the tolerance first, then by cost."""

    def rank(found: tuple[Truth, Design]) -> tuple[float, int]:
        return max(shortfall(found[1].law, found[0]), spec.tolerance), found[1].cost

    spec = truth.spec
    as_exact, as_network = (truth.with_spec(spec.replace(deploy=x)) for x in ("exact", "network"))
    if network is None:
        return deploy(as_exact, None)
    options = [deploy(as_network, network, design)]
    if truth.law and len(truth.law.regions) <= MERGEABLE_REGIONS and spec.form != "solver":
        with suppress(SolverError):
            options.append(deploy(as_exact, None))
    return min(options, key=rank)


def _alternatives(truth: Truth, plain: Design, error: float) -> Iterator[Design]:
    """Trees in which a network's near-equal pieces share a leaf; then the min/max form, if need be.

    Rounding can carry a tree's leaf far along the wedge between two nearly parallel boundaries.
    The min/max form has no boundaries.
    """
    spec, network, size = truth.spec, plain.network, plain.law.table_bytes
    if network and spec.form != "min_max" and not spec.network.max_regions:
        least = _NO_DIFFERENCE * 2 * truth.teacher.inputs.half_range.max()
        slacks = [*_SLACK_SHARES * min(error, spec.tolerance / 2), least]
        for slack in slacks if size > _SMALL_TABLE else [least]:
            with suppress(SolverError):
                other = Design.of(truth, network, slack=slack)
                if isinstance(other.law, TableLaw) and other.law.table_bytes < size:
                    yield other
    if error > spec.tolerance and spec.form == "auto":
        with suppress(SolverError):
            other = Design.of(truth.with_spec(spec.replace(form="min_max")), network)
            if other.law.operations <= _MAX_OPERATIONS:
                yield other


def _tuned(design: Design, truth: Truth) -> Design:
    """Descend on the samples, add the certificate's worst codes to them, and repeat."""
    law, teacher, bits = design.law, truth.teacher, truth.spec.weight_bits
    if bits >= _SHORT or not isinstance(law, TableLaw) or law.table_bytes > _MAX_BYTES:
        return design
    best, least = law, shortfall(law, truth)
    points = truth.train.points[:: max(len(truth.train) // _SAMPLES, 1)]
    # The equilibrium counts many times over, as an error there is an offset that never leaves.
    points = np.vstack([points, [teacher.equilibrium[0]] * 100])
    codes = law.inputs.codes(teacher.parameters.physical(points))
    for _ in range(_ROUNDS):
        if truth.law:
            codes = np.vstack([codes, worst_codes(law, truth)])
        inputs, feasible = teacher(teacher.parameters.scaled(law.inputs.physical(codes)))
        targets = (teacher.inputs.physical(inputs) - law.outputs.offset) / law.outputs.scale
        law = tune(law, codes[feasible], targets[feasible].round(6), bits)
        if (bound := shortfall(law, truth)) < least:
            best, least = law, bound
    return replace(design, law=best)
