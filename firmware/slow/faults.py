"""A fault, as a row of the supervisor's table."""

from dataclasses import dataclass
from enum import Flag, auto

from firmware.ir.expressions import NEVER, Expression, all_of

LONGEST_WAIT = 2.0
"""Seconds, for a row that an input which is still to come may trip."""


class Watch(Flag):
    """When a row's witnesses are heard. All but the last are in a sample that was doubted."""

    ANY = auto()
    """First, whatever the doubt was."""
    INPUT = auto()
    """If a measured input has jumped."""
    JUMP = auto()
    """If the output's reading has jumped."""
    COLLAPSE = auto()
    """If it has fallen at once."""
    EMPTY = auto()
    """If the current is less than was predicted, and the output reads next to nothing."""
    SHORTFALL = auto()
    """If it is less, and the output reads something."""
    EXCESS = auto()
    """If it is more."""
    ROUND = auto()
    """Once in each round of the slices."""


@dataclass(frozen=True)
class Fault:
    """The stage stops, with these bits of `status`, once all `witnesses` are 1.

    It may start again after `pause` seconds, unless a row `bars` that. With `gives_up`, each
    further pause is four times the last. Once one would be longer than that, the stage stays off
    until the output reads something again, or until `NAME_init`.
    """

    name: str
    meaning: str
    status: int
    watch: Watch
    witnesses: tuple[Expression, ...]
    pause: float = 0.0
    lasting: float = 0.0
    """For a row that is heard in each round: the seconds for which its witnesses must agree."""
    bars: Expression = NEVER
    """No start is made while this is 1."""
    holds: Expression = NEVER
    """The same, but only once this row has stopped the stage."""
    gives_up: float | None = None
    blinds: bool = False
    """Whether the next start must assume an output that is charged, though it reads nothing."""

    @property
    def condition(self) -> Expression:
        return all_of(*self.witnesses)

    @property
    def is_possible(self) -> bool:
        return bool(self.condition.high or self.bars.high)
