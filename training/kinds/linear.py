"""How a kind of controller's network is found."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

from compress.design import Design
from compress.networks.solver_law import SolverLaw
from compress.tables.merging import MERGEABLE_REGIONS
from conf.display.progress import Report
from conf.errors import SolverError
from conf.execution.deadline import until_expired
from conf.sections import MAX_LAYER_SIZE
from data_gen.exact_mpc import ExactMpc
from evaluate.deployment import has_small_exact_form
from evaluate.frontier.choice import overload
from evaluate.history import SizeTrial
from evaluate.judging import shortfall
from training.qp_layer.budgeted import within_regions
from training.qp_layer.dual_cut import from_the_exact_law
from training.qp_layer.search import Search

_MANY_REGIONS = 1_000
"""With more in the exact law, a coupled layer is slow to train, and its tables are large."""

_LOOSE, _FEW_PARAMETERS, _SMALL_TABLE = 0.005, 3, 256
"""From this share of an input's range as the tolerance, and up to this many parameters, training
often beats a larger table."""

Learned = tuple[Design, list[SizeTrial]]


class Kind:
    def attempts(self, exact_mpc: ExactMpc, report: Report) -> Iterator[Learned]:
        """The one that the spec asks for. If it leaves the network open, all that are worth it."""
        spec, options = exact_mpc.spec, exact_mpc.spec.network
        if options.hidden:
            yield _deep(exact_mpc, report)
        elif options.max_regions:
            yield within_regions(exact_mpc, report)
        elif options.coupling == "none" or options.units:
            yield _relu(exact_mpc, report, patient=options.coupling == "none")
        elif not options.is_open or spec.form == "solver":
            yield Search(exact_mpc, report).run()
        else:
            yield from until_expired(_likeliest_first(exact_mpc, report))


def _likeliest_first(exact_mpc: ExactMpc, report: Report) -> Iterator[Learned]:
    """Until there is nothing more to gain."""
    spec, passed, cut = exact_mpc.spec, False, None
    with suppress(SolverError):
        cut = exact_mpc.teacher.qp and from_the_exact_law(exact_mpc, report)
    if cut:
        yield cut
        law, span = cut[0].law, 2 * exact_mpc.teacher.inputs.half_range.max()
        passed = shortfall(law, exact_mpc) <= spec.tolerance
        loose = spec.tolerance >= _LOOSE * span and len(law.inputs) <= _FEW_PARAMETERS
        # If a table that was cut from an exact law misses, the word or the budget is at fault.
        tabled = not isinstance(law, SolverLaw) or has_small_exact_form(exact_mpc)
        if tabled and (passed or exact_mpc.law):
            if loose and (law.table_bytes > _SMALL_TABLE or not passed):
                yield Search(exact_mpc, report).run()
            return
    # A layer that can be trained will not do what a far larger cut needs all its units for.
    outgrown = bool(cut and cut[1][-1].size > 1.5 * MAX_LAYER_SIZE)
    searches = _searches(exact_mpc, report, patient=not passed, coupled=not outgrown)
    for search in searches[: 1 if passed else None]:
        yield (found := search())
        rounding_at_fault = found[1][-1].error < spec.tolerance / 4
        within = shortfall(found[0].law, exact_mpc) <= spec.tolerance
        if rounding_at_fault or (within and overload(found[0].law, spec) <= 1):
            return


def _searches(
    exact_mpc: ExactMpc, report: Report, *, patient: bool, coupled: bool
) -> list[Callable[[], Learned]]:
    """The kinds of network that can be trained on this problem, the likelier first."""
    regions = len(exact_mpc.law.regions) if exact_mpc.law else 0

    def qp_layer() -> Learned:
        return Search(exact_mpc, report).run()

    relu = partial(_relu, exact_mpc, report, patient=patient and regions > MERGEABLE_REGIONS)
    if exact_mpc.spec.form != "auto":
        return [qp_layer]
    if not exact_mpc.is_linear:
        return [partial(_deep, exact_mpc, report), relu, qp_layer]
    if regions > MERGEABLE_REGIONS or not coupled:
        return [relu]
    return [qp_layer, relu] if 0 < regions <= _MANY_REGIONS else [relu, qp_layer]


def _relu(exact_mpc: ExactMpc, report: Report, *, patient: bool) -> Learned:
    from training.relu.search import ReluSearch  # torch takes seconds to load

    return ReluSearch(exact_mpc, report).run(patient=patient)


def _deep(exact_mpc: ExactMpc, report: Report) -> Learned:
    from training.relu.deep_search import of_given_widths, widened  # likewise

    return (of_given_widths if exact_mpc.spec.network.hidden else widened)(exact_mpc, report)
