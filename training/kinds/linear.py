"""How a kind of controller's network is found."""

from compress.design import Design
from conf.display.progress import Report
from data_gen.truth import Truth
from evaluate.history import SizeTrial
from training.budgeted import within_regions
from training.search import Search


class Kind:
    def learn(self, truth: Truth, report: Report) -> tuple[Design, list[SizeTrial]]:
        budgeted = truth.spec.network.max_regions
        return within_regions(truth, report) if budgeted else Search(truth, report).run()
