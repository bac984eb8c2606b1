"""The errors that a user can meet."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches

_JARGON = {
    "l": "inductance",
    "c": "capacitance",
    "r": "load",
    "r_load": "load",
    "i_out": "load",
    "dcr": "inductor_resistance",
    "esr": "capacitor_esr",
    "rds_on": "switch_resistance",
    "rdson": "switch_resistance",
    "vf": "diode_drop",
    "fsw": "switching_frequency",
    "f_sw": "switching_frequency",
    "vout": "reference",
    "v_out": "reference",
    "vref": "reference",
    "shunt": "gain",
    "divider": "gain",
}
"""What datasheets call a setting."""


class EmpcError(Exception):
    """A failure that is reported as a message, without a traceback."""

    exit_status = 1


class InputError(EmpcError):
    """Bad input: which field, what is wrong with it, and what to do about it."""

    exit_status = 2

    def __init__(self, field: str, problem: str, remedy: str) -> None:
        super().__init__(field, problem, remedy)
        self.field, self.problem, self.remedy = field, problem, remedy

    def __str__(self) -> str:
        return f"{self.field}: {self.problem}. {self.remedy}".rstrip()


class SolverError(EmpcError):
    """A numerical method failed on valid input."""


def suggest(word: str, valid: Iterable[str]) -> str:
    """A remedy for an unknown word: the nearest valid one, and the whole list."""
    choices = sorted(valid)
    guess = f"Did you mean {meant}? " if (meant := nearest(word, choices)) else ""
    return f"{guess}Choose from: {', '.join(choices)}."


def nearest(word: str, valid: Collection[str]) -> str | None:
    if (meant := _JARGON.get(word.lower())) in valid:
        return meant
    return next(iter(get_close_matches(word.lower(), valid, n=1, cutoff=0.5)), None)
