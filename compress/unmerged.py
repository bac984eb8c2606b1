"""The exact law as an integer min/max form, made from its regions without merging them."""

from contextlib import suppress

import numpy as np

from compress.networks.qp_layer import MAX_REGIONS
from compress.quantise import Rounder, law_ports
from compress.tables.lattice import approximate_terms
from compress.tables.table_law import Channel, MinMax, TableLaw
from conf.errors import IllConditionedError, SolverError
from conf.execution.deadline import until_expired
from data_gen.exact_mpc import ExactMpc

_FIRST_SLACK = 0.4
"""Scaled. A law that is further off is of no use."""

_SLACK_AT_REST = 1e-5
"""In the region of the equilibrium, where the loop is to have the exact law's gain."""

_FULL, _AIM = 0.75, 0.9
"""Of `table_budget`: from where less slack would gain little, and what each attempt aims at."""

_USUAL_BITS = 16

_GROWTH, _ATTEMPTS = 0.7, 8
"""The slack goes about with the bytes to the minus this power."""


def unmerged_min_max(exact_mpc: ExactMpc) -> TableLaw:
    """As close to the exact law as the tolerance asks and the bytes allow.

    A form with much slack is quick to find, so for a large law the search starts there.
    """
    spec, best = exact_mpc.spec, None
    least = min(spec.tolerance / 4 / exact_mpc.teacher.inputs.half_range.max(), _FIRST_SLACK)
    if spec.weight_bits > _USUAL_BITS:  # long words are chosen for their accuracy
        least = min(least, _SLACK_AT_REST)
    slack, too_little, enough = _FIRST_SLACK, 0.0, _FIRST_SLACK
    if len(exact_mpc.explicit.regions) <= MAX_REGIONS:
        with suppress(IllConditionedError):
            if (law := _with_slack(exact_mpc, least)).table_bytes <= spec.table_budget:
                return law
    with suppress(IllConditionedError):
        for _ in until_expired(range(_ATTEMPTS)):
            law = _with_slack(exact_mpc, slack)
            if (share := law.table_bytes / spec.table_budget) <= 1:
                best, enough = law, slack
            else:
                too_little = slack
            if best is None or enough == least or _FULL < share <= 1:
                break
            guess = max(slack * max(share / _AIM, 0.03) ** _GROWTH, least)
            slack = guess if too_little < guess < enough else np.sqrt(too_little * enough)
    if best is None:
        raise SolverError("No min/max form of the exact law fits table_budget. Raise that.")
    return best


def _with_slack(exact_mpc: ExactMpc, slack: float) -> TableLaw:
    (inputs, outputs), teacher, exact = law_ports(exact_mpc), exact_mpc.teacher, exact_mpc.explicit
    rounder = Rounder(inputs, int(outputs.max[0]), teacher, exact_mpc.spec.weight_bits)
    rest, centres = teacher.equilibrium[0], np.array([x.ball[0] for x in exact.regions])
    at_rest = np.arange(len(centres)) == exact.locate(rest[None])[0]
    slacks = np.where(at_rest, min(slack, _SLACK_AT_REST), slack)

    def channel(output: int) -> Channel:
        gains, terms = approximate_terms(exact, output, slacks)
        ruled = (np.abs(exact.gains[:, output] - gain).max(axis=1) < 1e-5 for gain in gains)
        anchors = [rest if own[at_rest].any() else centres[own].mean(axis=0) for own in ruled]
        return rounder.channel(gains, np.array(anchors), MinMax(terms))

    return TableLaw(inputs, outputs, tuple(map(channel, range(len(outputs)))))
