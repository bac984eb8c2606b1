"""Values that are more than one number: `24-29 V`, `12Vdc~48Vdc`, `±25A`, `22 uH ±20%`."""

import re

from conf.notation.values import DIGITS, PREFIXES, read_value, split_value, tidied, unit_of

_END = rf"[+-]?{DIGITS}(?: ?(?:%|(?!to\b)[^\W\d_]+\d*(?:/[^\W\d_]+)?)(?: [dD][cC])?)?"
_RANGE = re.compile(rf"({_END}) ?(?:-|~|\.{{2,3}}|to) ?({_END})")
_TOLERANCE = re.compile(r"(?P<centre>.+?),? ?(?:± ?(?P<off>[^()]+)|\(± ?(?P<aside>[^()]+)\))")
_PERCENT = re.compile(rf"(?P<centre>.*[^\W\d_]) (?P<off>{DIGITS} ?%)")
"""As on a schematic: `10k 1%`."""


def range_ends(written: str) -> list[str] | None:
    """The two values of a range, as text. A unit that follows the second is the first's too."""
    text = tidied(written)
    if text.startswith("±"):
        return [f"-{text[1:].strip()}", text[1:].strip()]
    text = re.sub(r"\.{2,3}", " .. ", text).replace("  ", " ")
    if split_value(text) == (text.split(" ")[0], "") or re.fullmatch(rf"[+-]?{DIGITS} ?\D*", text):
        return None  # the minus of 1e-3 parts nothing
    if not (found := _RANGE.fullmatch(text)):
        return None
    (first, own), (second, shared) = (split_value(end) or ("", "") for end in found.groups())
    low, high = (float(digits.replace(",", ".")) for digits in (first, second))
    if own or not shared or low >= high:  # as in 500-2kHz
        return [*found.groups()]
    if low and (shared in PREFIXES or shared.lower() == "meg"):
        raise ValueError(
            f"{written!r} could start at {first} or at {first}{shared}. "
            f"Write [{first}, {found[2]}] or [{first}{shared}, {found[2]}]."
        )
    return [f"{first} {shared}", found[2]]


def split_tolerance(written: str) -> tuple[str, float] | None:
    """The nominal value as text, and the share of it by which it may be off."""
    text = tidied(written)
    if not (found := _TOLERANCE.fullmatch(text) or _PERCENT.fullmatch(text)):
        return None
    centre, off = found["centre"], found["off"] or found["aside"]
    if off.endswith("%"):
        share = float(read_value(off, "", written))
    else:
        unit = unit_of(centre) or unit_of(off) or ""
        if not unit_of(off) and (split_value(off) or ("", ""))[1] == "":
            raise ValueError(
                f"the tolerance in {written!r} has no unit. Write {centre} ±{off} % for a share, "
                "or add the unit."
            )
        middle, size = (read_value(x, unit, written) for x in (centre, off))
        share = float(size / abs(middle)) if middle else 1.0
    if not 0 <= share < 1:
        raise ValueError(f"the tolerance in {written!r} reaches zero. Write one under 100 %.")
    return centre, share


def ends_around(centre: str, share: float, written: str) -> list[str]:
    """The range of a value with that tolerance."""
    unit = unit_of(centre) or ""
    middle = float(read_value(centre, unit, written))
    return [f"{middle + side * share * abs(middle):.12g} {unit}".strip() for side in (-1, 1)]
