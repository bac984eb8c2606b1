"""Finding the network that ships: the search that the spec asks for, and then its alternatives."""

from dataclasses import replace
from functools import cache, partial

from compress.design import Design
from compress.networks.user_file import UserFile
from conf.display.progress import Report, stage
from conf.execution.worker import Submit
from data_gen.exact_mpc import ExactMpc
from evaluate.deployment import soundest
from evaluate.frontier.candidates import Candidate
from evaluate.frontier.choice import rank
from evaluate.frontier.ratings import rate
from evaluate.history import History
from evaluate.judging import shortfall
from evaluate.proofs.static_law import worst_error
from training.kinds import kind_of
from training.kinds.linear import Learned
from training.ladder import train_ladder
from training.ladder_worker import has_ladder
from training.slopes import GOOD_SLOPES, slope_error

_SMALL_TABLE = 256
"""A law of up to these bytes that passes is not given up for a cheaper and less exact one."""

_DEAR_TABLE = 4_000
"""Bytes. If such a law does not ship after all, its row on the frontier is not made again."""

_ROOM = 0.9
"""Of the tolerance: what a network must be within to take the place of one that passes."""


def train(exact_mpc: ExactMpc, given: UserFile | None = None) -> tuple[Design, History]:
    """The cheapest design found that meets the tolerance and fits the board, or else the closest.

    `given` is the content of `network.file`, if that has been read.
    """
    with stage("Network") as running:
        if file := exact_mpc.spec.network.file:
            given = given or UserFile.read(file)
            design = soundest(exact_mpc, given.network(exact_mpc.teacher), running.report)[0]
            history = History(given=given).including(design.network, exact_mpc.spec)
        else:
            design, history = _best_attempt(exact_mpc, running.report)
        size, table_bytes = design.network and design.network.size, design.law.table_bytes
        running.result = f"size {size}, {table_bytes:,} bytes of tables"
    return design, history


def train_with_alternatives(
    exact_mpc: ExactMpc, given: UserFile | None = None, submit: Submit = cache
) -> tuple[Design, History]:
    """`train`, and beside it the ladder, which `submit` may give to a worker."""
    if not has_ladder(exact_mpc.spec):
        return train(exact_mpc, given)
    waiting = submit(partial(train_ladder, exact_mpc))
    design, history = train(exact_mpc, given)
    with stage("Alternatives") as running:
        ladder, left_out = waiting()
        if exact_mpc.spec.network.is_open and exact_mpc.spec.form == "auto":
            design = _best_of(design, ladder, exact_mpc)
        running.result = f"{len(ladder)} more networks"
    return design, replace(history, candidates=history.candidates + ladder, left_out=left_out)


def _best_attempt(exact_mpc: ExactMpc, report: Report) -> tuple[Design, History]:
    """The other attempts stay in the history, as candidates."""

    def ranked(attempt: Learned) -> tuple[float, int]:
        return rank(attempt[0].law, shortfall(attempt[0].law, exact_mpc), exact_mpc.spec)

    attempts, history = list(kind_of(exact_mpc.spec).attempts(exact_mpc, report)), History()
    best = min(attempts, key=ranked) if len(attempts) > 1 else attempts[0]
    for design, trials in attempts:
        history = replace(history, sizes=tuple(trials)).including(design.network, exact_mpc.spec)
        if design is not best[0] or design.law.table_bytes > _DEAR_TABLE:
            history.candidates[-1].remember(rate(design.law, exact_mpc), exact_mpc)
    return best[0], replace(history, sizes=tuple(best[1]))


def _best_of(design: Design, ladder: tuple[Candidate, ...], exact_mpc: ExactMpc) -> Design:
    """A design that passes gives way only to one that is as well proved, and as true near rest."""
    spec, error = exact_mpc.spec, worst_error(design.law, exact_mpc, stream=1)
    own = rank(design.law, error.bound, spec)
    if own[0] <= 1 and design.law.table_bytes <= _SMALL_TABLE:
        return design
    ranks = {
        x: rank(x.rating(exact_mpc).law, x.rating(exact_mpc).error.bound, spec) for x in ladder
    }
    for candidate in sorted((x for x in ladder if ranks[x] < own), key=ranks.__getitem__):
        other = candidate.rating(exact_mpc).error
        sound = other.bound <= _ROOM * spec.tolerance and other.method in ("exact", error.method)
        if own[0] > 1 or (sound and slope_error(candidate.network, exact_mpc) <= GOOD_SLOPES):
            found, bound = soundest(exact_mpc, candidate.network)
            if rank(found.law, bound, spec) < own:
                return found
    return design
