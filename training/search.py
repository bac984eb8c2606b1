"""Growing the network, one unit at a time, until its integer law is within tolerance."""

from dataclasses import dataclass

import torch

from compress.design import Design
from conf.errors import SolverError
from conf.progress import Report, stage
from conf.quantities import format_bound
from data_gen.truth import Truth
from evaluate.certificate import certify_error
from evaluate.history import History, SizeTrial
from training.fitting import Fit, Fitter

_GOAL = 0.9
"""Refinement stops at this share of the tolerance, and leaves the rest to quantisation."""


@dataclass(frozen=True, eq=False)
class _Candidate:
    fit: Fit
    design: Design
    bound: float


def train(truth: Truth) -> tuple[Design, History]:
    """The cheapest design found of the first size that meets the tolerance, or else the closest."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # as fast on matrices this small, and the same sums on any machine
    try:
        with stage("Network") as running:
            best, trials = _Search(truth, running.report).run()
            running.result = f"size {best.fit.weights.size}, worst error {format_bound(best.bound)}"
    finally:
        torch.set_num_threads(threads)
    return best.design, History(tuple(trials), tuple(best.fit.curve))


class _Search:
    def __init__(self, truth: Truth, report: Report) -> None:
        self.truth, self.fitter = truth, Fitter(truth, report)
        self.tolerance = truth.spec.tolerance

    def run(self) -> tuple[_Candidate, list[SizeTrial]]:
        options = self.truth.spec.network
        last = options.size or options.max_size
        # With the slow back end, a given size is fitted directly.
        first = last if options.size and options.layer == "cvxpylayers" else 1
        fits: list[Fit] = []
        winners: list[_Candidate] = []
        for size in range(min(max(first, len(self.truth.teacher.inputs)), last), last + 1):
            fits, found = self._attempt(size, fits, thorough=size == last)
            # A second attempt often finds the same accuracy with fewer regions.
            if size == last or (not options.size and any(map(self._passes, found))):
                found += self._attempt(size, fits, thorough=True)[1]
            if found:
                winners.append(min(found, key=self._rank))
                if not options.size and self._passes(winners[-1]):
                    break
        eligible = [c for c in winners if options.size in (None, c.fit.weights.size)]
        if not eligible:
            raise SolverError("No network had a usable explicit form. Try another seed or size.")
        trials = [SizeTrial(c.fit.weights.size, c.design.law.table_bytes, c.bound) for c in winners]
        return min(eligible, key=self._rank), trials

    def _attempt(
        self, size: int, parents: list[Fit], thorough: bool
    ) -> tuple[list[Fit], list[_Candidate]]:
        """Fit, then refine and certify the best fit, and others that may meet the tolerance."""
        fits = self.fitter.fit(size, [fit.weights for fit in parents[:4]])
        hopeful = [fit for fit in fits[1:] if fit.error < (3 if thorough else 1.5) * self.tolerance]
        candidates = []
        for fit in [fits[0], *hopeful]:
            refined = self.fitter.refine(fit, _GOAL * self.tolerance)
            try:
                design = Design.of(self.truth, refined.weights)
            except SolverError:
                continue
            candidates.append(
                _Candidate(refined, design, certify_error(design.law, self.truth).bound)
            )
        return fits, candidates

    def _passes(self, candidate: _Candidate) -> bool:
        return max(candidate.bound, candidate.fit.error) <= self.tolerance

    def _rank(self, candidate: _Candidate) -> tuple[float, ...]:
        if not self._passes(candidate):
            return (1, candidate.bound)
        law = candidate.design.law
        return (
            0,
            sum(channel.operations for channel in law.channels),
            law.table_bytes,
            candidate.bound,
        )
