"""The errors that a user can meet."""

import re
from collections.abc import Collection, Iterable, Sequence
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
    "processor": "target",
    "iout": "i_out",
    "mcu": "target",
    "shunt": "gain",
    "divider": "gain",
}
"""What datasheets call a setting."""


class EmpcError(Exception):
    """A failure that is reported as a message, without a traceback."""

    exit_status = 1


class InputError(EmpcError):
    """Bad input: which field, what is wrong with it, and what to do about it.

    `place` is the file and the line that gave the field, if one did.
    """

    exit_status = 2

    def __init__(self, field: str, problem: str, remedy: str, place: str = "") -> None:
        super().__init__(field, problem, remedy, place)
        self.field, self.problem, self.remedy, self.place = field, problem, remedy, place

    def __str__(self) -> str:
        place = self.place and f" ({self.place})"
        return f"{self.field}: {self.problem}{place}. {self.remedy}".rstrip()

    @property
    def each(self) -> list["InputError"]:
        """The mistakes that it stands for."""
        return [self]


class InputErrors(InputError):
    """Every mistake that was found. Its `field`, `problem` and `remedy` are those of the first."""

    def __init__(self, errors: Sequence[InputError]) -> None:
        super().__init__(errors[0].field, errors[0].problem, errors[0].remedy, errors[0].place)
        self.args, self._errors = (errors,), list(errors)

    def __str__(self) -> str:
        return "\n".join(map(str, self._errors))

    @property
    def each(self) -> list[InputError]:
        return self._errors


def together(errors: Iterable[InputError]) -> InputError:
    """One error for them all, with only the first of each field."""
    first: dict[str, InputError] = {}
    for each in (each for error in errors for each in error.each):
        first.setdefault(each.field, each)
    return InputErrors(found) if len(found := [*first.values()]) > 1 else found[0]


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
