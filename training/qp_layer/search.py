"""Growing the network, one unit at a time, until its integer law is within tolerance."""

from dataclasses import dataclass

from compress.design import Design
from conf.display.progress import Report
from conf.execution.deadline import expired
from data_gen.exact_mpc import ExactMpc
from evaluate.deployment import soundest
from evaluate.history import SizeTrial
from training.qp_layer.fitting import Fit, Fitter

_GOAL = 0.9
"""Refinement stops at this share of the tolerance, and leaves the rest to quantisation."""

_FINE, _SMALL, _QUICK, _ROOM = 0.002, 4, 8, 1.3
"""Up to this share of an input's range as the tolerance, this many parameters and this size, a
network grows on if that takes its error to a quarter of the tolerance, in at most this many times
the bytes."""

_PATIENCE, _FAR = 4, 20
"""The search ends if so many sizes have gained under a tenth, this many tolerances from its aim."""


@dataclass(frozen=True, eq=False)
class _Candidate:
    fit: Fit
    design: Design
    bound: float

    def cost(self) -> tuple[int, int, float]:
        return self.design.law.operations, self.design.law.table_bytes, self.bound


class Search:
    def __init__(self, exact_mpc: ExactMpc, report: Report) -> None:
        self.exact_mpc, self.report, self.fitter = exact_mpc, report, Fitter(exact_mpc, report)
        self.tolerance = exact_mpc.spec.tolerance

    def run(self) -> tuple[Design, list[SizeTrial]]:
        options = self.exact_mpc.spec.network
        last = options.size or options.max_size
        # With the slow back end, a given size is fitted directly.
        at_once = options.size and options.layer == "cvxpylayers"
        first = last if at_once else len(self.exact_mpc.teacher.inputs)
        parents: list[Fit] = []
        closest: list[Fit] = []
        trials = []
        for size in range(min(first, last), last + 1):
            if closest and options.size and size < last and expired():
                continue
            if closest and not options.size and expired():
                best = self._deployed(min(closest, key=_error))
                break
            parents, refined = self._attempt(size, parents)
            final = size == last or not options.size
            # A second attempt often closes a small gap, or finds the same with fewer regions.
            if (
                size == last or (final and refined[0].error < 2 * self.tolerance)
            ) and not expired():
                refined = sorted(refined + self._attempt(size, parents)[1], key=_error)
            closest.append(refined[0])
            trials.append(SizeTrial(size, refined[0].error, parents[0].curve))
            hopeful = [fit for fit in refined if fit.error <= self.tolerance] if final else []
            candidates = [self._deployed(fit) for fit in hopeful[: self._affordable()]]
            if passing := [each for each in candidates if each.bound <= self.tolerance]:
                best = self._sharpened(min(passing, key=_Candidate.cost), parents, trials)
                break
            if not options.size and _has_stalled(trials, self.tolerance):
                best = self._deployed(min(closest, key=_error))
                break
            # If rounding alone breaks the tolerance, a larger network will not help.
            if candidates and candidates[0].fit.error < self.tolerance / 4:
                best = candidates[0]
                break
        else:
            best = self._deployed(closest[-1] if options.size else min(closest, key=_error))
        return best.design, trials

    def _sharpened(
        self, first: _Candidate, parents: list[Fit], trials: list[SizeTrial]
    ) -> _Candidate:
        """A small law is often a unit or two short of exact, and those take few bytes."""
        options, best, size = self.exact_mpc.spec.network, first, first.fit.weights.size
        fine = self.tolerance <= _FINE * 2 * self.exact_mpc.teacher.inputs.half_range.max()
        if options.size or not fine or expired() or len(self.exact_mpc.teacher.parameters) > _SMALL:
            return first
        for larger in range(size + 1, min(size + 2, options.max_size, _QUICK) + 1):
            if min(best.fit.error, best.bound) <= (aim := self.tolerance / 4):
                break
            parents, refined = self._attempt(larger, parents, aim)
            room = _ROOM * first.design.law.table_bytes
            sharp = [self._deployed(fit) for fit in refined if fit.error <= aim]
            if found := [x for x in sharp if x.bound <= aim and x.design.law.table_bytes <= room]:
                best = min(found, key=_Candidate.cost)
                trials.append(SizeTrial(larger, best.fit.error, parents[0].curve))
        return best

    def _attempt(
        self, size: int, parents: list[Fit], aim: float | None = None
    ) -> tuple[list[Fit], list[Fit]]:
        """Parents for the next attempt; and the best fit refined, with others that may pass."""
        fits = self.fitter.fit(size, [fit.weights for fit in parents[:4]])
        aim = aim or self.tolerance
        hopeful = [fit for fit in fits[1:] if fit.error < 2 * aim]
        refined = [
            self.fitter.refine(fit, _GOAL * aim)
            for fit in [fits[0], *hopeful][: self._affordable()]
        ]
        refined.sort(key=_error)
        return [refined[0], *fits], refined

    def _affordable(self) -> int:
        """How many networks of one size are worth comparing. Many dimensions make that dear."""
        return 8 if len(self.exact_mpc.teacher.parameters) <= 3 else 2

    def _deployed(self, fit: Fit) -> _Candidate:
        self.report(f"size {fit.weights.size}, quantising")
        return _Candidate(fit, *soundest(self.exact_mpc, fit.weights))


def _has_stalled(trials: list[SizeTrial], tolerance: float) -> bool:
    errors = [trial.error for trial in trials]
    before = min(errors[:-_PATIENCE], default=float("inf"))
    return min(errors) > max(0.9 * before, _FAR * tolerance)


def _error(fit: Fit) -> float:
    return fit.error
