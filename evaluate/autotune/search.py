"""Trying changes on a failed design, until one passes."""

import json
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass
from functools import partial

from conf.display.progress import Report, silent
from conf.execution.deadline import expired, until_expired
from conf.execution.worker import can_fork, side_by_side
from conf.loading import load_spec
from conf.spec import Spec
from evaluate.autotune.changes import (
    Change,
    Ladder,
    calming_changes,
    evident_changes,
    fixed_changes,
    open_changes,
)
from evaluate.autotune.screening import Outcome, screen

_TRIES = 10
"""For the open settings, and as many again for the fixed ones."""

_BETTER = 0.9
"""A change is kept if it leaves at most this share of the badness."""

_HOPELESS = 1.0
"""Past this badness no setting of the controller is tried: the circuit is at fault."""

_BRIEF_TURN = 0.25, 2
"""That badness and the tries, on a board with an evident weakness."""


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
    """What the run may change comes first. None if nothing that was tried passes.

    A false stop hides every other failure, so it is mended first. Where the board has an evident
    weakness, the controller's settings get only a brief turn.
    """
    search, evident = _Search(given, failed, report), any(evident_changes(given, failed))
    if search.descend(calming_changes):
        return Remedy(search.changes, open=True)
    hopeless, tries = _BRIEF_TURN if evident else (_HOPELESS, _TRIES)
    if search.badness < hopeless and (tuning := copy(search)).descend(open_changes, tries):
        return Remedy(tuning.changes, open=True)
    if search.descend(fixed_changes) or (search.changes and search.descend(open_changes)):
        return Remedy(search.changes, open=False)
    return None


class _Search:
    """Greedy: it climbs each ladder for as long as that helps, and keeps what has helped."""

    def __init__(self, given: Spec, failed: Outcome, report: Report) -> None:
        self._given, self._best, self._report = given, failed, report
        self.changes: Change = {}
        self._screened: dict[str, Outcome | None] = {}

    @property
    def badness(self) -> float:
        return self._best.badness

    def descend(
        self, ladders: Callable[[Spec, Outcome], Iterator[Ladder]], tries: int = _TRIES
    ) -> bool:
        climbed = set()
        while tries > 0 and self._best.failures and not expired():
            fresh = [x for x in ladders(self._given, self._best) if x and (*x[0],) not in climbed]
            if not fresh:
                break
            climbed.add((*fresh[0][0],))
            tries -= self._climb(fresh[0], [ladder[0] for ladder in fresh[1:2]] * (tries > 1))
        return not self._best.failures

    def _climb(self, ladder: Ladder, following: list[Change]) -> int:
        """Returns the number of tries. One step that does not help is forgiven on a long ladder."""
        before, patience, tries = self.changes, 1 + 2 * (len(ladder) > 3), 0
        for change in until_expired(ladder):
            self._report(f"trying {Remedy(before | change, open=False)}")
            tries += 1
            spare = ladder[tries : tries + 1] if patience > 1 else following * (tries == 1)
            outcome = self._screen(before | change, [before | other for other in spare])
            if outcome and outcome.badness < _BETTER * self._best.badness:
                self._best, self.changes = outcome, before | change
            elif not (patience := patience - 1):
                break
            if not self._best.failures:
                break
        return tries

    def _screen(self, changes: Change, likely_next: list[Change]) -> Outcome | None:
        """A second core tries the next meanwhile. The bar only ever falls, so its result keeps."""
        if repr(changes) not in self._screened:
            batch, bar = [changes, *likely_next * can_fork()], _BETTER * self._best.badness
            works = [partial(screen, changed(self._given, x), bar=bar) for x in batch]
            self._screened |= dict(zip(map(repr, batch), side_by_side(works), strict=True))
        return self._screened[repr(changes)]


def _text(value: object) -> str:
    return (value if isinstance(value, str) else json.dumps(value)).replace(" ", "")
