"""The settings that an instrument writes above or beside its samples."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from evaluate.captures.cells import NUMBER
from evaluate.captures.units import Unit, unit_named

# A space in a key also stands for an underscore, a hyphen or nothing.
_INTERVAL = (
    "sampl(?:e|ing) (?:interval|period|time)|time (?:interval|step|increment)|[tx] inc(?:r|rement)?"
    "|increment|interval|delta [xt]|dt|(?:h|signal) resolution"
)
_RATE = "sampl(?:e|ing) (?:rate|freq(?:uency)?)|fs"
_START = "[tx]0|start(?: time)?|x (?:org|origin|start|zero)|h offset"
_TIME_UNIT = "(?:horizontal|h|x|time) (?:axis )?units?(?: label)?|x dimension|time in"
_UNIT = (
    "(?:vertical|v|y)? (?:axis )?units?(?: label)?|(?:all )?(?:values|voltages?|data) (?:are )?in"
)
_NAME = "labels?|source|trace name|channel(?: name)?"
_SCALE = "(?:vertical|(?<![a-z])y) (?:scale|mult|inc(?:rement)?)|volts?/div"
_RATE_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_AXIS = re.compile(r"time|freq\S*", re.IGNORECASE)
_CHANNEL = r"(?:ch\d|analog) ?: ?"


def _key(words: str) -> str:
    return "(?:" + words.replace(" ", "[ _-]?") + ")"


def is_setting(text: str) -> bool:
    """Whether a cell is a setting's key. Two of the keys may as well begin a row of headings."""
    if text.lower() in ("time in", "sample time"):
        return False
    keys = "|".join((_INTERVAL, _RATE, _TIME_UNIT, _UNIT, _SCALE))
    return bool(re.fullmatch(rf"{_key(keys)}\s*(:.*)?", text, re.IGNORECASE))


def _after(key: re.Pattern[str], row: Sequence[str]) -> Iterator[tuple[int, str]]:
    keyed = False
    for column, text in enumerate(row):
        if found := key.fullmatch(text):
            keyed, text = True, found[1]
        if keyed and text:
            yield column, text


def _are_units(texts: Sequence[str]) -> bool:
    """Unlike `Div, 0` or `per volt, 25`, which are the rest of a key and its value."""
    words = re.findall(r"[^\s:,]+", " ".join(texts))
    known = [bool(unit_named(word).symbol or _AXIS.fullmatch(word)) for word in words]
    return any(known[:1]) or (any(known) and not any(map(NUMBER.fullmatch, words)))


@dataclass(frozen=True)
class Preamble:
    """Rows of cells. Keys and values may share a cell, or lie side by side or one above another."""

    rows: Sequence[Sequence[str]]

    def intervals(self) -> set[float]:
        """Each time between samples that is stated, or else that a stated sample rate gives."""
        found = set(self._times(_INTERVAL))
        if not any(found):
            for value, unit in self._quantities(_RATE):
                rate = re.fullmatch(r"([kKMG]?)(?i:hz|sa?/s|sps|samples/s)?", unit)
                if rate and value > 0:
                    found.add(1 / (value * _RATE_PREFIXES[rate[1]]))
        return {float(f"{interval:.12g}") for interval in found if interval > 0}

    def start(self) -> float:
        return next(self._times(_START), 0.0)

    def time_unit(self) -> Unit:
        """That of the horizontal axis, which for a spectrum is Hz."""
        words = [text for _, text in self._values(_TIME_UNIT)]
        if any(text.lower().startswith("freq") for text in words):
            return Unit("Hz", 1.0, True)
        words += [text for _, text in self.units()[:1] if unit_named(text).symbol == "s"]
        return next((unit for unit in map(unit_named, words) if unit.symbol), Unit())

    def against_time(self) -> bool:
        """Whether the horizontal axis is said to be time, by its name or by its unit."""
        named = any(text.lower() == "time" for _, text in self._values(_TIME_UNIT))
        return named or self.time_unit().symbol == "s"

    def units(self) -> list[tuple[int, str]]:
        """The vertical units as written, such as `mV` or `CH2:A`, each with its column."""
        if self.mentions("voltbase"):  # Hantek's DSO5000 family saves millivolts, and never says so
            return [(0, "mV")]
        keyed = re.compile(r"(ch\s?\d)[\s_](?:vertical\s)?units?([\s:=]+)(\w+)", re.IGNORECASE)
        own = [
            (0, f"{''.join(channel.split())}:{unit}")
            for row in self.rows
            for channel, mark, unit in keyed.findall("\t".join(row))
            if mark != " " or unit_named(unit).symbol
        ]
        if own:
            return own
        return [
            (column, part)
            for column, text in self._values(_UNIT)
            for part in re.sub(r"\s*:\s*", ":", text).replace(",", " ").split()
        ]

    def names(self, count: int) -> list[str]:
        """A name for each of `count` channels, or none. The user's label goes before `CH1`."""
        for key in _NAME.split("|"):
            if len(found := [text for _, text in self._values(key)]) == count:
                return found
        return []

    def has_vertical_scale(self) -> bool:
        return self.mentions(_key(_SCALE))

    def mentions(self, pattern: str) -> bool:
        return any(re.search(pattern, " ".join(row), re.IGNORECASE) for row in self.rows)

    def _values(self, words: str) -> list[tuple[int, str]]:
        """What follows a key in its row, where the key may recur for each channel.

        After a mere space may come a unit, or the rest of a longer key: `Vertical Units Div`.
        """
        marked = re.compile(rf"{_key(words)}(?:\s*[:=,;]\s*|$)(.*)", re.IGNORECASE)
        found = [value for row in self.rows for value in _after(marked, row)]
        if found or words not in (_UNIT, _TIME_UNIT):
            return found
        spaced = re.compile(rf"{_key(words)}\s+((?:\S{{1,7}}\s+)*\S+)", re.IGNORECASE)
        rows = (list(_after(spaced, row)) for row in self.rows)
        return [value for row in rows if _are_units([text for _, text in row]) for value in row]

    def _times(self, words: str) -> Iterator[float]:
        axis = self.time_unit()
        for value, text in self._quantities(words):
            unit = unit_named(text) if text else axis if axis.symbol else Unit("s")
            if unit.symbol == "s":
                yield value * unit.size
                if not text and value < 1:  # it may as well be in seconds as in the axis's unit
                    yield value

    def _quantities(self, words: str) -> Iterator[tuple[float, str]]:
        """The numbers given for a key, each with the unit that follows it or the key."""
        pattern = re.compile(
            rf"(?:^|[\t,;#]|(?<=[\ds]) )\s*{_key(words)} ?(?:[(\[]([^)\]]*)[)\]])?[\s:=,;]+"
            rf"(?:{_CHANNEL})?\(?({NUMBER.pattern})(?![\d.:/-])"
            r"(?: ?\(?([^\W\d][\w/]*)|\t([\w/]+))?",
            re.IGNORECASE,
        )
        stacked = [
            pair
            for upper, lower in pairwise(self.rows)
            if not any(NUMBER.match(text) for text in upper)
            for pair in zip(upper, lower, strict=False)
        ]
        for row in (*self.rows, *stacked):
            for in_key, digits, beside, next_cell in pattern.findall("\t".join(row)):
                known = unit_named(next_cell).symbol or "/" in next_cell
                yield float(digits.replace(",", ".")), beside or (next_cell if known else in_key)
