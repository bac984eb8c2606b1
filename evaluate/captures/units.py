"""What a column's heading says: its unit, and whether it is time, a counter or a signal."""

import re
import unicodedata
from typing import NamedTuple


class Unit(NamedTuple):
    """`size` is in SI units. A unit is not `stated` if only the signal's name implies it."""

    symbol: str = ""
    size: float = 1.0
    stated: bool = False


_SPELLINGS = {
    "V": ("v", "volt", "volts", "vdc", "vrms"),
    "A": ("a", "amp", "amps", "ampere", "amperes"),
    "s": ("s", "sec", "secs", "second", "seconds"),
    "Hz": ("hz", "hertz", "rad/s"),
    "dB": ("db", "dbv", "dbm", "dbuv", "dbμv", "dbfs", "dbvrms"),
    "W": ("w", "watt", "watts"),
}
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12}
_PREFIXES |= {"kilo": 1e3, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9, "pico": 1e-12}
"""In either case: a heading in capitals still means milli."""
_UNITS = {
    prefix + spelling: Unit(symbol, size, True)
    for symbol, spellings in _SPELLINGS.items()
    for spelling in spellings
    for prefix, size in _PREFIXES.items()
} | {"ghz": Unit("Hz", 1e9, True)}
_IMPLIED = {
    "V": r"volt|spannung|tension|^[vu](\d*$|_)",
    "A": r"curr|strom|courant|#branch|^i(\d+$|_)",
    "Hz": r"^freq|^f$",
}
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_SPICE = re.compile(r"([vi])[a-z]?\(([^()]*)\)")
_PROBE_LETTER = re.compile(r"(?<![a-z])(ch|chan|channel|input|probe|trace|phase)[ _]?[a-h]\b")
_TIME = re.compile(
    r"(?<![a-z])(time|timestamp|zeit|temps|tiempo|tempo|tout)(?![a-z])|时间|時間"
    r"|^(t|x|x[-_ ]?(axis|values?))\d?\s*($|[(\[/])"
)
_COUNTER = re.compile(
    r"(^|[ (\[])(index|idx|sequence|samples?|points?)\b(?! time)|^(n|k|no\.?|nr\.?|#|row)$"
)
_SIGNAL = re.compile(r"(ch|chan|channel|c|in|math|ai|a|d)[ _]?(\d+|[a-h]\b)|[vi]_?(out|in|l|o)\b")
_COUNTS = re.compile(r"(?<![a-z])(raw|adc|counts?|codes?|lsb)(?![a-z])")


def unit_named(text: str) -> Unit:
    """The unit that `text` is, such as `mV` or `(Volt)`. Otherwise the empty one."""
    return _UNITS.get(unicodedata.normalize("NFKC", text).strip(" ()[]").lower(), Unit())


def unit_in(heading: str) -> Unit:
    """The unit of a column headed like `CH1 (mV)`, `C1 in V`, `CH1V`, `Time / s` or `I(L1)`."""
    text = heading.lower()
    if probes := _SPICE.findall(text):
        kinds = {"V" if letter == "v" else "A" for letter, _ in probes}
        if len(kinds) > 1 or (len(probes) > 1 and re.search(r"[*/]", _SPICE.sub("", text))):
            return Unit()
        # The brackets hold a node's name, unless they hold a unit of the right kind: I(mA).
        units = map(unit_named, reversed([*_BRACKETS.findall(text), *text.split()[1:]]))
        return next((unit for unit in units if unit.symbol in kinds), Unit(min(kinds), 1.0, True))
    for inside in reversed(_BRACKETS.findall(text)):
        if (unit := unit_named(inside.removeprefix("in ").replace(" ", ""))).symbol:
            return unit
    text = _PROBE_LETTER.sub("ch", text)
    implied = next((symbol for symbol, words in _IMPLIED.items() if re.search(words, text)), "")
    if is_scaled(text):
        return Unit()
    for word in reversed(re.findall(r"[^\W\d_]+", text)):
        unit = unit_named(word)
        if word == "a" and (implied == "V" or not re.search(r"(in |/ ?|_|ch\d|curr\w* )a$", text)):
            continue  # as likely the first of channels A, B, C
        if unit.symbol == "s" and implied in ("V", "A"):
            continue  # as in v_s
        if unit.symbol and not (word == "v" and re.match(r"v[_\d]", text) and text[-1] != "v"):
            return unit
    return Unit(implied)


def is_scaled(heading: str) -> bool:
    """Whether a number goes with the unit, as in `Time (10 us)` or `CH1 2 V/div`."""
    return bool(re.search(r"(^|[ (\[x*])[\d.][\d.e^-]* ?[munμk]?[vas]\b|/div", heading.lower()))


def names_time(heading: str) -> bool:
    unit = unit_in(heading)
    if unit.stated:
        return unit.symbol == "s"
    return bool(_TIME.search(heading.lower())) and not names_counter(heading)


def names_counter(heading: str) -> bool:
    return not unit_in(heading).stated and bool(_COUNTER.search(heading.lower()))


def names_signal(heading: str) -> bool:
    return unit_in(heading).symbol not in ("", "s") or bool(_SIGNAL.match(heading.lower()))


def names_counts(heading: str) -> bool:
    return not unit_in(heading).stated and bool(_COUNTS.search(heading.lower()))
