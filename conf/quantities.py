"""Physical quantities as engineers write them: `10 uF`, `4k7`, `330mΩ`, `1meg`, `0,33`."""

import math
import re
import unicodedata
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

_PREFIXES = {"p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "": 0, "k": 3, "K": 3, "M": 6, "G": 9}
_PRINTED_PREFIXES = {-12: "p", -9: "n", -6: "u", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}
_SPELLINGS = {
    "V": ("volts", "volt", "v"),
    "A": ("amperes", "ampere", "amps", "amp", "a"),
    "ohm": ("ohms", "ohm", "ω", "r"),
    "H": ("henry", "h"),
    "F": ("farad", "f"),
    "Hz": ("hertz", "hz"),
    "s": ("seconds", "second", "sec", "s"),
    "W": ("watts", "watt", "w"),
    "J": ("joules", "joule", "j"),
    "B": ("bytes", "b"),
    "V/A": ("v/a",),
    "V/V": ("v/v",),
}
_NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d{1,3})?) ?(.*)", re.ASCII)
_MARK_AS_POINT = re.compile(
    r"(\d+|(?=[Rr]))([pnuμmkKMRrVv])(\d+) ?(\D*)", re.ASCII
)  # 4k7, R010, 3V3
_SEVERAL = re.compile(r"(?P<count>\d+) ?[xX×*] ?(?P<part>.+)|(?P<each>.+?) ?[xX×*] ?(?P<many>\d+)")
_RATIO = re.compile(r"(\d+\.?\d*) ?/ ?(\d+\.?\d*)", re.ASCII)  # a divider of 1/11
_THOUSANDS_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def parse_quantity(value: object, unit: str) -> float:
    """The value in SI units. `unit` is the one expected: "" for a plain number or a percentage.

    Raises ValueError, whose text gives the cause and the remedy, for a wrong unit or a form that
    could mean two things.
    """
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(f"expected a number, got {value!r}. Write it like {_example(unit)}.")
    number = _parse_text(value, unit) if isinstance(value, str) else float(value)
    if not math.isfinite(number):
        raise ValueError(f"{value!r} is not a finite number. Write it like {_example(unit)}.")
    return number


def format_quantity(value: float, unit: str, digits: int = 4) -> str:
    """The value with an engineering prefix, such as `56 uF`."""
    rounded = float(f"{value:.{digits}g}")
    if unit not in _SPELLINGS or rounded == 0 or not math.isfinite(rounded):
        return f"{rounded + 0.0:.{digits}g} {unit}".rstrip()
    exponent = min(max(3 * math.floor(math.log10(abs(rounded)) / 3), -12), 9)
    return f"{rounded / 10.0**exponent:.{max(digits, 3)}g} {_PRINTED_PREFIXES[exponent]}{unit}"


def format_bound(value: float, unit: str = "", digits: int = 3, *, lower: bool = False) -> str:
    """`format_quantity`, rounded outwards so that what is printed is still a bound."""
    context = Context(prec=digits, rounding=ROUND_FLOOR if lower else ROUND_CEILING)
    return format_quantity(float(context.create_decimal(repr(float(value)))), unit, digits)


def _parse_text(written: str, unit: str) -> float:
    # NFKC folds the two micro signs, the two ohm signs and the no-break spaces.
    text = " ".join(unicodedata.normalize("NFKC", written).replace("−", "-").split())
    if not text:
        raise ValueError(f"it has no value. Write it like {_example(unit)}.")
    if unit in ("", "V/V") and (ratio := _RATIO.fullmatch(text)) and float(ratio[2]):
        return float(ratio[1]) / float(ratio[2])
    if several := _SEVERAL.fullmatch(text):
        return _in_parallel(several, unit, written)
    if marked := _MARK_AS_POINT.fullmatch(text):
        whole, mark, fraction, rest = marked.groups()
        text = f"{whole}.{fraction}{mark}{rest}"
    match = _NUMBER.fullmatch(text)
    if not match:
        raise ValueError(f"{written!r} is not a finite number. Write it like {_example(unit)}.")
    digits, suffix = match.groups()
    if _THOUSANDS_OR_DECIMAL.fullmatch(digits):
        raise ValueError(
            f"the comma in {written!r} could mark decimals or thousands. "
            f"Write {digits.replace(',', '.')} or {digits.replace(',', '')}."
        )
    if "," in suffix:
        raise ValueError(f"the comma in {written!r} is out of place. Write one number.")
    return float(Decimal(digits.replace(",", ".")).scaleb(_exponent(suffix, unit, written)))


def _in_parallel(several: re.Match[str], unit: str, written: str) -> float:
    """`3 x 22 uF` is a bank of capacitors. Other parts are as often in series."""
    if unit != "F":
        raise ValueError(
            f"the parts in {written!r} may be in series or in parallel. Give their total."
        )
    count, part = several["count"] or several["many"], several["part"] or several["each"]
    if _SEVERAL.fullmatch(part) or len(count) > 4:
        raise ValueError(f"{written!r} is not a number of equal parts. Write it like 3 x 22 uF.")
    return float(int(count) * Decimal(repr(_parse_text(part, unit))))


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
    for spelling in (*_SPELLINGS.get(unit, (unit.lower(),)), ""):
        if not suffix.lower().endswith(spelling):
            continue
        prefix = suffix[: len(suffix) - len(spelling)]
        if prefix == "M" and unit in ("H", "F", "s", "A", "V"):
            raise ValueError(f"M in {written!r} means mega. For milli, write m{unit}.")
        if prefix == "m" and unit == "Hz":
            raise ValueError(f"m in {written!r} means milli. For mega, write MHz.")
        if prefix.lower() == "meg":
            return 6
        if prefix in _PREFIXES:
            return _PREFIXES[prefix]
    wanted = f"a value in {unit}" if unit else "a plain number"
    raise ValueError(f"expected {wanted}, got {written!r}. Write it like {_example(unit)}.")


def _example(unit: str) -> str:
    prefix = {"H": "u", "F": "u", "s": "u", "Hz": "k", "B": "k"}.get(unit, "")
    return f"4.7 {prefix}{unit}" if unit else "0.5"
