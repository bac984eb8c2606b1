"""One value with its prefix and unit: `10 uF`, `4k7`, `330mΩ`, `1meg`, `0,33`, `~12Vdc`.

Like the rest of this package, it raises ValueError("cause. Remedy.").
"""

import re
import unicodedata
from decimal import Decimal

PREFIXES = {"p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "": 0, "k": 3, "K": 3, "M": 6, "G": 9}

_OHMS = "ohms", "ohm", "ω", "r"
SPELLINGS = {
    "V": ("volts", "volt", "vdc", "v"),
    "A": ("amperes", "ampere", "amps", "amp", "adc", "a"),
    "ohm": _OHMS,
    "H": ("henry", "h"),
    "F": ("farad", "f"),
    "Hz": ("hertz", "hz"),
    "s": ("seconds", "second", "secs", "sec", "s"),
    "W": ("watts", "watt", "w"),
    "J": ("joules", "joule", "j"),
    "B": ("bytes", "b"),
    "V/A": ("v/a", *_OHMS),
    "V/V": ("v/v",),
}
"""Of the units that take a prefix."""

_ANGLES = {"deg": ("degrees", "degree", "deg", "°")}

DIGITS = r"(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][+-]?[0-9]{1,3})?"

_NUMBER = re.compile(rf"([+-]?{DIGITS}) ?(.*)", re.ASCII)
_MARK_AS_POINT = re.compile(r"(\d+|(?=[Rr]))([pnuμmkKMRrVv])(\d+) ?(\D*)", re.ASCII)
"""4k7, R010, 3V3"""
_THOUSANDS_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_ABOUT = re.compile(r"^(?:[~≈∼]|(?:about|approx\.?|ca\.) ?) ?", re.IGNORECASE)  # noqa: RUF001


def tidied(written: str) -> str:
    """With one spelling of each sign, and without a leading mark for "about"."""
    # NFKC folds the two micro signs, the two ohm signs and the no-break spaces.
    text = " ".join(unicodedata.normalize("NFKC", written).split())
    text = re.sub(r"\+/?-", "±", re.sub("[−\u2010-\u2014]", "-", text))
    return _ABOUT.sub("", text)


def split_value(text: str) -> tuple[str, str] | None:
    """The digits and what follows them. None if it does not begin as a number."""
    if marked := _MARK_AS_POINT.fullmatch(text):
        whole, mark, fraction, rest = marked.groups()
        text = f"{whole}.{fraction}{mark}{rest}"
    return (match[1], match[2]) if (match := _NUMBER.fullmatch(text)) else None


def read_value(text: str, unit: str, written: str) -> Decimal:
    """A `tidied` text in SI units. Errors quote it as it was `written`."""
    if not (parts := split_value(text)):
        raise ValueError(f"{written!r} is not a finite number. Write it like {example(unit)}.")
    digits, suffix = parts
    if _THOUSANDS_OR_DECIMAL.fullmatch(digits):
        raise ValueError(
            f"the comma in {written!r} could mark decimals or thousands. "
            f"Write {digits.replace(',', '.')} or {digits.replace(',', '')}."
        )
    if "," in suffix:
        raise ValueError(f"the comma in {written!r} is out of place. Write one number.")
    return Decimal(digits.replace(",", ".")).scaleb(_exponent(suffix, unit, written))


def unit_of(text: str) -> str | None:
    """The unit that a value names. It is empty for a plain number, and None for a prefix alone."""
    suffix = (split_value(text) or ("", ""))[1].replace(" ", "")
    if suffix in ("", "%"):
        return ""
    for unit, spellings in SPELLINGS.items():
        ends = (x for x in spellings if suffix.lower().endswith(x))
        if any(_is_prefix(suffix[: -len(x)]) for x in ends):
            return unit
    return None


def wrong_unit(unit: str, written: str) -> ValueError:
    wanted = f"a value in {unit}" if unit else "a plain number"
    return ValueError(f"expected {wanted}, got {written!r}. Write it like {example(unit)}.")


def example(unit: str) -> str:
    prefix = {"H": "u", "F": "u", "s": "u", "Hz": "k", "B": "k"}.get(unit, "")
    return {"": "0.5", "deg": "45 deg", "dB": "6 dB"}.get(unit, f"4.7 {prefix}{unit}")


def _is_prefix(text: str) -> bool:
    return text in PREFIXES or text.lower() == "meg"


def _exponent(suffix: str, unit: str, written: str) -> int:
    """The power of ten that a prefix and unit stand for."""
    suffix = suffix.replace(" ", "")
    if suffix == "%" and not unit:
        return -2
    if suffix == "M":
        raise ValueError(
            f"M in {written!r} is mega in SI but milli in SPICE. Write meg or m, or add the unit."
        )
    if suffix == "f":
        raise ValueError(f"f in {written!r} could be femto or farad. Write F for farad.")
    for spelling in (*(SPELLINGS | _ANGLES).get(unit, (unit.lower(),)), ""):
        if not suffix.lower().endswith(spelling):
            continue
        prefix = suffix[: len(suffix) - len(spelling)]
        if prefix == "M" and unit in ("H", "F", "s", "A", "V"):
            raise ValueError(f"M in {written!r} means mega. For milli, write m{unit}.")
        if prefix == "m" and unit == "Hz":
            raise ValueError(f"m in {written!r} means milli. For mega, write MHz.")
        if prefix.lower() == "meg":
            return 6
        if prefix in PREFIXES:
            return PREFIXES[prefix]
    raise wrong_unit(unit, written)
