"""Which of several laws is the better one to ship."""

from compress.integer_law import IntegerLaw
from conf.settled import SettledSpec
from plant.board.processors import cycles_on, processor_clock

CYCLES_PER_OPERATION = 5
"""A Cortex-M4's for one of a law's, set above the most that compiled laws have taken."""

_LAW_SHARE = 0.5
"""Of a sample's time, and of the flash. The rest of the step needs the other half."""


def overload(law: IntegerLaw, spec: SettledSpec) -> float:
    """An estimate of what the law takes of its share of the board. Over 1, it does not fit."""
    target, shares = spec.target, [0.0]
    if clock := processor_clock(target):
        cycles = cycles_on(target, CYCLES_PER_OPERATION * law.operations)
        shares.append(cycles / clock * spec.sample_rate)
    if target.flash:
        shares.append(law.table_bytes / target.flash)
    return max(shares) / _LAW_SHARE


def rank(law: IntegerLaw, error: float, spec: SettledSpec) -> tuple[float, int]:
    """The least is the best: by how far it misses the tolerance and the board, then by its cost."""
    missed = max(error / spec.tolerance, 1) * max(overload(law, spec), 1)
    return missed, law.table_bytes * law.operations
