"""Trying changes on a failed design, until one passes."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from conf.display.progress import Report, silent
from conf.execution.deadline import expired, until_expired
from conf.loading import load_spec
from conf.spec import Spec
from evaluate.autotune.changes import Change, Ladder, fixed_changes, open_changes
from evaluate.autotune.screening import Outcome, screen

_TRIES = 10
"""For the open settings, and as many again for the fixed ones."""

_BETTER = 0.9
"""A change is kept if it leaves at most this share of the badness."""

_HOPELESS = 1.0
"""Past this badness no setting of the controller is tried: the circuit is at fault."""


@dataclass(frozen=True)
class Remedy:
    """`changes` make the spec's exact law pass. They may be made unasked if all were `open`."""

    changes: Change
    open: bool

    def __str__(self) -> str:
        """As on the command line."""
        return " ".join(f"{key}={_text(value)}" for key, value in self.changes.items())


def changed(spec: Spec, changes: Change) -> Spec:
    return load_spec(spec.model_dump(mode="json", exclude_unset=True), changes)


def find_remedy(given: Spec, failed: Outcome, report: Report = silent) -> Remedy | None:
    """What the run may change comes first. None if nothing that was tried passes."""
    search = _Search(given, failed, report)
    if failed.badness < _HOPELESS and search.descend(open_changes):
        return Remedy(search.changes, open=True)
    search = _Search(given, failed, report)
    if search.descend(fixed_changes) or (search.changes and search.descend(open_changes)):
        return Remedy(search.changes, open=False)
    return None


class _Search:
    """Greedy: it climbs each ladder for as long as that helps, and keeps what has helped."""

    def __init__(self, given: Spec, failed: Outcome, report: Report) -> None:
        self._given, self._best, self._report = given, failed, report
        self.changes: Change = {}

    def descend(self, ladders: Callable[[Spec, Outcome], Iterator[Ladder]]) -> bool:
        tries, climbed = _TRIES, set()
        while tries > 0 and self._best.failures and not expired():
            fresh = (x for x in ladders(self._given, self._best) if x and (*x[0],) not in climbed)
            if (ladder := next(fresh, None)) is None:
                break
            climbed.add((*ladder[0],))
            tries -= self._climb(ladder)
        return not self._best.failures

    def _climb(self, ladder: Ladder) -> int:
        """Returns the number of tries. One step that does not help is forgiven on a long ladder."""
        before, patience, tries = self.changes, 1 + 2 * (len(ladder) > 3), 0
        for change in until_expired(ladder):
            self._report(f"trying {Remedy(before | change, open=False)}")
            outcome, tries = screen(changed(self._given, before | change)), tries + 1
            if outcome and outcome.badness < _BETTER * self._best.badness:
                self._best, self.changes = outcome, before | change
            elif not (patience := patience - 1):
                break
            if not self._best.failures:
                break
        return tries


def _text(value: object) -> str:
    return (value if isinstance(value, str) else json.dumps(value)).replace(" ", "")
