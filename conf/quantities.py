"""Physical quantities, read as engineers write them and printed with a prefix."""

import math
import re
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

from conf.notation.arithmetic import evaluate, tokens_of
from conf.notation.spreads import range_ends, split_tolerance
from conf.notation.values import DIGITS, SPELLINGS, example, read_value, tidied, unit_of

_PRINTED_PREFIXES = {-12: "p", -9: "n", -6: "u", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}
_FRACTION = re.compile(r"\d+\.?\d* ?/ ?\d+\.?\d*", re.ASCII)
_RATIO = re.compile(rf"({DIGITS}[^:]*?) ?: ?({DIGITS}[^:]*)")
_LEAST_RESISTOR = 100


def parse_quantity(value: object, unit: str) -> float:
    """The value in SI units. `unit` is the one expected: "" for a plain number or a percentage.

    Raises ValueError, whose text gives the cause and the remedy, for a wrong unit or a form that
    could mean two things.
    """
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(f"expected a number, got {value!r}. Write it like {example(unit)}.")
    number = float(_parse_text(value, unit) if isinstance(value, str) else value)
    if not math.isfinite(number):
        raise ValueError(f"{value!r} is not a finite number. Write it like {example(unit)}.")
    return number


def format_quantity(value: float, unit: str, digits: int = 4) -> str:
    """The value with an engineering prefix, such as `56 uF`."""
    rounded = float(f"{value:.{digits}g}")
    if unit not in SPELLINGS or rounded == 0 or not math.isfinite(rounded):
        return f"{rounded + 0.0:.{digits}g} {unit}".rstrip()
    exponent = min(max(3 * math.floor(math.log10(abs(rounded)) / 3), -12), 9)
    return f"{rounded / 10.0**exponent:.{max(digits, 3)}g} {_PRINTED_PREFIXES[exponent]}{unit}"


def as_setting(value: float, unit: str, digits: int = 4) -> str:
    """`format_quantity` with no space, as a command line takes it."""
    return format_quantity(value, unit, digits).replace(" ", "")


def format_bound(value: float, unit: str = "", digits: int = 3, *, lower: bool = False) -> str:
    """`format_quantity`, rounded outwards so that what is printed is still a bound."""
    context = Context(prec=digits, rounding=ROUND_FLOOR if lower else ROUND_CEILING)
    return format_quantity(float(context.create_decimal(repr(float(value)))), unit, digits)


def _parse_text(written: str, unit: str) -> Decimal:
    if not (text := tidied(written)):
        raise ValueError(f"it has no value. Write it like {example(unit)}.")
    if spread := split_tolerance(written):
        raise ValueError(f"this setting takes no tolerance. Write {spread[0]}.")
    if ends := range_ends(written):
        difference = f", or ({text}) for a difference" * ("-" in text[1:])
        raise ValueError(
            f"{written!r} is a range, and this setting is one value. Write one, such as "
            f"{ends[1]}{difference}."
        )
    ratio = _RATIO.fullmatch(text) if unit in ("", "V/V") else None
    if not (tokens := tokens_of(f"{ratio[1]}/{ratio[2]}" if ratio else text)):
        return read_value(text, unit, written)
    value = evaluate(tokens, unit, written)
    if unit == "V/V" and tokens[1:-1] == ["/"] and value > 0 and not _FRACTION.fullmatch(text):
        _refuse_two_readings(tokens[0], tokens[2], written, colon=bool(ratio))
    return value


def _refuse_two_readings(first: str, second: str, written: str, *, colon: bool) -> None:
    """A gain of two resistors is an amplifier's, which is their ratio, or else a divider's."""
    sizes = [evaluate([x], unit_of(x) or "", written) for x in (first, second)]
    units = {unit_of(x) for x in (first, second)}
    if not (colon or units & {None, "ohm"} or (units == {""} and min(sizes) >= _LEAST_RESISTOR)):
        return
    low, high = (first, second) if sizes[0] < sizes[1] else (second, first)
    ratio, divided = min(sizes) / max(sizes), min(sizes) / sum(sizes)
    raise ValueError(
        f"{written!r} could be the ratio of its two values, or a divider made of them. Write "
        f"{float(ratio):.5g} for the ratio, or {low}/({high}+{low}) for the divider, which is "
        f"{float(divided):.5g}."
    )
