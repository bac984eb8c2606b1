"""How a kind of controller's network is found."""

from compress.design import Design
from compress.merging import MERGEABLE_REGIONS
from conf.display.progress import Report
from conf.sections import Network
from data_gen.truth import Truth
from evaluate.history import SizeTrial
from evaluate.proofs.static_law import shortfall
from training.budgeted import within_regions
from training.relu_search import ReluSearch
from training.search import Search

_MANY_REGIONS = 1_000
"""With more in the exact law, a coupled layer is slow to train, and its tables are large."""


class Kind:
    def learn(self, truth: Truth, report: Report) -> tuple[Design, list[SizeTrial]]:
        """If the spec leaves the layer open: the likelier kind, and the other if that fails."""
        spec, options = truth.spec, truth.spec.network

        def coupled() -> tuple[Design, list[SizeTrial]]:
            return Search(truth, report).run()

        def relu() -> tuple[Design, list[SizeTrial]]:
            return ReluSearch(truth, report).run(patient=options.coupling == "none")

        if options.max_regions:
            return within_regions(truth, report)
        if options.coupling == "none" or options.units:
            return relu()
        if options.model_dump() != Network().model_dump() or spec.form != "auto":
            return coupled()
        if truth.law and len(truth.law.regions) > MERGEABLE_REGIONS:
            return ReluSearch(truth, report).run(patient=True)
        large = truth.law is None or len(truth.law.regions) > _MANY_REGIONS
        found = []
        for search in (relu, coupled) if large else (coupled, relu):
            design, trials = search()
            if (error := shortfall(design.law, truth)) <= spec.tolerance:
                return design, trials
            found.append((error, design, trials))
            if trials[-1].error < spec.tolerance / 4:  # the word length is at fault
                break
        return min(found, key=lambda each: each[0])[1:]
