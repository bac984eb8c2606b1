"""How a kind of controller's network is found."""

from collections.abc import Callable, Iterator
from contextlib import suppress

from compress.design import Design
from compress.merging import MERGEABLE_REGIONS
from compress.solver_law import SolverLaw
from conf.display.progress import Report
from conf.errors import SolverError
from data_gen.truth import Truth
from evaluate.history import SizeTrial
from evaluate.proofs.static_law import shortfall
from training.budgeted import within_regions
from training.dual_cut import from_the_exact_law
from training.search import Search

_MANY_REGIONS = 1_000
"""With more in the exact law, a coupled layer is slow to train, and its tables are large."""

_LOOSE, _FEW_PARAMETERS, _SMALL_TABLE = 0.005, 3, 256
"""From this tolerance and up to this many parameters, training often beats a larger table."""

Learned = tuple[Design, list[SizeTrial]]


class Kind:
    def learn(self, truth: Truth, report: Report) -> Learned:
        """As the spec asks. If it leaves the layer open, the cheapest that was found to pass."""
        spec, options = truth.spec, truth.spec.network
        if options.max_regions:
            return within_regions(truth, report)
        if options.coupling == "none" or options.units:
            return _relu(truth, report, patient=options.coupling == "none")
        if not options.is_open or spec.form == "solver":
            return Search(truth, report).run()
        return min(_attempts(truth, report), key=lambda each: _rank(each[0], truth))


def _attempts(truth: Truth, report: Report) -> Iterator[Learned]:
    """The likeliest first, until there is nothing more to gain."""
    spec, passed, cut = truth.spec, False, None
    with suppress(SolverError):
        cut = truth.teacher.qp and from_the_exact_law(truth, report)
    if cut:
        yield cut
        law = cut[0].law
        passed = shortfall(law, truth) <= spec.tolerance
        loose = spec.tolerance >= _LOOSE and len(law.inputs) <= _FEW_PARAMETERS
        # If a table that was cut from an exact law misses, the word length is at fault.
        if not isinstance(law, SolverLaw) and (passed or truth.law):
            if loose and (law.table_bytes > _SMALL_TABLE or not passed):
                yield Search(truth, report).run()
            return
    for search in _searches(truth, report, patient=not passed)[: 1 if passed else None]:
        yield (found := search())
        rounding_at_fault = found[1][-1].error < spec.tolerance / 4
        if rounding_at_fault or shortfall(found[0].law, truth) <= spec.tolerance:
            return


def _searches(truth: Truth, report: Report, *, patient: bool) -> list[Callable[[], Learned]]:
    """The kinds of layer that can be trained on this problem, the likelier first."""
    regions = len(truth.law.regions) if truth.law else 0

    def coupled() -> Learned:
        return Search(truth, report).run()

    def relu() -> Learned:
        return _relu(truth, report, patient=patient and regions > MERGEABLE_REGIONS)

    if truth.spec.form != "auto":
        return [coupled]
    if regions > MERGEABLE_REGIONS:
        return [relu]
    return [coupled, relu] if 0 < regions <= _MANY_REGIONS else [relu, coupled]


def _relu(truth: Truth, report: Report, *, patient: bool) -> Learned:
    from training.relu_search import ReluSearch  # torch takes seconds to load

    return ReluSearch(truth, report).run(patient=patient)


def _rank(design: Design, truth: Truth) -> tuple[float, int]:
    return max(shortfall(design.law, truth), truth.spec.tolerance), design.cost
