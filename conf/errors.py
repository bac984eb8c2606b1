"""The errors that a user can meet."""

import re
from collections.abc import Collection, Iterable
from difflib import SequenceMatcher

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
    "output_voltage": "reference",
    "input_voltage": "v_in",
    "inductor": "inductance",
    "capacitor": "capacitance",
    "output_capacitance": "capacitance",
    "load_resistance": "load",
    "load_current": "load",
    "output_current": "load",
    "inductor_current": "i_l",
    "sampling_frequency": "sample_rate",
    "board": "target",
    "mcu": "target",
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


class TooLargeError(SolverError):
    """It was given up, as it would have taken too long or too much memory."""


class IllConditionedError(SolverError):
    """Double precision cannot resolve the problem."""


def suggest(word: str, valid: Iterable[str]) -> str:
    """A remedy for an unknown word: the nearest valid one, and the whole list."""
    choices = sorted(valid)
    guess = f"Did you mean {meant}? " if (meant := nearest(word, choices)) else ""
    return f"{guess}Choose from: {', '.join(choices)}."


def nearest(word: str, valid: Collection[str]) -> str | None:
    """Another name for a valid word, or a slip of the keys. Never a word that only looks alike."""
    word = re.sub(r"[\s-]+", "_", word.lower())
    if (meant := _JARGON.get(word)) in valid:
        return meant
    if len(longer := [x for x in valid if x.startswith(word) or word in x.split("_")]) == 1:
        return longer[0] if len(word) > 2 else None
    # Another number names another part.
    numbered = [x for x in valid if _digits(x) == _digits(word) or not _digits(word)]
    closest = min(numbered, key=lambda x: _slips(word, x), default=None)
    return closest if closest and _slips(word, closest) <= 1 + len(word) // 7 else None


def _digits(word: str) -> list[str]:
    return sorted(filter(str.isdigit, word))


def _slips(typed: str, meant: str) -> int:
    """Letters added, dropped, changed or swapped."""
    changes = SequenceMatcher(None, typed, meant.lower(), autojunk=False).get_opcodes()
    count = sum(max(b - a, d - c) for kind, a, b, c, d in changes if kind != "equal")
    return count - (count == 2 and sorted(typed) == sorted(meant))
